"""`symfwi doctor --run`: check one backend's gradient against plain C's, and time both."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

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


def compare(backend: str, size: int) -> None:
    """An elastic shot under a free surface, with the wavefield in memory and from checkpoints."""
    check_choice("backend", backend, BACKENDS)
    if size < _SMALLEST:
        raise OptionError(f"--size must be {_SMALLEST} or more.")
    with _using(backend):
        if lack := compiler.lack_of_openmp(compiler.command()):
            raise CompilerError(lack)
    model, survey = _problem(size)
    solver = Solver(equations.elastic(), boundaries={"top": "free"})
    silence = [{name: np.zeros((size, survey.nt)) for name in ("vx", "vz")}]
    print(f"\nAn elastic gradient on {size} x {size // 2} cells", flush=True)
    worst = 0.0
    for storage in ("sampled", "checkpoint"):
        # Checkpoints are only taken where the whole wavefield does not fit.
        tight = 3 * solver.replace(storage="disk").plan(model, survey).memory // 2
        chosen = solver.replace(storage=storage, memory=tight if storage == "checkpoint" else None)
        gradient, seconds = _timed_gradient(backend, chosen, model, survey, silence)
        reference, c_seconds = _timed_gradient("c", chosen, model, survey, silence)
        gap = max(
            np.linalg.norm(gradient[name] - array) / np.linalg.norm(array)
            for name, array in reference.items()
        )
        worst = max(worst, float(gap))
        print(
            f"{storage:14}{backend} {seconds:.2f} s, c {c_seconds:.2f} s, "
            f"{c_seconds / seconds:.2g} times as fast; they differ by {gap:.1e}",
            flush=True,
        )
    if worst > _TOLERANCE:
        raise DeviceError(f"The {backend} backend's gradient is wrong here. Use SYMFWI_BACKEND=c.")
    print("The gradients agree.")


def _timed_gradient(
    backend: str,
    solver: Solver,
    model: Model,
    survey: Survey,
    observed: list[dict[str, np.ndarray]],
) -> tuple[Mapping[str, np.ndarray], float]:
    """A gradient from one backend, and the seconds that it took."""
    with _using(backend):
        # The first run compiles.
        solver.gradient(model, survey, observed)
        start = time.perf_counter()
        _, gradient = solver.gradient(model, survey, observed)
        return gradient, time.perf_counter() - start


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
    source = Source("vz", (x.mean(), 2 * _SPACING), ricker(10, _DT, nt))
    return model, Survey(Shot(source, Receivers(["vx", "vz"], model.drape(x))), _DT, nt)
