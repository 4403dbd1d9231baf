"""Bohlen's crosshole exercise (2021). Its y is our x, and its x is our z."""

from __future__ import annotations

import numpy as np
import sympy as sp

from symfwi.data.model import Model
from symfwi.data.survey import Receivers, Shot, Source, Survey
from symfwi.data.wavelets import ricker
from symfwi.examples.study import Study
from symfwi.modeling.solver import Solver
from symfwi.symbolic.coordinates import t, x, z
from symfwi.symbolic.system import System


def system() -> System:
    """Sound as the exercise writes it. With the speed on the right, sources scale as there."""
    p = sp.Function("p")(t, x, z)
    vp = sp.Function("vp")(x, z)
    return System([sp.Eq(p.diff(t, 2), vp**2 * (p.diff(x, 2) + p.diff(z, 2)))])


def study() -> Study:
    """A slow and a fast square between five sources and 53 receivers. Shot 2 is the central one.

    The exercise ends at the gradient, so the options of the inversion are not its own.
    """
    start = Model({"vp": np.full((201, 161), 3500.0)}, spacing=25.0)
    along, down = start.coordinates
    dt = 0.004
    nt = 301
    vp = start["vp"].copy()
    for centre, speed in ((2000, 2800), (3000, 4200)):
        vp[np.ix_(np.abs(along - centre) <= 200, np.abs(down - 2000) <= 200)] = speed
    line = Receivers("p", [(position, 2500) for position in range(1200, 3801, 50)])
    wavelet = ricker(10, dt, nt, delay=0.3)
    sources = [Source("p", (position, 1500), wavelet) for position in range(1500, 3501, 500)]
    return Study(
        solver=Solver(system()),
        true=start.replace(vp=vp),
        start=start,
        survey=Survey([Shot(source, line) for source in sources], dt, nt),
        bands=[5, 10, 20],
        iterations=10,
        bounds={"vp": (2500, 4500)},
        mask=np.abs(down - 2000) <= 400,
        window=np.s_[48:153, 64:97],
    )
