"""Truncated Gauss-Newton."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from symfwi.data.arrays import is_count, is_positive
from symfwi.inversion.objective.data_misfit import Point
from symfwi.inversion.optimizers.base import Optimizer, Search, line_search


@dataclass(frozen=True)
class GaussNewton(Optimizer):
    """Steps that solve the linearised problem by preconditioned conjugate gradients.

    Attributes:
        inner: The most Hessian products in an iteration. Each costs about two gradients.
        tolerance: They stop at this share of the first residual, or at negative curvature.
    """

    inner: int = 5
    tolerance: float = 0.1

    def __post_init__(self) -> None:
        self._require(
            inner=(is_count(self.inner), "a whole number, 1 or more"),
            tolerance=(is_positive(self.tolerance) and self.tolerance < 1, "between 0 and 1"),
        )

    def _step(self, search: Search, point: Point) -> Point | None:
        objective = search.objective
        loose = objective.unknowns.loose(point.vector, point.gradient)
        step, residual = np.zeros(len(loose)), -point.gradient * loose
        direction = downhill = search.precondition(residual) * loose
        size = first = residual @ direction
        for _ in range(self.inner):
            if size <= self.tolerance**2 * first:
                break
            product = objective.curvature(point, direction) * loose
            if (bend := direction @ product) <= 0:
                break
            step, residual = step + size / bend * direction, residual - size / bend * product
            scaled = search.precondition(residual) * loose
            direction, size = scaled + residual @ scaled / size * direction, residual @ scaled
        return line_search(objective, point, step) or line_search(objective, point, downhill)
