"""The line search that most optimisers share."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from symfwi.inversion.optimizers.protocol import Minimand, Point

_TRIALS = 6
# The least share of the predicted decrease that a step must give.
_DECREASE = 1e-4
# The most by which one trial lengthens the step.
_GROWTH = 4


def line_search(
    objective: Minimand, start: Point, step: NDArray, slope: float = 0.9
) -> Point | None:
    """A lower point along a step s, or None. It seeks the conditions of Wolfe (1969),

        f(x + s) < f(x) + 1e-4 g(x)·s        g(x + s)·s ≥ slope g(x)·s

    A step that is too short grows to where the slope would vanish. One that is too long shrinks to
    the minimum of a parabola.
    """
    best = None
    for _ in range(_TRIALS):
        trial = objective.towards(start, step)
        if trial is None:
            break
        step = trial.vector - start.vector
        first_slope = start.gradient @ step
        last_slope = trial.gradient @ step
        sufficient = start.value + _DECREASE * min(first_slope, 0)
        if trial.value < min(sufficient, (best or start).value):
            earlier_reach = 0.0 if best is None else np.abs(best.vector - start.vector).max()
            best = trial
            held_back = np.abs(step).max() < 1.1 * earlier_reach
            if last_slope >= slope * first_slope or held_back:
                break
            if last_slope > first_slope:
                step = step * min(first_slope / (first_slope - last_slope), _GROWTH)
            else:
                step = step * _GROWTH
        elif best is not None or first_slope >= 0:
            break
        else:
            minimum = 0.5 * first_slope / (start.value + first_slope - trial.value)
            step = step * np.clip(minimum, 0.1, 0.5)
    return best
