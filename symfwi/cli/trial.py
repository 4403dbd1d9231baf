"""`symfwi doctor --run`: check one backend's gradient against plain C's, and time both."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from symfwi import equations
from symfwi.backend.toolchain import compiler
from symfwi.backend.toolchain.targets import BACKENDS
from symfwi.data.model import Model
from symfwi.data.survey import Receivers, Shot, Source, Survey
from symfwi.data.wavelets import ricker
from symfwi.errors import CompilerError, DeviceError, OptionError, choices
from symfwi.modeling.solver import Solver

# Round-off in float32 stays well below this, and any fault of a transfer far above.
_TOLERANCE = 1e-3
_SPACING, _DT, _SMALLEST = 10.0, 2e-3, 40


def compare(backend: str, size: int) -> None:
    """An elastic shot under a free surface, with the wavefield in memory and from checkpoints."""
    if backend not in BACKENDS:
        raise OptionError(f"The backend {backend!r} is unknown. {choices(backend, BACKENDS)}")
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
        found, seconds = [], []
        for name in (backend, "c"):
            with _using(name):
                # The first run compiles.
                chosen.gradient(model, survey, silence)
                start = time.perf_counter()
                found.append(chosen.gradient(model, survey, silence)[1])
                seconds.append(time.perf_counter() - start)
        gap = max(np.linalg.norm(found[0][n] - g) / np.linalg.norm(g) for n, g in found[1].items())
        worst = max(worst, float(gap))
        print(
            f"{storage:14}{backend} {seconds[0]:.2f} s, c {seconds[1]:.2f} s, "
            f"{seconds[1] / seconds[0]:.2g} times as fast; they differ by {gap:.1e}",
            flush=True,
        )
    if worst > _TOLERANCE:
        raise DeviceError(f"The {backend} backend's gradient is wrong here. Use SYMFWI_BACKEND=c.")
    print("The gradients agree.")


@contextmanager
def _using(backend: str) -> Iterator[None]:
    before, os.environ["SYMFWI_BACKEND"] = os.environ.get("SYMFWI_BACKEND", ""), backend
    try:
        yield
    finally:
        os.environ["SYMFWI_BACKEND"] = before


def _problem(size: int) -> tuple[Model, Survey]:
    vp = np.tile(np.linspace(2500, 4000, size // 2), (size, 1))
    model = Model({"vp": vp, "vs": vp / 1.75, "rho": 310 * vp**0.25}, _SPACING)
    x, nt = model.coordinates[0], size + 150
    source = Source("vz", (x.mean(), 2 * _SPACING), ricker(10, _DT, nt))
    return model, Survey(Shot(source, Receivers(["vx", "vz"], model.drape(x))), _DT, nt)
