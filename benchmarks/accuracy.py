"""The time that an error of 1 % takes: `accuracy=0.01` beside the best scheme chosen by hand."""

import sys
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
from checkouts import THIS, ask, checkout_process
from measure import best_times, difference, table

import symfwi as fw

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import closed_forms

SPEED, FREQUENCY, DT = 1800.0, 15.0, 2e-3
# For each dimension: the distance, and the room beside the path, in metres.
PATHS = {2: (4800.0, 900.0), 3: (2400.0, 360.0)}
# The room behind the source and the receiver.
ENDS = 180.0
# The best setting of release 0.1.0, whose `max_speed` only shortens the step.
BY_HAND = {"order": 12, "time": "rk4", "max_speed": 4100}
# The name, the model's spacing in metres, and the solver's options.
SETTINGS = [
    ("order 12, RK4, `max_speed=4100`", 12.0, BY_HAND),
    ("order 8, `warp=False`", 9.0, {"order": 8, "warp": False}),
    ("order 8", 9.0, {"order": 8}),
    ("`accuracy=0.01`", 9.0, {"accuracy": 0.01}),
    ("`accuracy=0.01`", 12.0, {"accuracy": 0.01}),
]


def one_per_cent(released=None):
    """Print the best of three warm times on one core, and the errors against the closed form.

    The first setting runs in the checkout `released`, or in this one if there is none.
    """

    def rows(ndim, theirs, ours):
        jobs = {}
        for index, (_, _, options) in enumerate(SETTINGS):
            process = theirs if options is BY_HAND else ours
            jobs[index] = partial(ask, process, simulate, ndim, index)
        offset = PATHS[ndim][0] * np.eye(ndim)[:1]
        exact = closed_forms.pressure(wavelet(ndim), DT, SPEED, offset)
        errors = [difference(job(), exact) for job in jobs.values()]
        seconds = best_times(jobs, 3)
        for index, (name, spacing, _) in enumerate(SETTINGS):
            figures = f"{errors[index]:.2%}", f"{seconds[index]:.3f}"
            yield f"{ndim}D", name, f"{spacing:g}", *figures, f"{seconds[0] / seconds[index]:.1f}"

    header = ["Case", "Setting", "Model's cells, m", "Error", "Time, s", "Times faster"]
    with (
        checkout_process(Path(released or THIS).resolve()) as theirs,
        checkout_process(THIS) as ours,
    ):
        table(header, (row for ndim in PATHS for row in rows(ndim, theirs, ours)))


def wavelet(ndim):
    """It lasts until the wave has passed the receiver."""
    return fw.ricker(FREQUENCY, DT, round((PATHS[ndim][0] / SPEED + 3.5 / FREQUENCY) / DT))


def simulate(ndim, index):
    """The trace of one of the settings."""
    return _set_up(ndim, index)()[0]["p"]


@cache
def _set_up(ndim, index):
    _, spacing, options = SETTINGS[index]
    distance, room = PATHS[ndim]
    source = np.array([ENDS] + [room] * (ndim - 1))
    offset = distance * np.eye(ndim)[0]
    shape = np.ceil((2 * source + offset) / spacing).astype(int) + 1
    model = fw.Model({"vp": np.full(shape, SPEED)}, spacing)
    shot = fw.Shot(fw.Source("p", source, wavelet(ndim)), fw.Receivers("p", [source + offset]))

    options = dict(options)
    if scheme := {key: options.pop(key) for key in ("order", "warp") if key in options}:
        options["space"] = fw.Staggered(**scheme)
    solver = fw.Solver(fw.equations.acoustic(ndim), workers=1, **options)
    warnings.simplefilter("ignore", fw.errors.ResolutionWarning)
    return partial(solver.simulate, model, fw.Survey([shot], DT, len(wavelet(ndim))))
