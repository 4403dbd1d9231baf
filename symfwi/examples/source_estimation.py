"""The 1D study of Jennings, Almquist and Dunham: a wavelet from pressure data, with SBP-SAT."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.survey import Receivers, Shot, Source, Survey
from symfwi.modeling.solver import Solver
from symfwi.schemes.sbp.scheme import SBP
from symfwi.symbolic.coordinates import t, x
from symfwi.symbolic.system import System

_DT = 2e-3
_NT = 500
# The Gaussian wavelet's standard deviation, in seconds.
_WIDTH = 0.02


def system() -> System:
    """The paper's equations: `rho * v_t + p_x = 0` and `p_t / K + v_x = source`."""
    v = sp.Function("v")(t, x)
    p = sp.Function("p")(t, x)
    rho = sp.Function("rho", positive=True)(x)
    modulus = sp.Function("K", positive=True)(x)
    return System([rho * v.diff(t) + p.diff(x), p.diff(t) / modulus + v.diff(x)])


def gaussian(delay: float) -> NDArray:
    """The wavelet, with its peak at some time in seconds."""
    return np.exp(-0.5 * ((_DT * np.arange(_NT) - delay) / _WIDTH) ** 2)


@dataclass(frozen=True)
class Setting:
    """A solver, a true model and survey, and those to start from."""

    solver: Solver
    true: Model
    start: Model
    true_survey: Survey
    survey: Survey


def wavelet_study() -> Setting:
    """A known medium with absorbing ends, and a first wavelet that comes 0.1 s too late."""
    model = _uniform()
    hydrophone = Receivers("p", [700.0])

    def survey(delay: float) -> Survey:
        return Survey(Shot(Source("p", 300.0, gaussian(delay)), hydrophone), _DT, _NT)

    return Setting(_solver(), model, model, survey(0.2), survey(0.3))


def medium_study() -> Setting:
    """A known wavelet, and bumps of density and modulus between shots and receivers of p and v."""
    start = _uniform()
    (position,) = start.coordinates

    def bump(centre: float, size: float) -> NDArray:
        return 1 + size * np.exp(-(((position - centre) / 60) ** 2))

    true = start.replace(rho=start["rho"] * bump(400, 0.15), K=start["K"] * bump(600, -0.15))
    line = Receivers(["p", "v"], np.linspace(25, 975, 20))
    shots = [Shot(Source("p", at, gaussian(0.1)), line) for at in (50.0, 500.0, 950.0)]
    survey = Survey(shots, _DT, _NT)
    return Setting(_solver(), true, start, survey, survey)


def _uniform() -> Model:
    return Model({"rho": np.full(201, 1000.0), "K": np.full(201, 2.25e9)}, 5.0)


def _solver() -> Solver:
    return Solver(system(), space=SBP(order=4), time="rk4", dtype="float64")
