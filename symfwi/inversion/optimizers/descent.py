"""Steepest descent and nonlinear conjugate gradients.

Below, s is the last step, y the change of the gradient g over it, and P the preconditioner.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.inversion.optimizers.line_search import line_search
from symfwi.inversion.optimizers.protocol import OPTIMIZERS, Optimizer, Point, Search


@OPTIMIZERS.register("steepest")
@dataclass(frozen=True)
class SteepestDescent(Optimizer):
    """Preconditioned steepest descent, whose first try is the step of Barzilai and Borwein.

    Example:
        >>> optimizer = fw.optimizers.SteepestDescent()
        >>> result = fw.invert(solver, model, survey, observed, optimizer=optimizer, iterations=2)
        >>> result.history[-1].misfit < result.history[0].misfit
        True
    """

    def step(self, search: Search, point: Point) -> Point | None:
        """The first try is -P g times s·y / y·Py (Barzilai and Borwein, 1988)."""
        length = search.memory.get("length", 1.0)
        better = line_search(search.objective, point, length * _downhill(search, point))
        if better is not None:
            s = better.vector - point.vector
            y = better.gradient - point.gradient
            if s @ y > 0:
                length = s @ y / (y @ search.precondition(y))
            search.memory["length"] = np.asarray(length)
        return better


@OPTIMIZERS.register("cg")
@dataclass(frozen=True)
class ConjugateGradient(Optimizer):
    """Preconditioned nonlinear conjugate gradients, by the rule of Hestenes and Stiefel.

    Example:
        >>> optimizer = fw.optimizers.ConjugateGradient()
        >>> result = fw.invert(solver, model, survey, observed, optimizer=optimizer, iterations=2)
        >>> result.history[-1].misfit < result.history[0].misfit
        True
    """

    def step(self, search: Search, point: Point) -> Point | None:
        downhill = _downhill(search, point)
        conjugate = _conjugate(search.memory, point, downhill)
        directions = [downhill] if conjugate is None else [conjugate, downhill]
        for direction in directions:
            better = line_search(search.objective, point, direction, slope=0.4)
            if better is not None:
                search.memory["step"] = better.vector - point.vector
                search.memory["change"] = better.gradient - point.gradient
                return better
        return None


def _downhill(search: Search, point: Point) -> NDArray:
    """-P g, among the entries that no bound holds."""
    movable = search.objective.movable(point)
    return -search.precondition(point.gradient * movable) * movable


def _conjugate(memory: dict[str, NDArray], point: Point, downhill: NDArray) -> NDArray | None:
    """A step along -P g + max(y·Pg / s·y, 0) s, if that descends (Hestenes and Stiefel, 1952)."""
    if not memory:
        return None
    s = memory["step"]
    y = memory["change"]
    curvature = s @ y
    if not curvature > 0:
        return None
    direction = downhill - min(downhill @ y / curvature, 0.0) * s
    slope = direction @ point.gradient
    if not slope < 0:
        return None
    # The first try expects the same first-order decrease as the last step gave.
    return direction * (s @ (point.gradient - y)) / slope
