"""Steepest descent and nonlinear conjugate gradients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.inversion.objective.data_misfit import Point
from symfwi.inversion.optimizers.base import Optimizer, Search, line_search


@dataclass(frozen=True)
class SteepestDescent(Optimizer):
    """Preconditioned steepest descent, whose first try is the step of Barzilai and Borwein."""

    def _step(self, search: Search, point: Point) -> Point | None:
        downhill, length = _downhill(search, point), search.memory.get("length", 1.0)
        better = line_search(search.objective, point, length * downhill)
        if better is not None:
            step, change = better.vector - point.vector, better.gradient - point.gradient
            if step @ change > 0:
                length = step @ change / (change @ search.precondition(change))
            search.memory["length"] = np.asarray(length)
        return better


@dataclass(frozen=True)
class ConjugateGradient(Optimizer):
    """Preconditioned nonlinear conjugate gradients, by the rule of Hestenes and Stiefel."""

    def _step(self, search: Search, point: Point) -> Point | None:
        memory, downhill = search.memory, _downhill(search, point)
        tries = [downhill]
        if memory and (bend := memory["step"] @ memory["change"]) > 0:
            step, change = memory["step"], memory["change"]
            direction = downhill - min(downhill @ change / bend, 0.0) * step
            if (slope := direction @ point.gradient) < 0:
                # The first try expects the same first-order decrease as the last step gave.
                tries.insert(0, direction * (step @ (point.gradient - change)) / slope)
        for direction in tries:
            if better := line_search(search.objective, point, direction, slope=0.4):
                memory["step"] = better.vector - point.vector
                memory["change"] = better.gradient - point.gradient
                return better
        return None


def _downhill(search: Search, point: Point) -> NDArray:
    loose = search.objective.unknowns.loose(point.vector, point.gradient)
    return -search.precondition(point.gradient * loose) * loose
