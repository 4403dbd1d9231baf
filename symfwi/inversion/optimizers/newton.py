"""Truncated Gauss-Newton and truncated Newton."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_count, is_positive
from symfwi.inversion.optimizers.line_search import line_search
from symfwi.inversion.optimizers.protocol import (
    OPTIMIZERS,
    Minimand,
    Optimizer,
    Point,
    Search,
    TwiceDifferentiable,
)


@OPTIMIZERS.register("gauss-newton")
@dataclass(frozen=True)
class GaussNewton(Optimizer):
    """Steps that solve the linearised problem by preconditioned conjugate gradients.

    Attributes:
        inner: The most Hessian products in an iteration. Each costs about two gradients.
        tolerance: They stop at this fraction of the first residual, or at negative curvature.

    Example:
        >>> optimizer = fw.optimizers.GaussNewton(inner=3)
        >>> result = fw.invert(solver, model, survey, observed, optimizer=optimizer, iterations=2)
        >>> result.history[-1].misfit < result.history[0].misfit
        True
    """

    inner: int = 5
    tolerance: float = 0.1

    def __post_init__(self) -> None:
        is_share = is_positive(self.tolerance) and self.tolerance < 1
        self.require("inner", is_count(self.inner), "a whole number, 1 or more")
        self.require("tolerance", is_share, "between 0 and 1")

    def step(self, search: Search, point: Point) -> Point | None:
        """Solve H s = -g roughly (Hestenes and Stiefel, 1952), and search along s."""
        objective = search.objective
        movable = objective.movable(point)
        step = np.zeros(len(movable))
        residual = -point.gradient * movable
        downhill = search.precondition(residual) * movable
        direction = downhill
        # The square of the residual, in the preconditioner's norm.
        square = residual @ direction
        small_enough = self.tolerance**2 * square
        for _ in range(self.inner):
            if square <= small_enough:
                break
            product = self._product(objective, point, direction) * movable
            curvature = direction @ product
            if curvature <= 0:
                break
            length = square / curvature
            step = step + length * direction
            residual = residual - length * product
            scaled = search.precondition(residual) * movable
            new_square = residual @ scaled
            direction = scaled + new_square / square * direction
            square = new_square
        return line_search(objective, point, step) or line_search(objective, point, downhill)

    def _product(self, objective: Minimand, point: Point, direction: NDArray) -> NDArray:
        return objective.curvature(point, direction)


@OPTIMIZERS.register("newton")
@dataclass(frozen=True)
class Newton(GaussNewton):
    """Truncated Newton: `GaussNewton` with the full Hessian (Métivier and others, 2013).

    That also holds the waves that scatter twice, which matter where contrasts are strong.

    Attributes:
        inner: The most Hessian products in an iteration. Each costs about three gradients.
        tolerance: They stop at this fraction of the first residual, or at negative curvature.

    Example:
        >>> optimizer = fw.optimizers.Newton(inner=3)
        >>> result = fw.invert(solver, model, survey, observed, optimizer=optimizer, iterations=2)
        >>> result.history[-1].misfit < result.history[0].misfit
        True
    """

    def _product(self, objective: Minimand, point: Point, direction: NDArray) -> NDArray:
        assert isinstance(objective, TwiceDifferentiable)
        return objective.hessian(point, direction)
