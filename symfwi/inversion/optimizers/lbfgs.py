"""Limited-memory BFGS with bounds.

SciPy's L-BFGS-B cannot be told that a trial model is unphysical, takes no preconditioner and keeps
its state to itself; an inversion that can be resumed needs all three.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_count
from symfwi.inversion.optimizers.batched import BatchedSteps
from symfwi.inversion.optimizers.line_search import line_search
from symfwi.inversion.optimizers.protocol import OPTIMIZERS, Optimizer, Point, Search

Pair = tuple[NDArray, NDArray]


@OPTIMIZERS.register("lbfgs")
@dataclass(frozen=True)
class LBFGS(Optimizer):
    """Bounded L-BFGS, which remembers the last `memory` steps.

    Args:
        memory: The number of earlier steps from which it estimates the curvature.

    Example:
        >>> optimizer = fw.optimizers.LBFGS(memory=20)
        >>> result = fw.invert(solver, model, survey, observed, optimizer=optimizer, iterations=2)
        >>> result.history[-1].misfit < result.history[0].misfit
        True
    """

    memory: int = 12

    def __post_init__(self) -> None:
        self.require("memory", is_count(self.memory), "a whole number, 1 or more")

    def step(self, search: Search, point: Point) -> Point | None:
        memory = search.memory
        learn = partial(self._learn, memory)
        if search.batching and "all shots" not in memory:
            better = BatchedSteps(search, partial(_direction, search), learn).iterate(point)
            if better is not None:
                return better
            memory["all shots"] = np.ones(())
            point = search.objective.at(point.vector)

        better = line_search(search.objective, point, _direction(search, point))
        if better is None and _pairs(memory):
            _keep(memory, [])
            better = line_search(search.objective, point, _direction(search, point))
        if better is not None:
            learn(better.vector - point.vector, better.gradient - point.gradient)
        return better

    def _learn(self, memory: dict[str, NDArray], step: NDArray, change: NDArray) -> None:
        _keep(memory, [*_pairs(memory), (step, change)][-self.memory :])


def _pairs(memory: dict[str, NDArray]) -> list[Pair]:
    """The steps in the memory, each with the change of the gradient over it. The last is newest."""
    count = sum(name.startswith("step ") for name in memory)
    return [(memory[f"step {k}"], memory[f"change {k}"]) for k in range(count)]


def _keep(memory: dict[str, NDArray], pairs: list[Pair]) -> None:
    """Replace the memory's pairs."""
    for k in range(len(_pairs(memory))):
        del memory[f"step {k}"], memory[f"change {k}"]
    for k, (step, change) in enumerate(pairs):
        memory[f"step {k}"] = step
        memory[f"change {k}"] = change


def _direction(search: Search, point: Point) -> NDArray:
    """The two-loop recursion (Nocedal, 1980), among the entries that no bound holds.

    Each pair is a step s and the change y of the gradient over it. The first inverse Hessian is the
    preconditioner P, times the largest s·y / y·Py of any pair. The pairs hold the sharp curvatures,
    so what is left for P is flatter than the latest pair alone suggests.
    """
    movable = search.objective.movable(point)
    pairs = _pairs(search.memory)
    usable = [(s * movable, y * movable) for s, y in pairs if (s * movable) @ y > 0]
    direction = -point.gradient * movable
    alphas = []
    for s, y in reversed(usable):
        alpha = s @ direction / (s @ y)
        direction -= alpha * y
        alphas.append(alpha)
    direction = search.precondition(direction) * movable
    if usable:
        sizing = usable[-1:] if search.first_release else usable
        direction *= max(s @ y / (y @ search.precondition(y)) for s, y in sizing)
    for (s, y), alpha in zip(usable, reversed(alphas)):
        beta = y @ direction / (s @ y)
        direction += (alpha - beta) * s
    return direction
