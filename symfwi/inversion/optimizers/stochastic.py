"""Optimisers that step after each small batch of shuffled shots."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_count, is_positive
from symfwi.inversion.optimizers.protocol import OPTIMIZERS, Optimizer, Point, Search

# Adam's step shrinks where the gradient is below this fraction of its parameter's typical one.
_FAINT = 1e-2


@dataclass(frozen=True)
class Stochastic(Optimizer):
    """An iteration takes `shots` shots in batches; its misfit is the mean of their estimates."""

    learning_rate: float
    batch_size: int = 2
    shots: int | None = None
    momentum: float = 0.9

    def __post_init__(self) -> None:
        whole_shots = self.shots is None or is_count(self.shots)
        self.require("learning_rate", is_positive(self.learning_rate), "a positive number")
        self.require("batch_size", is_count(self.batch_size), "a whole number of shots")
        self.require("shots", whole_shots, "a whole number, or None")
        self.require("momentum", _is_share(self.momentum), "from 0 to below 1")

    def step(self, search: Search, point: Point) -> Point:
        objective = search.objective
        vector = point.vector
        taps = dict(point.taps)
        total = 0.0
        count = self.shots or len(objective.shots)
        remaining = count
        while remaining:
            batch = _next_batch(search, min(self.batch_size, remaining))
            remaining -= len(batch)
            estimate = objective.at(vector, batch)
            total += len(batch) * estimate.value
            taps |= estimate.taps
            if objective.shared_wavelet:
                taps = dict.fromkeys(taps, estimate.taps[batch[0]])
            vector = objective.admissible(vector, self._update(search, estimate))
        return Point(vector, total / count, np.zeros(len(vector)), taps)

    @abstractmethod
    def _update(self, search: Search, estimate: Point) -> NDArray:
        """The step after one batch."""


@OPTIMIZERS.register("adam")
@dataclass(frozen=True)
class Adam(Stochastic):
    """Adam (Kingma and Ba, 2014) on mini-batches of shots.

    Attributes:
        learning_rate: The largest step, as a fraction of each parameter's mean size. The wavelets
            and a parameter that starts at zero take the size that would halve the misfit.
        batch_size: The shots in a batch.
        shots: The shots in an iteration; by default one pass through the training shots.
        momentum: The decay of the mean gradient, β1.
        decay: The decay of its mean square, β2.

    Example:
        >>> optimizer = fw.optimizers.Adam(learning_rate=0.002)
        >>> result = fw.invert(solver, model, survey, observed, optimizer=optimizer, iterations=2)
        >>> result.history[-1].misfit < result.history[0].misfit
        True
    """

    learning_rate: float = 0.01
    momentum: float = 0.8
    decay: float = 0.999

    needs_curvature = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require("decay", _is_share(self.decay), "from 0 to below 1")

    def _update(self, search: Search, estimate: Point) -> NDArray:
        """-rate * size * m / (√v + ε), for the unbiased running means m of g and v of g²."""
        memory = search.memory
        blocks = search.objective.blocks
        gradient = search.precondition.smooth(estimate.gradient)
        count = memory.get("count", np.zeros(())) + 1
        memory["count"] = count
        mean = _running_mean(memory, "mean", self.momentum, gradient)
        square = _running_mean(memory, "square", self.decay, gradient**2)
        sizes = memory.setdefault("sizes", np.zeros(len(blocks)))
        rms = np.sqrt(square / (1 - self.decay**count))
        step = -self.learning_rate * mean / (1 - self.momentum**count)
        for k, (entries, first_size) in enumerate(blocks):
            if not rms[entries].any():
                continue
            if not sizes[k]:
                sizes[k] = first_size or 10 * abs(estimate.value) / rms[entries].sum()
            step[entries] *= sizes[k] / (rms[entries] + _FAINT * rms[entries].mean())
        return step


@OPTIMIZERS.register("sgd")
@dataclass(frozen=True)
class SGD(Stochastic):
    """Preconditioned stochastic gradient descent with momentum.

    Attributes:
        learning_rate: The step, as a multiple of the one that the curvature suggests for all shots,
            times the square root of the batch's fraction of them.
        batch_size: The shots in a batch.
        shots: The shots in an iteration; by default one pass through the training shots.
        momentum: The decay of the mean gradient.

    Example:
        >>> optimizer = fw.optimizers.SGD(batch_size=2)
        >>> result = fw.invert(solver, model, survey, observed, optimizer=optimizer, iterations=2)
        >>> result.history[-1].misfit < result.history[0].misfit
        True
    """

    learning_rate: float = 1.5
    momentum: float = 0.7

    def _update(self, search: Search, estimate: Point) -> NDArray:
        mean = _running_mean(search.memory, "mean", self.momentum, estimate.gradient)
        share = min(self.batch_size / len(search.objective.shots), 1.0)
        return -self.learning_rate * np.sqrt(share) * search.precondition(mean)


def _next_batch(search: Search, size: int) -> list[int]:
    """Up to `size` shots from the queue, which is shuffled anew whenever it is empty."""
    memory = search.memory
    if not len(memory.get("queue", ())):
        memory["queue"] = search.random.permutation(search.objective.shots)
    batch, memory["queue"] = np.split(memory["queue"], [size])
    return batch.tolist()


def _running_mean(memory: dict[str, NDArray], name: str, decay: float, latest: NDArray) -> NDArray:
    """Update a mean in the memory, in which older values fade by `decay`, and return it."""
    memory[name] = decay * memory.get(name, 0.0) + (1 - decay) * latest
    return memory[name]


def _is_share(value: float) -> bool:
    return value == 0 or (is_positive(value) and value < 1)
