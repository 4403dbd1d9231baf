"""Limited-memory BFGS with bounds.

SciPy's L-BFGS-B cannot be told that a trial model is unphysical, takes no preconditioner and keeps
its state to itself; an inversion that can be resumed needs all three.
"""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import NDArray

from symfwi.data.arrays import is_count
from symfwi.inversion.objective.data_misfit import Point
from symfwi.inversion.optimizers.base import Optimizer, Search, line_search


@dataclass(frozen=True)
class LBFGS(Optimizer):
    """Bounded L-BFGS, which remembers the last `memory` steps."""

    memory: int = 12

    def __post_init__(self) -> None:
        self._require(memory=(is_count(self.memory), "a whole number, 1 or more"))

    def _step(self, search: Search, point: Point) -> Point | None:
        memory = search.memory
        pairs = [(memory[f"step {k}"], memory[f"change {k}"]) for k in range(len(memory) // 2)]
        better = line_search(search.objective, point, _direction(search, point, pairs))
        if better is None and pairs:
            pairs = []
            better = line_search(search.objective, point, _direction(search, point, pairs))
        if better is not None:
            pairs.append((better.vector - point.vector, better.gradient - point.gradient))
            memory.clear()
            for k, pair in enumerate(pairs[-self.memory :]):
                memory[f"step {k}"], memory[f"change {k}"] = pair
        return better


def _direction(search: Search, point: Point, pairs: list[tuple[NDArray, NDArray]]) -> NDArray:
    """The two-loop recursion, among the entries that no bound holds."""
    loose = search.objective.unknowns.loose(point.vector, point.gradient)
    usable = [(s * loose, y * loose) for s, y in pairs if (s * loose) @ y > 0]
    direction, shares = -point.gradient * loose, []
    for s, y in reversed(usable):
        shares.append(s @ direction / (s @ y))
        direction -= shares[-1] * y
    direction = search.precondition(direction) * loose
    if usable:
        s, y = usable[-1]
        direction *= s @ y / (y @ search.precondition(y))
    for (s, y), share in zip(usable, reversed(shares)):
        direction += (share - y @ direction / (s @ y)) * s
    return direction
