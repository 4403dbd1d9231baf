"""Optimisers that step after each small batch of shuffled shots."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_count, is_positive
from symfwi.inversion.objective.data_misfit import Point
from symfwi.inversion.optimizers.base import Optimizer, Search

# Adam's step shrinks where the gradient is below this share of its parameter's typical one.
_FAINT = 1e-2


@dataclass(frozen=True)
class Stochastic(Optimizer):
    """An iteration takes `shots` shots in batches; its misfit is the mean of their estimates."""

    learning_rate: float
    batch_size: int = 2
    shots: int | None = None
    momentum: float = 0.9

    def __post_init__(self) -> None:
        self._require(
            learning_rate=(is_positive(self.learning_rate), "a positive number"),
            batch_size=(is_count(self.batch_size), "a whole number of shots"),
            shots=(self.shots is None or is_count(self.shots), "a whole number, or None"),
            momentum=(_is_share(self.momentum), "from 0 to below 1"),
        )

    def _step(self, search: Search, point: Point) -> Point:
        objective, memory = search.objective, search.memory
        vector, taps, total = point.vector, dict(point.taps), 0.0
        count = left = self.shots or len(objective.shots)
        while left:
            if not len(memory.get("queue", ())):
                memory["queue"] = search.random.permutation(objective.shots)
            batch, memory["queue"] = np.split(memory["queue"], [min(self.batch_size, left)])
            found = objective.at(vector, batch.tolist())
            left, total = left - len(batch), total + len(batch) * found.value
            taps |= found.taps
            if objective.settings.wavelets.shared:
                taps = dict.fromkeys(taps, found.taps[batch[0]])
            vector = objective.admissible(vector, self._update(search, found))
        return Point(vector, total / count, np.zeros(len(vector)), taps)

    @abstractmethod
    def _update(self, search: Search, found: Point) -> NDArray:
        """The step after one batch."""


@dataclass(frozen=True)
class Adam(Stochastic):
    """Adam (Kingma and Ba, 2014) on mini-batches of shots.

    Attributes:
        learning_rate: The largest step, as a share of each parameter's mean size. The wavelets and
            a parameter that starts at zero take the size that would halve the misfit.
        batch_size: The shots in a batch.
        shots: The shots in an iteration; by default one pass through the training shots.
        momentum: The decay of the mean gradient, β1.
        decay: The decay of its mean square, β2.
    """

    learning_rate: float = 0.01
    momentum: float = 0.8
    decay: float = 0.999

    _scaled = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(decay=(_is_share(self.decay), "from 0 to below 1"))

    def _update(self, search: Search, found: Point) -> NDArray:
        memory, unknowns = search.memory, search.objective.unknowns
        gradient = search.precondition.smooth(found.gradient)
        memory["count"] = count = memory.get("count", np.zeros(())) + 1
        for name, keep, new in (
            ("mean", self.momentum, gradient),
            ("square", self.decay, gradient**2),
        ):
            memory[name] = keep * memory.get(name, 0.0) + (1 - keep) * new
        sizes = memory.setdefault("sizes", np.zeros(len(unknowns.parts)))
        root = np.sqrt(memory["square"] / (1 - self.decay**count))
        step = -self.learning_rate * memory["mean"] / (1 - self.momentum**count)
        for k, (name, part) in enumerate(unknowns.parts.items()):
            if root[part].any():
                if not sizes[k]:
                    own = np.abs(unknowns.first[part]).mean() if name in unknowns.free else 0.0
                    sizes[k] = own or 10 * abs(found.value) / root[part].sum()
                step[part] *= sizes[k] / (root[part] + _FAINT * root[part].mean())
        return step


@dataclass(frozen=True)
class SGD(Stochastic):
    """Preconditioned stochastic gradient descent with momentum.

    Attributes:
        learning_rate: The step, as a multiple of the one that the curvature suggests for all shots,
            times the square root of the batch's share of them.
        batch_size: The shots in a batch.
        shots: The shots in an iteration; by default one pass through the training shots.
        momentum: The decay of the mean gradient.
    """

    learning_rate: float = 1.5
    momentum: float = 0.7

    def _update(self, search: Search, found: Point) -> NDArray:
        memory, keep = search.memory, self.momentum
        memory["mean"] = keep * memory.get("mean", 0.0) + (1 - keep) * found.gradient
        share = min(self.batch_size / len(search.objective.shots), 1.0)
        return -self.learning_rate * np.sqrt(share) * search.precondition(memory["mean"])


def _is_share(value: float) -> bool:
    return value == 0 or (is_positive(value) and value < 1)
