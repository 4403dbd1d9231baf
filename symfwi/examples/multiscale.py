"""Multiscale inversion of the original Marmousi model, after Jacquet and others (2019)."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter

from symfwi import equations
from symfwi.data.survey import Receivers, Shot, Source, Survey
from symfwi.data.wavelets import ricker
from symfwi.discrete.boundaries.cpml import CPML
from symfwi.examples.datasets import marmousi
from symfwi.examples.study import Study
from symfwi.modeling.solver import Solver
from symfwi.schemes.staggered.scheme import Staggered

# In metres: the depth of the sources and receivers, and the width of the start's smoothing.
_DEPTH = 50.0
_SMOOTHING = 500.0


def study(stride: int = 2, sources: int = 19) -> Study:
    """Shots into 181 hydrophones under a free surface, on cells of `12 * stride` metres.

    The defaults have the published size: 48,384 cells stand for its 47,000 triangles. The slides do
    not state the wavelet, the positions, the record's length or how smooth the start is.
    """
    true = marmousi(stride)
    x, z = true.coordinates
    dt = 0.004
    nt = 1000
    slowness = gaussian_filter(1 / true["vp"], _SMOOTHING / true.spacing[0], mode="nearest")
    below = z > _DEPTH
    line = Receivers("p", true.drape(np.linspace(100, 9100, 181), _DEPTH))
    places = true.drape(np.linspace(100, 9100, sources), _DEPTH)
    return Study(
        solver=Solver(
            equations.acoustic(ndim=2),
            space=Staggered(order=8),
            boundaries={"top": "free", "all": CPML(width=12)},
        ),
        true=true,
        start=true.replace(vp=np.where(below, 1 / slowness, true["vp"])),
        survey=Survey([Shot(Source("p", at, ricker(6, dt, nt)), line) for at in places], dt, nt),
        bands=[(1, high) for high in (2.5, 5, 7.5, 10, 15)],
        iterations=20,
        bounds={"vp": (1400, 5600)},
        mask=below,
        window=np.s_[x.searchsorted(1000) : x.searchsorted(8200), : z.searchsorted(2000)],
    )
