"""An inversion's objective for other people's optimisers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize

from symfwi.data.arrays import finite_array
from symfwi.data.model import Model
from symfwi.data.mute import Mute
from symfwi.data.records import Observed
from symfwi.data.survey import Survey
from symfwi.errors import InstabilityError, ModelError, OptionError
from symfwi.inversion.driver.invert import Inversion
from symfwi.inversion.objective.scaling import inverse_curvature
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.inversion.optimizers.protocol import Point
from symfwi.inversion.priors import Prior
from symfwi.inversion.problem.bands import Corners
from symfwi.inversion.problem.bounds import Bounds, Mask
from symfwi.inversion.problem.options import Holdout, Options, with_described_options
from symfwi.inversion.problem.stages import Stage
from symfwi.inversion.problem.wavelets import Wavelets
from symfwi.inversion.problem.weights import Weights
from symfwi.modeling.shots.misfit import Misfit
from symfwi.modeling.solver import Solver

# What an unphysical model is worth against the start, so that a line search turns back.
_REFUSED = 10.0


@with_described_options
class Objective:
    """One stage's misfit as a function of a vector, for `scipy.optimize.minimize` and `tune`.

    `minimize(f, f.x0, jac=True, bounds=f.bounds)` works as it stands: the vector is the change from
    the starting model, scaled by the curvature, and the misfit is 1 at that model.

    Args:
        solver: The system and its discretisation.
        model: The model, in SI units.
        survey: The shots.
        observed: The traces to match, laid out as `Solver.simulate` returns them.
        band: A low-pass corner or the (low, high) corners, in Hz.
        time: The (first, last) time that counts, in seconds.
        offset: The (least, most) offset that counts, in metres.

    Example:
        >>> from scipy.optimize import minimize
        >>> f = fw.Objective(solver, model, survey, observed, holdout=1)
        >>> x = minimize(f, f.x0, jac=True, bounds=f.bounds, options={"maxiter": 3}).x
        >>> f.validation(x) < f.validation(f.x0)
        True
        >>> f.model(x).shape, len(f.wavelets(x)), f.hessp(x, x).shape
        ((40, 30), 4, (1200,))
    """

    def __init__(
        self,
        solver: Solver,
        model: Model,
        survey: Survey,
        observed: Observed,
        *,
        parameters: Iterable[str] | None = None,
        band: Corners = None,
        time: tuple[float | None, float | None] | None = None,
        offset: tuple[float | None, float | None] | None = None,
        bounds: Bounds | None = None,
        mask: Mask | None = None,
        misfit: Misfit | str = "l2",
        weights: Weights = None,
        mutes: Sequence[Mute] | Mute = (),
        wavelets: Wavelets | str = "known",
        priors: Sequence[Prior] | Prior = (),
        preconditioner: str = "curvature",
        coarsen: bool = True,
        coupling: bool = False,
        holdout: Holdout = None,
        seed: int = 0,
    ) -> None:
        options = Options.among(locals(), stages=[Stage(band, time, offset)], iterations=0)
        inversion = Inversion.checked(solver, model, survey, observed, options)
        self._stage = StageObjective(inversion.task, inversion.stages[0], model, survey, last=True)
        self._first = self._stage.begin(warn=True)
        self._latest = self._first
        self._unit = self._stage.unit or 1.0

    @property
    def x0(self) -> NDArray:
        """The vector of the starting model."""
        return np.zeros(len(self._first.vector))

    @property
    def bounds(self) -> optimize.Bounds:
        """The bounds on the vector."""
        unknowns = self._stage.unknowns
        with np.errstate(divide="ignore", invalid="ignore"):
            lower = (unknowns.lower - unknowns.first) / self._steps
            upper = (unknowns.upper - unknowns.first) / self._steps
        moves = self._steps > 0
        return optimize.Bounds(np.where(moves, lower, -np.inf), np.where(moves, upper, np.inf))

    @property
    def shots(self) -> float:
        """The work so far, counted as in a history."""
        return self._stage.effort.shots

    def __call__(self, x: ArrayLike) -> tuple[float, NDArray]:
        """The misfit and its gradient. An unphysical model gets a high misfit that slopes back."""
        try:
            point = self._point(x)
        except (ModelError, InstabilityError):
            x = np.asarray(x, float)
            return _REFUSED + float(x @ x), 2 * x
        return point.value / self._unit, self._steps * point.gradient / self._unit

    def hessp(self, x: ArrayLike, p: ArrayLike, *, full: bool = False) -> NDArray:
        """The Gauss-Newton Hessian at x times p, or the `full` one.

        Args:
            x: The vector at which the Hessian is taken.
            p: The vector to multiply.
            full: Whether to include the second-order scattering.

        Returns:
            A vector like x.
        """
        times = self._stage.hessian if full else self._stage.curvature
        product = times(self._point(x), self._change(p))
        return self._steps * product / self._unit

    def validation(self, x: ArrayLike) -> float:
        """The misfit of the held-out shots, in the data's own units.

        Args:
            x: A vector.

        Returns:
            The misfit.
        """
        if not self._stage.task.held_out:
            raise OptionError("No shots are held out. Make the Objective with holdout=.")
        return self._stage.validation(self._point(x)).value

    def model(self, x: ArrayLike) -> Model:
        """The model of a vector.

        Args:
            x: A vector.

        Returns:
            The model, in SI units.
        """
        return self._stage.unknowns.model(self._vector(x))

    def wavelets(self, x: ArrayLike) -> list[list[NDArray]]:
        """The wavelets of a vector, indexed [shot][source]; estimated for the training shots.

        Args:
            x: A vector.

        Returns:
            The samples at `t = n * survey.dt`.
        """
        return self._stage.data.wavelets(self._point(x))

    @cached_property
    def _steps(self) -> NDArray:
        """The change of each unknown for a change of 1 in the vector."""
        return np.sqrt(inverse_curvature(self._stage, self._first) * self._unit)

    def _change(self, x: ArrayLike) -> NDArray:
        array = finite_array(x, "The vector", OptionError)
        if array.shape != self._first.vector.shape:
            raise OptionError(f"The vector has shape {array.shape}, but x0 has {self.x0.shape}.")
        return self._steps * array

    def _vector(self, x: ArrayLike) -> NDArray:
        unknowns = self._stage.unknowns
        vector = unknowns.first + self._change(x)
        # Round-off must not take an entry that is on its bound past it.
        inside = np.clip(vector, unknowns.lower, unknowns.upper)
        return np.where(np.abs(vector - inside) <= 1e-12 * np.abs(unknowns.first), inside, vector)

    def _point(self, x: ArrayLike) -> Point:
        vector = self._vector(x)
        if not np.array_equal(vector, self._latest.vector):
            self._latest = self._stage.at(vector)
        return self._latest
