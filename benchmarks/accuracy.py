"""The time that an error of 1 % takes: `accuracy=0.01` beside the best scheme chosen by hand."""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from measure import difference, in_new_process, table

import symfwi as fw

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import closed_forms

THIS = Path(__file__).resolve().parents[1]
SPEED, FREQUENCY, DT = 1800.0, 15.0, 2e-3
# For each dimension: the distance, and the room beside the path, in metres.
PATHS = {2: (4800.0, 900.0), 3: (2400.0, 240.0)}
# The room behind the source and the receiver.
ENDS = 180.0
# A setting is repeated until it has taken this many seconds, or ten times.
PATIENCE = 6.0
# The name, the model's spacing in metres, and the solver's options. The first is the best setting
# of release 0.1.0, whose `max_speed` only shortens the step.
SETTINGS = [
    ("order 12, RK4, `max_speed=4100`", 12.0, {"order": 12, "time": "rk4", "max_speed": 4100}),
    ("order 8, `warp=False`", 9.0, {"order": 8, "warp": False}),
    ("order 8", 9.0, {"order": 8}),
    ("`accuracy=0.01`", 9.0, {"accuracy": 0.01}),
    ("`accuracy=0.01`", 12.0, {"accuracy": 0.01}),
]


def one_per_cent(released=None):
    """Print the best warm time on one core, and the error against the closed form.

    The first setting runs in the checkout `released`, or in this one if there is none.
    """

    def rows(ndim):
        by_hand = None
        for index, (name, spacing, _) in enumerate(SETTINGS):
            checkout = Path(released).resolve() if released and index == 0 else THIS
            environment = os.environ | {"PYTHONPATH": str(checkout)}
            error, seconds = in_new_process("accuracy", "measured", ndim, index, env=environment)
            by_hand = by_hand or seconds
            figures = f"{error:.2%}", f"{seconds:.3g}", f"{by_hand / seconds:.1f}"
            yield f"{ndim}D", name, f"{spacing:g}", *figures

    header = ["Case", "Setting", "Model's cells, m", "Error", "Time, s", "Times faster"]
    table(header, (row for ndim in PATHS for row in rows(ndim)))


def measured(ndim, index):
    """The error and the best time of one of the settings."""
    warnings.simplefilter("ignore", fw.errors.ResolutionWarning)
    _, spacing, options = SETTINGS[index]
    distance, room = PATHS[ndim]
    source = np.array([ENDS] + [room] * (ndim - 1))
    offset = distance * np.eye(ndim)[0]
    shape = np.ceil((2 * source + offset) / spacing).astype(int) + 1
    model = fw.Model({"vp": np.full(shape, SPEED)}, spacing)
    wavelet = fw.ricker(FREQUENCY, DT, round((distance / SPEED + 3.5 / FREQUENCY) / DT))

    def survey(nt):
        receivers = fw.Receivers("p", [source + offset])
        return fw.Survey([fw.Shot(fw.Source("p", source, wavelet[:nt]), receivers)], DT, nt)

    options = dict(options)
    if scheme := {key: options.pop(key) for key in ("order", "warp") if key in options}:
        options["space"] = fw.Staggered(**scheme)
    solver = fw.Solver(fw.equations.acoustic(ndim), workers=1, **options)
    # A short record has the same kernel, unless the scheme is chosen for the record.
    solver.simulate(model, survey(len(wavelet) if "accuracy" in options else 100))

    times = []
    while sum(times) < PATIENCE and len(times) < 10:
        start = time.perf_counter()
        (traces,) = solver.simulate(model, survey(len(wavelet)))
        times.append(time.perf_counter() - start)
    return difference(traces["p"], closed_forms.pressure(wavelet, DT, SPEED, [offset])), min(times)
