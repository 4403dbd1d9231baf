"""Crosshole radar for permittivity and conductivity: a generated aquifer, and a real survey."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy.constants import epsilon_0, mu_0
from scipy.special import expit

from symfwi import equations, io
from symfwi.data.model import Model
from symfwi.data.survey import Receivers, Shot, Source, Survey
from symfwi.data.wavelets import ricker
from symfwi.discrete.boundaries.cpml import CPML
from symfwi.examples.datasets import RECORDS, fetch, fetch_all
from symfwi.examples.field import invert_beside, planned
from symfwi.examples.study import Study
from symfwi.modeling.solver import Solver

_FOLDER = RECORDS["radar"]
_SPACING = 0.08
_SHAPE = (71, 101)
# The x of the two boreholes, in metres.
_HOLES = (0.3, 5.3)


def aquifer() -> Model:
    """Gravel with two lenses: porous sand holds more water, and clay conducts as well."""
    x, z = _SPACING * np.indices(_SHAPE)

    def lens(x0: float, z0: float, dip: float) -> np.ndarray:
        return expit(12 * (1 - np.hypot((x - x0) / 1.4, (z - z0 - dip * (x - x0)) / 0.5)))

    sand = lens(2.5, 2.8, 0.2)
    clay = lens(3.1, 5.2, -0.15)
    epsilon = epsilon_0 * (12 + 4 * sand + 2 * clay)
    sigma = 3e-3 + 9e-3 * clay
    return Model({"epsilon": epsilon, "mu": mu_0, "sigma": sigma}, _SPACING)


def study() -> Study:
    """Eight 100 MHz transmitters in each of two holes 5 m apart, and 38 receivers in the other."""
    true = aquifer()
    dt = 4e-10
    nt = 350
    shots = []
    for here, there in (_HOLES, _HOLES[::-1]):
        receivers = Receivers("Ey", [(there, z) for z in np.linspace(0.3, 7.7, 38)])
        for depth in np.linspace(0.5, 7.5, 8):
            shots.append(Shot(Source("Ey", (here, depth), ricker(1e8, dt, nt)), receivers))
    gravel = {"epsilon": np.full(_SHAPE, 12 * epsilon_0), "sigma": np.full(_SHAPE, 3e-3)}
    x = true.coordinates[0][:, None]
    return Study(
        solver=Solver(equations.maxwell(ndim=2), boundaries=CPML(width=12)),
        true=true,
        start=true.replace(gravel),
        survey=Survey(shots, dt, nt),
        bands=[4e7, 8e7, 1.6e8],
        iterations=16,
        bounds={"epsilon": (8 * epsilon_0, 20 * epsilon_0), "sigma": (5e-4, 3e-2)},
        mask=(x > _HOLES[0] + 0.2) & (x < _HOLES[1] - 0.2),
        window=np.s_[:, :],
    )


def published_picks() -> io.Picks:
    """Those of the real survey, with x from the receiver's hole and z down from its collar."""
    table = np.loadtxt(fetch(f"{_FOLDER}/t0102_tt.dat"))
    sources, receivers = (np.c_[np.hypot(x, y), -z] for x, y, z in (table.T[:3], table.T[3:6]))
    points = np.unique(np.vstack([sources, receivers]), axis=0)
    return io.Picks(points, sources, receivers, 1e-9 * table[:, 6], 1e-9 * table[:, 7])


def run(folder: Path, iterations: int | None) -> None:
    """Invert LIAMG's 100 MHz survey between two holes 3 m apart."""
    headers = [path for path in fetch_all(_FOLDER) if path.suffix == ".rad"]
    setup = planned(folder, iterations, headers, holes=fetch(f"{_FOLDER}/coord_forages.txt"))
    invert_beside(setup, setup.folder("invert"), published_picks())
