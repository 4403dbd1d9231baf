"""Limited-memory BFGS with bounds.

SciPy's L-BFGS-B cannot be told that a trial model is unphysical, and takes no preconditioner; an
inversion needs both.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from symfwi.inversion.objective import Objective, Point

_MEMORY, _TRIALS = 12, 6
# Wolfe's conditions: the least share of the predicted decrease, and the most slope that may remain.
_DECREASE, _SLOPE = 1e-4, 0.9


def lbfgs(objective: Objective, point: Point, scale: NDArray) -> Iterator[Point]:
    """Ever better points, until no step lowers the misfit. `scale` is the first inverse Hessian."""
    pairs: deque[tuple[NDArray, NDArray]] = deque(maxlen=_MEMORY)
    unknowns = objective.unknowns
    while True:
        held = np.where(
            point.gradient > 0, point.vector <= unknowns.lower, point.vector >= unknowns.upper
        )
        better = _search(objective, point, _direction(point.gradient, pairs, scale, ~held))
        if better is not None:
            pairs.append((better.vector - point.vector, better.gradient - point.gradient))
            point = better
            yield point
        elif pairs:
            pairs.clear()
        else:
            return


def _direction(
    gradient: NDArray, pairs: deque[tuple[NDArray, NDArray]], scale: NDArray, free: NDArray
) -> NDArray:
    """The two-loop recursion, among the entries that no bound holds."""
    usable = [(s * free, y * free) for s, y in pairs if (s * free) @ y > 0]
    direction, shares = -gradient * free, []
    for s, y in reversed(usable):
        shares.append(s @ direction / (s @ y))
        direction -= shares[-1] * y
    direction *= scale
    if usable:
        s, y = usable[-1]
        direction *= s @ y / (y @ (scale * y))
    for (s, y), share in zip(usable, reversed(shares)):
        direction += (share - y @ direction / (s @ y)) * s
    return direction


def _search(objective: Objective, start: Point, step: NDArray) -> Point | None:
    """A lower point along a step, which is stretched or shortened if its first try is poor."""
    best = None
    for _ in range(_TRIALS):
        trial = objective.towards(start, step)
        if trial is None:
            break
        step = trial.vector - start.vector
        before, after = start.gradient @ step, trial.gradient @ step
        lower = trial.value < min(start.value + _DECREASE * min(before, 0), (best or start).value)
        if lower:
            stalled = (
                best is not None
                and np.abs(step).max() < 1.1 * np.abs(best.vector - start.vector).max()
            )
            best = trial
            if after >= _SLOPE * before or stalled:
                break
            step = 4 * step
        elif best is not None or before >= 0:
            break
        else:
            step = step * np.clip(0.5 * before / (start.value + before - trial.value), 0.1, 0.5)
    return best
