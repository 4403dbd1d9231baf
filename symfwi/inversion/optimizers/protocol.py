"""What an optimiser is to an inversion, and all that it may ask of one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import OptionError
from symfwi.registry import Registry


@dataclass(frozen=True)
class Point:
    """A vector of unknowns, with what was found there.

    Attributes:
        vector: The unknowns.
        value: The misfit.
        gradient: Its derivative by the unknowns.
        taps: The filter that estimates the wavelet, for each shot.
        inspected: What an inspection made of each shot's traces, if one was asked for.
        estimated: Whether the value is that of batches, and not of all shots.
        beside: The points of further batches at this vector, if they were asked for.
    """

    vector: NDArray
    value: float
    gradient: NDArray
    taps: Mapping[int, NDArray]
    inspected: Mapping[int, Any] = field(default_factory=dict)
    estimated: bool = False
    beside: Sequence[Point] = ()


class Block(NamedTuple):
    """The entries of a vector that have one unit, such as those of one parameter.

    `size` is their mean size at the stage's start, or zero if that says nothing of a step's size.
    """

    entries: slice
    size: float


class Batch(NamedTuple):
    """Some shots with their signs, which are dealt into a number of `runs` in turn."""

    shots: list[int]
    signs: NDArray
    runs: int

    def blends(self) -> list[dict[int, float]]:
        """For each run, the sign of each of its shots."""
        runs = self.runs
        return [dict(zip(self.shots[k::runs], self.signs[k::runs])) for k in range(runs)]


class Dealer(Protocol):
    """Deals the shots into batches."""

    @property
    def first_size(self) -> int:
        """The runs in a stage's first batch."""

    def pays(self, size: int) -> bool:
        """Whether batches of that many runs save work."""

    def draw(self, size: int, turn: int, random: np.random.Generator) -> Batch:
        """A batch of about `size` runs. Successive turns go through all shots."""


class Minimand(Protocol):
    """The function that an optimiser lowers.

    Attributes:
        shots: The indices of the shots whose misfits it adds up.
        shared_wavelet: Whether one wavelet or filter serves all of them.
    """

    shots: list[int]
    shared_wavelet: bool

    @property
    def blocks(self) -> list[Block]:
        """The parts of a vector."""

    def at(self, vector: NDArray, batch: Sequence[int] | None = None) -> Point:
        """The misfit and its gradient. A batch of shots stands for all of them."""

    def towards(self, start: Point, step: NDArray) -> Point | None:
        """The point a step away, or as far along it as the model stays physical and stable."""

    def admissible(self, start: NDArray, step: NDArray) -> NDArray:
        """The vector a step away, with the step shortened in cells that would turn unphysical."""

    def movable(self, point: Point) -> NDArray:
        """Which entries no bound keeps from going downhill."""

    def curvature(self, point: Point, direction: NDArray) -> NDArray:
        """The Gauss-Newton Hessian times a direction."""


@runtime_checkable
class TwiceDifferentiable(Protocol):
    """A `Minimand` that has its full Hessian too, as the misfits of waveforms do."""

    def hessian(self, point: Point, direction: NDArray) -> NDArray:
        """The full Hessian times a direction."""


class Batching(NamedTuple):
    """A dealer, and what gives the function in whose points a batch stands for all shots.

    That is the first of its batches. The others are evaluated `beside` it.
    """

    dealer: Dealer
    objective_on: Callable[[Sequence[Batch]], Minimand]


class InverseHessian(Protocol):
    """A first guess of the inverse Hessian, which is symmetric and positive."""

    def __call__(self, vector: NDArray) -> NDArray:
        """Its product with a vector."""

    def smooth(self, vector: NDArray) -> NDArray:
        """Its smoothing alone."""


@dataclass
class Search:
    """An optimiser's surroundings. All that it remembers is in `memory`, which a restart saves.

    A run that began under the `first_release` must take the steps that it would have taken there.
    """

    objective: Minimand
    precondition: InverseHessian
    memory: dict[str, NDArray]
    random: np.random.Generator
    batching: Batching | None = None
    first_release: bool = False


class Optimizer(ABC):
    """An optimiser's options, as a frozen dataclass, and its step.

    Attributes:
        needs_curvature: Whether the preconditioner must hold the curvature at the stage's start.

    :meta private:
    """

    needs_curvature: ClassVar[bool] = True

    @abstractmethod
    def step(self, search: Search, point: Point) -> Point | None:
        """The point after one iteration, or None if no step lowers the misfit."""

    def require(self, option: str, holds: object, wanted: str) -> None:
        """Refuse an option's value unless a condition holds. `wanted` says that in words."""
        if not holds:
            value = getattr(self, option)
            raise OptionError(f"{type(self).__name__} {option}={value!r} must be {wanted}.")


OPTIMIZERS: Registry[type[Optimizer]] = Registry("symfwi.inversion.optimizers")
