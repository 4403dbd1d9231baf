"""What the longest stable time step depends on, and what all schemes need to find it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.errors import ModelError
from symfwi.symbolic.medium import Medium

# By how much more than its waves a model's damping may shorten an explicit step.
_STIFFEST = 100


@dataclass(frozen=True)
class StabilityProblem:
    """A medium on a grid, for which a time step is wanted.

    Attributes:
        grid: The scheme's own grid.
        medium: The medium, as `grid.averaged` gives it.
        value: Evaluates an expression of the coefficient graph on the grid's `part`, for a step of
            1 s.
        speed: The speed that sets the step as long as the model allows that, in m/s.
        pinned: Whether the user has fixed that speed for all cells.
        damping: The most that absorbing layers damp, in 1/s.
        duration: The length of the record, in seconds.
        fit: Rounds a step down to one that suits the record.
    """

    grid: Any
    medium: Medium
    value: Callable[[sp.Expr], Any]
    speed: float
    pinned: bool
    damping: float
    duration: float
    fit: Callable[[float], float]

    def largest(self, expr: sp.Expr) -> float:
        """The largest magnitude of an expression of the coefficient graph."""
        return self.grid.part.largest(self.value(expr))


def damped_outline(outline: NDArray, own: float, layers: float) -> tuple[complex, ...]:
    """An outline, with its copies under the damping of the medium and of absorbing layers."""
    total = layers + rounded_up(own, 4)
    return tuple(np.concatenate([outline - share * total for share in (0, 0.5, 1)]).tolist())


def rounded_up(value: float, per_octave: int) -> float:
    """A value in coarse steps, so that a small change of the model leaves it alone."""
    return value and 2 ** (math.ceil(per_octave * math.log2(value)) / per_octave)


def rounded_down(value: float, per_octave: int) -> float:
    """Like `rounded_up`, to the step below."""
    return value and 2 ** (math.floor(per_octave * math.log2(value)) / per_octave)


def check_stiffness(damping: float, frequency: float) -> None:
    """Refuse a medium whose damping, such as a metal's, would take an endless number of steps."""
    if damping > _STIFFEST * frequency:
        raise ModelError(
            f"The model damps at up to {damping:.2g} per second, {damping / frequency:.0f} times "
            "faster than its waves swing, which an explicit integrator cannot afford. Lower the "
            "damping, or use Staggered with time='leapfrog', which takes it implicitly."
        )
