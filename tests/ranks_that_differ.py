"""Calls in which the second rank has one input of its own. Each rank saves what it was told."""

import json
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import sympy as sp

import symfwi as fw

warnings.simplefilter("ignore", fw.errors.ResolutionWarning)
RANK = int(os.environ["PMI_RANK"])
ACOUSTIC = fw.equations.acoustic()
USUAL = {
    "call": "gradient",
    "system": ACOUSTIC,
    "solver": {},
    "vp": 2000.0,
    "model": {},
    "dt": 1e-3,
    "nt": 100,
    "source": (40, 30),
    "frequency": 25,
    "receiver": (90, 30),
    "components": ["a", "b"],
    "observed": 0.0,
    "weight": 1.0,
    "wavelets": False,
    "change": 1.0,
    "times": [0.02],
}
# The words that every rank must see, what all ranks change, and what the second alone does.
CASES = [
    ("the model's values", {}, {"vp": 2001.0}),
    ("the model's shape", {}, {"model": {"shape": (31, 20)}}),
    ("the spacing", {}, {"model": {"spacing": 5.5}}),
    ("the origin", {}, {"model": {"origin": -1.0}}),
    ("the elevation", {}, {"model": {"elevation": np.full(30, -6.0)}}),
    ("in dt,", {}, {"dt": 1.1e-3}),
    ("in nt,", {}, {"nt": 101}),
    ("the sources", {}, {"source": (41, 30)}),
    ("the sources", {}, {"frequency": 26}),
    ("the receivers", {}, {"receiver": (91, 30)}),
    ("the receivers", {}, {"components": ["b", "a"]}),
    ("the equations", {}, {"system": ACOUSTIC.substitute({"vp": 2 * sp.Symbol("half")})}),
    ("space=", {}, {"solver": {"space": fw.Staggered(2)}}),
    ("time=", {}, {"solver": {"time": "rk4"}}),
    ("adjoint=", {}, {"solver": {"adjoint": "continuous"}}),
    ("dtype=", {}, {"solver": {"dtype": "float64"}}),
    ("storage=", {}, {"solver": {"storage": "full"}}),
    ("max_speed=", {}, {"solver": {"max_speed": 4000}}),
    ("the boundaries", {}, {"solver": {"boundaries": fw.CPML(9)}}),
    ("the observed data", {}, {"observed": 1.0}),
    ("the observed data", {"call": "misfit"}, {"observed": 1.0}),
    ("adjoint sources", {"call": "backpropagate"}, {"observed": 1.0}),
    ("the misfit", {}, {"weight": 2.0}),
    ("the gradients asked for", {}, {"wavelets": True}),
    ("the change", {"call": "born"}, {"change": 2.0}),
    ("the times", {"call": "snapshots"}, {"times": [0.05]}),
    ("the times", {"call": "snapshots"}, {"times": [0.02, 0.05]}),
    ("NaN", {}, {"observed": np.nan}),
    ("what they compute", {}, {"call": "misfit"}),
    ("the calls", {"call": "born"}, {"call": "snapshots"}),
    ("positive", {}, {"vp": -1.0}),
    ("outside", {}, {"receiver": (900, 30)}),
    ("derivative", {}, {"weight": np.nan}),
    ("no error", {}, {"solver": {"workers": 2, "memory": "200 MB"}}),
]


def attempt(given):
    grid = {"spacing": 5.0, "shape": (30, 20)} | given["model"]
    model = fw.Model(dict.fromkeys(given["system"].parameters, given["vp"]), **grid)
    source = fw.Source("p", given["source"], fw.ricker(given["frequency"], 1e-3, given["nt"]))
    receivers = fw.Receivers(dict.fromkeys(given["components"], "p"), [given["receiver"]])
    survey = fw.Survey(fw.Shot(source, receivers), given["dt"], given["nt"])
    observed = [dict.fromkeys("ab", np.full((1, survey.nt), given["observed"]))]
    solver = fw.Solver(given["system"], **{"boundaries": fw.CPML(8)} | given["solver"])

    def misfit(simulated, observed, dt):
        return 1.0, {name: given["weight"] * traces for name, traces in simulated.items()}

    if given["call"] == "gradient":
        solver.gradient(model, survey, observed, misfit=misfit, wavelets=given["wavelets"])
    else:
        third = {"born": {"vp": given["change"]}, "snapshots": given["times"]}
        getattr(solver, given["call"])(model, survey, third.get(given["call"], observed))


said = []
for words, shared, own in CASES:
    try:
        attempt(USUAL | shared | (own if RANK == 1 else {}))
        said.append((words, "no error"))
    except fw.SymfwiError as problem:
        said.append((words, str(problem)))
Path(sys.argv[1], f"{RANK}.json").write_text(json.dumps(said))
