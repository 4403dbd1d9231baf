"""Acoustic inversion of the section of SEAM Phase I that Richardson (2018) uses."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from symfwi import equations
from symfwi.data.model import Model
from symfwi.data.survey import Receivers, Shot, Source, Survey
from symfwi.data.wavelets import ricker
from symfwi.discrete.boundaries.cpml import CPML
from symfwi.examples.datasets import fetch
from symfwi.examples.study import Study
from symfwi.io import read_grid, read_model
from symfwi.modeling.solver import Solver


def section() -> Model:
    """From 7 to 16 km along the line and 0.75 to 6.5 km deep, at 100 m."""
    # The header's spacing of 25 m is wrong: the file spans the whole 35 km line.
    line = read_grid(fetch("seam/seam100.hh"), spacing=(80.0, 100.0), origin=(0.0, 0.0))
    return read_model({"vp": line}, spacing=100.0, origin=(7000.0, 750.0), shape=(90, 58))


def study(every: int = 8, dt: float = 0.008) -> Study:
    """A shot in every `every`-th column of the top row, from the sediments' trend with depth."""
    true = section()
    x, z = true.coordinates
    nt = round(10 / dt)
    trend = gaussian_filter1d(true["vp"][:20].mean(axis=0), 3, mode="nearest")
    line = Receivers("p", [(position, z[0]) for position in x])
    guns = [Source("p", (position, z[0]), ricker(1, dt, nt)) for position in x[every // 8 :: every]]
    return Study(
        solver=Solver(equations.acoustic(ndim=2)),
        true=true,
        start=true.replace(vp=np.broadcast_to(trend, true.shape)),
        survey=Survey([Shot(gun, line) for gun in guns], dt, nt),
        bands=[0.4, 0.7, 1.2, 2],
        iterations=15,
        bounds={"vp": (1450, 4800)},
        mask=np.ones(true.shape, bool),
        window=np.s_[5:-5, :40],
    )


def richardson_study(every: int = 1) -> Study:
    """The paper's 90 shots. Thin layers and sparse samples halve the cost of its many gradients."""
    task = study(every, dt=0.04)
    return replace(task, solver=task.solver.replace(boundaries=CPML(width=10)))


def run(folder: Path, iterations: int | None) -> None:
    study().run(folder, iterations)
