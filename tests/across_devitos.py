"""The same results from two versions of Devito: one run stores them, and the next compares."""

import sys
import warnings
from pathlib import Path

import devito
import numpy as np

import symfwi as fw

grid = devito.Grid((4, 4))
u = devito.TimeFunction(name="u", grid=grid, time_order=2, space_order=4)
m = devito.Function(name="m", grid=grid)
system = fw.System.from_devito([devito.Eq(m * u.dt2, u.laplace)])

speed = np.random.default_rng(0).uniform(1900, 2100, (30, 24))
model = fw.Model({"m": speed**-2}, 10.0)
source = fw.Source("u", (83, 41), fw.ricker(12, 2e-3, 150))
survey = fw.Survey(fw.Shot(source, fw.Receivers("u", [(230, 20), (151, 177)])), 2e-3, 150)
solver = fw.Solver(system, boundaries={"top": "free"}, dtype="float64", storage="full")

with warnings.catch_warnings(record=True) as said:
    warnings.simplefilter("always")
    _, gradient = solver.gradient(model, survey, [{"u": np.zeros((2, 150))}])
    bundle = solver.to_devito(model, survey, parameters=[])
    bundle.forward.apply()
found = {"gradient": gradient["m"], "traces": bundle.traces()["u"]}
fallbacks = sum("private classes" in str(warning.message) for warning in said)
print(
    f"Devito {devito.__version__} ran {'its own Operators' if fallbacks else 'the tuned kernels'}."
)
assert fallbacks <= 1

stored = Path(sys.argv[1])
if stored.exists():
    for name, expected in np.load(stored).items():
        assert np.linalg.norm(found[name] - expected) < 1e-10 * np.linalg.norm(expected), name
else:
    np.savez(stored, **found)
