"""Elastic inversion of a generated model of folded and faulted layers. It needs no data files."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from symfwi import equations
from symfwi.data.model import Model
from symfwi.data.survey import Receivers, Shot, Source, Survey
from symfwi.data.wavelets import ricker
from symfwi.discrete.boundaries.cpml import CPML
from symfwi.examples.study import Study
from symfwi.modeling.solver import Solver
from symfwi.schemes.staggered.scheme import Staggered

_SPACING = 20.0
_SHAPE = (160, 52)
# The rows at the top that are known, and not inverted.
_COVER = 4


def folded_layers() -> Model:
    """Layers under a flat cover, bent into an anticline and cut by a normal fault."""
    x, z = np.meshgrid(*(_SPACING * np.arange(n) for n in _SHAPE), indexing="ij")
    fold = 130 * np.exp(-(((x - 1050) / 420) ** 2)) + 25 * np.sin(x / 330)
    throw = 110 * (x > 1900 + 0.55 * z)
    age = z + (fold - throw) * np.clip(z / 330, 0, 1)
    tops = [130, 260, 380, 490, 620, 770]
    vp = np.array([2000, 2330, 2140, 2640, 2400, 2950, 3200.0])[np.digitize(age, tops)]
    return Model({"vp": vp, "vs": vp / 1.75, "rho": 2100.0}, _SPACING)


def study() -> Study:
    true = folded_layers()
    x, z = true.coordinates
    dt = 0.003
    nt = 640
    below = np.arange(len(z)) >= _COVER
    trends = {name: gaussian_filter1d(true[name].mean(axis=0), 6) for name in ("vp", "vs")}
    start = true.replace(
        {name: np.where(below, trend, true[name]) for name, trend in trends.items()}
    )
    geophones = Receivers(["vx", "vz"], [(position, z[1]) for position in x])
    hammers = [Source("vz", (position, z[1]), ricker(6.5, dt, nt)) for position in x[5::15]]
    return Study(
        solver=Solver(equations.elastic(ndim=2), space=Staggered(6), boundaries=CPML(width=12)),
        true=true,
        start=start,
        survey=Survey([Shot(hammer, geophones) for hammer in hammers], dt, nt),
        bands=[3, 5, 8, 14],
        iterations=10,
        bounds={"vp": (1700, 3600), "vs": (950, 2100)},
        mask=below,
        window=np.s_[15:-15, _COVER:-6],
    )


def run(folder: Path, iterations: int | None) -> None:
    study().run(folder, iterations)
