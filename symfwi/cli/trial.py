"""`symfwi doctor --run`: check and time one backend beside plain C."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
from numpy.typing import NDArray

from symfwi import equations
from symfwi.backend.toolchain import compiler
from symfwi.backend.toolchain.targets import BACKENDS
from symfwi.data.model import Model
from symfwi.data.survey import Receivers, Shot, Source, Survey
from symfwi.data.wavelets import ricker
from symfwi.errors import CompilerError, DeviceError, OptionError, check_choice
from symfwi.modeling.solver import Solver

# Round-off in float32 stays well below this, and any fault of a transfer far above.
_TOLERANCE = 1e-3
_SPACING = 10.0
_DT = 2e-3
# The fewest cells across the model.
_SMALLEST = 40
_SHOTS = 4
_FIELDS = ("vx", "vz")

Trial = Callable[[], list[NDArray]]


def compare(backend: str, size: int) -> None:
    """Elastic shots under a free surface: their traces, and one's gradient from two storages."""
    check_choice("backend", backend, BACKENDS)
    if size < _SMALLEST:
        raise OptionError(f"--size must be {_SMALLEST} or more.")
    with _using(backend):
        if lack := compiler.lack_of_openmp(compiler.command()):
            raise CompilerError(lack)
    model, survey = _problem(size)
    shot = survey[[_SHOTS // 2]]
    silence = [{name: np.zeros((size, survey.nt)) for name in _FIELDS}]
    solver = Solver(equations.elastic(), boundaries={"top": "free"})

    def traces() -> list[NDArray]:
        return [gather[name] for gather in solver.simulate(model, survey) for name in _FIELDS]

    def gradient(chosen: Solver) -> list[NDArray]:
        return list(chosen.gradient(model, shot, silence)[1].values())

    # Checkpoints are only taken where the whole wavefield does not fit.
    with _using(backend):
        tight = 3 * solver.replace(storage="disk").plan(model, shot).memory // 2
    trials: dict[str, Trial] = {
        "traces": traces,
        "gradient": partial(gradient, solver.replace(storage="sampled")),
        "checkpoints": partial(gradient, solver.replace(storage="checkpoint", memory=tight)),
    }
    print(f"\n{_SHOTS} elastic shots on {size} x {size // 2} cells, and one's gradient", flush=True)
    wrong = [label for label, trial in trials.items() if not _agrees(backend, label, trial)]
    if wrong:
        raise DeviceError(
            f"The {backend} backend is wrong here, in: {', '.join(wrong)}. Use SYMFWI_BACKEND=c."
        )
    print("The traces agree. The gradients agree.")


def _agrees(backend: str, label: str, trial: Trial) -> bool:
    """Print how a backend compares with plain C in one trial."""
    found, seconds = _timed(backend, trial)
    expected, c_seconds = _timed("c", trial)
    gap = np.max([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(found, expected)])
    print(
        f"{label:14}{backend} {seconds:.2f} s, c {c_seconds:.2f} s, "
        f"{c_seconds / seconds:.3g} times as fast; they differ by {gap:.1e}",
        flush=True,
    )
    return bool(gap <= _TOLERANCE)


def _timed(backend: str, trial: Trial) -> tuple[list[NDArray], float]:
    """A trial's arrays from one backend, and the seconds that they took."""
    with _using(backend):
        # The first run compiles.
        trial()
        start = time.perf_counter()
        arrays = trial()
        seconds = time.perf_counter() - start
    # Their squares are too small for float32.
    return [array.astype(float) for array in arrays], seconds


@contextmanager
def _using(backend: str) -> Iterator[None]:
    before = os.environ.get("SYMFWI_BACKEND", "")
    os.environ["SYMFWI_BACKEND"] = backend
    try:
        yield
    finally:
        os.environ["SYMFWI_BACKEND"] = before


def _problem(size: int) -> tuple[Model, Survey]:
    vp = np.tile(np.linspace(2500, 4000, size // 2), (size, 1))
    model = Model({"vp": vp, "vs": vp / 1.75, "rho": 310 * vp**0.25}, _SPACING)
    x = model.coordinates[0]
    nt = size + 150
    line = Receivers(_FIELDS, model.drape(x))
    places = model.drape(x[-1] * (np.arange(_SHOTS) + 0.5) / _SHOTS, 2 * _SPACING)
    shots = [Shot(Source("vz", place, ricker(10, _DT, nt)), line) for place in places]
    return model, Survey(shots, _DT, nt)
