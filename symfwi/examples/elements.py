"""The studies of Jacquet and others with discontinuous Galerkin elements."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from symfwi import equations
from symfwi.data.model import Model
from symfwi.data.records import Gather
from symfwi.data.survey import Receivers, Shot, Source, Survey
from symfwi.data.wavelets import ricker
from symfwi.examples import multiscale
from symfwi.examples.study import Study
from symfwi.modeling.solver import Solver
from symfwi.schemes.dg.scheme import DG


def line_study(basis: str = "nodal", time: str = "rk4", adjoint: str = "discrete") -> Study:
    """Layers in 1D between a free top and an absorbing bottom, from a uniform start."""
    # The entries are the centres of the elements, but for the two halves at the ends.
    x = np.linspace(0, 1000, 51)
    dt = 4e-3
    nt = 350
    vp = np.select([x < 290, x < 490, x < 690], [2000.0, 2300.0, 1850.0], 2000.0)
    true = Model({"vp": vp, "rho": 1000.0}, 20.0)
    receivers = Receivers("p", [70.0, 930.0])
    # In 1D only low frequencies tell the thickness of a layer, and a Gaussian has them all.
    wavelet = np.exp(-0.5 * ((dt * np.arange(nt) - 0.06) / 0.011) ** 2)
    shots = [Shot(Source("p", at, wavelet), receivers) for at in (110.0, 890.0)]
    return Study(
        solver=Solver(
            equations.acoustic_first_order(ndim=1),
            space=DG(degree=2, basis=basis, size=20.0, interfaces=[10.0, 990.0]),
            time=time,
            adjoint=adjoint,
            boundaries={"top": "free"},
            max_speed=2600.0,
        ),
        true=true,
        start=true.replace(vp=np.full(len(x), 2000.0)),
        survey=Survey(shots, dt, nt),
        bands=[3, 10, 50],
        iterations=12,
        bounds={"vp": (1500, 2600)},
        mask=(x > 150) & (x < 850),
        window=np.s_[:,],
    )


def marmousi_study(basis: str = "nodal", time: str = "rk2") -> Study:
    """The multiscale study on triangles of degree 1, in a band that two cores can afford."""
    grid = multiscale.study(stride=4, sources=8)
    dt = 0.02
    nt = 200

    def shot(wide: Shot) -> Shot:
        # The pressure is singular at a source, and no two meshes agree in the elements around it.
        place = wide.sources[0].position
        line = wide.positions["p"]
        far = np.abs(line[:, 0] - place[0]) > 400
        return Shot(Source("p", place, ricker(1.5, dt, nt)), Receivers("p", line[far]))

    return replace(
        grid,
        solver=Solver(
            equations.acoustic_first_order(ndim=2),
            space=DG(degree=1, basis=basis, points=7),
            time=time,
            boundaries={"top": "free"},
        ),
        true=grid.true.replace(rho=1000.0),
        start=grid.start.replace(rho=1000.0),
        survey=Survey(map(shot, grid.survey), dt, nt),
        bands=[1.5, 2.5, 3.5],
        iterations=12,
        # The elements at the bottom also set the impedance of its boundary, and would fit its echo.
        mask=grid.mask & (grid.true.coordinates[1] < 2700),
    )


def marmousi_data() -> list[Gather]:
    """Traces for that study, from a mesh and a degree that its inversion does not use."""
    study = marmousi_study()
    solver = study.solver.replace(space=DG(degree=2, size=120.0), time="rk4")
    return solver.simulate(study.true, study.survey)
