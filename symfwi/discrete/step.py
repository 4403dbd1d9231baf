"""One time step, as a linear recurrence between named values.

Each value is defined once per step, as a sum of terms. A term applies a chain of linear factors to
a value of this step or of an earlier one. Schemes and boundaries produce Steps, passes rewrite
them, and the backend compiles them. A Step holds names only, and so serves any grid and model.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum


class Kind(StrEnum):
    """How the values of a pointwise factor are laid out."""

    CONSTANT = "constant"
    PROFILE = "profile"  # varies along one axis
    MEDIUM = "medium"  # varies from cell to cell
    HISTORY = "history"  # a value that the forward run saved at this step


class Role(StrEnum):
    """What a value is for, which decides where it is kept."""

    STATE = "state"  # kept on the whole grid
    TEMPORARY = "temporary"  # on the whole grid, but may be inlined into its readers
    LOCAL = "local"  # worked out in each loop that reads it, unless other cells do
    MEMORY = "memory"  # kept in the absorbing strips of one axis
    SERIES = "series"  # one number per row and step: what goes in and what comes out
    HISTORY = "history"  # saved at sampled steps, for the adjoint run
    SUM = "sum"  # accumulated at sampled steps


@dataclass(frozen=True)
class Scale:
    """Multiplication, cell by cell."""

    name: str
    kind: Kind
    axis: int = -1


@dataclass(frozen=True)
class Stencil:
    """A sum over neighbours along an axis. A tap is (offset, sign, index of its weight)."""

    name: str
    axis: int
    taps: tuple[tuple[int, int, int], ...]

    @property
    def radius(self) -> int:
        return max(abs(offset) for offset, _, _ in self.taps)


@dataclass(frozen=True)
class Sparse:
    """A matrix with few entries: sources, receivers, and what walls change in a stencil."""

    name: str
    transposed: bool = False


@dataclass(frozen=True)
class Cycle:
    """A number that goes through some values in turn, one for each step of a run.

    Step k takes `values[k % len(values)]`. A run backwards through time counts its steps as -k.
    """

    values: tuple[float, ...]

    def shifted(self, lag: int, direction: int = 1) -> Cycle:
        """The cycle whose step k has this one's value of step `direction * (k - lag)`."""
        count = len(self.values)
        return Cycle(tuple(self.values[direction * (k - lag) % count] for k in range(count)))


@dataclass(frozen=True)
class Neighbour:
    """The value in the cell beyond a `face`, if that is the neighbour's face `other`, or zero.

    A sum has one such term for each `other`, and these become one indexed read.
    """

    face: int
    other: int


Factor = Scale | Stencil | Sparse | Cycle | Neighbour


@dataclass(frozen=True)
class Term:
    """`weight * factors[0](factors[1](... source))`, with the source as it was `lag` steps ago.

    A term with a `strip` acts only in the absorbing strips of that axis. Strips reach a stencil
    radius beyond the layers, where all profiles vanish, so a transposed term needs no more room.
    A term with a `zone` acts only in that range of a mesh's elements.
    """

    source: str
    factors: tuple[Factor, ...] = ()
    weight: float = 1.0
    lag: int = 0
    strip: int | None = None
    zone: int | None = None

    def has(self, kind: type) -> bool:
        return any(isinstance(factor, kind) for factor in self.factors)

    def then(self, *factors: Factor, weight: float = 1.0, strip: int | None = None) -> Term:
        """The term with further factors applied to its result, the outermost first."""
        where = self.strip if strip is None else strip
        chain = (*factors, *self.factors)
        return Term(self.source, chain, weight * self.weight, self.lag, where, self.zone)

    def delayed(self, lag: int) -> Term:
        """The term as it was some steps ago."""
        if not lag:
            return self
        chain = tuple(f.shifted(lag) if isinstance(f, Cycle) else f for f in self.factors)
        return replace(self, factors=chain, lag=self.lag + lag)


@dataclass(frozen=True)
class Update:
    """The definition of one value. `strip` is the axis of a memory value."""

    target: str
    terms: tuple[Term, ...]
    role: Role = Role.TEMPORARY
    strip: int | None = None


@dataclass(frozen=True)
class Step:
    """Updates in the order of execution. The first is the input series, the last the output."""

    ndim: int
    updates: tuple[Update, ...]

    def terms(self) -> Iterator[tuple[Update, Term]]:
        return ((update, term) for update in self.updates for term in update.terms)

    def reach(self, spread: Callable[[Factor], int]) -> int:
        """How far one step can carry a value, given how far each factor does."""
        far: dict[str, int] = {}
        for update in self.updates:
            chains = (
                sum(map(spread, t.factors)) + (t.lag == 0) * far.get(t.source, 0)
                for t in update.terms
            )
            far[update.target] = max(chains, default=0)
        return max(far.values())

    def factors(self) -> list[Factor]:
        return list(dict.fromkeys(factor for _, term in self.terms() for factor in term.factors))
