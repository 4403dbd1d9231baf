"""One time step, as a linear recurrence between named values.

Each value is defined once per step, as a sum of terms. A term applies a chain of linear factors to
a value of this step or of an earlier one. Schemes and boundaries produce Steps, passes rewrite
them, and the backend compiles them. A Step holds names only, and so serves any grid and model.

For example, leapfrog takes sound in 1D, `ρ v_t = -p_x` and `p_t = -K v_x + s`, through

    v[n] = v[n - 1] - dt/ρ · D p[n - 1]
    p[n] = p[n - 1] - dt K · D v[n] + sources[n]

With differences D of second order, and the velocities half a cell to the right, that is::

    to_halves = Stencil("difference 0", axis=0, taps=((1, +1, 0), (0, -1, 0)))
    to_nodes = Stencil("difference 0", axis=0, taps=((0, +1, 0), (-1, -1, 0)))
    buoyancy = Scale("dt / (rho h)", Kind.MEDIUM)
    modulus = Scale("dt K / h", Kind.MEDIUM)
    sources = Term("#input", (Sparse("into p"),))
    step = Step(ndim=1, updates=(
        Update("#input", (), Role.SERIES),
        Update("p_x", (Term("p", (to_halves,), lag=1),)),
        Update("v", (Term("v", lag=1), Term("p_x", (buoyancy,), -1.0)), Role.STATE),
        Update("v_x", (Term("v", (to_nodes,)),)),
        Update("p", (Term("p", lag=1), Term("v_x", (modulus,), -1.0), sources), Role.STATE),
        Update("#output", (Term("p", (Sparse("from p"),)),), Role.SERIES),
    ))

A coefficient of the medium stands in a term of its own, so that `passes/linearise.py` can find what
it multiplies. The temporaries that this takes, here `p_x` and `v_x`, cost nothing once inlined.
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
    """Multiplication, cell by cell. A profile has the `axis` along which it varies."""

    name: str
    kind: Kind
    axis: int = -1


@dataclass(frozen=True)
class Stencil:
    """A sum over neighbours along an axis: `Σ sign · weights[index] · u[i + offset]` in cell i.

    A tap is (offset, sign, index). The grid has the weights, under the stencil's name.
    """

    name: str
    axis: int
    taps: tuple[tuple[int, int, int], ...]

    @property
    def radius(self) -> int:
        """How many cells away the farthest tap lies."""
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


# In place of an axis, the `strip` of the first `grid.VECTOR` cells of the last axis.
TOP = -1


@dataclass(frozen=True)
class Term:
    """`weight * factors[0](factors[1](... source))`, with the source as it was `lag` steps ago.

    A term with a `strip` acts only in the absorbing strips of that axis. Strips reach a stencil
    radius beyond the layers, where all profiles vanish, so a transposed term needs no more room.
    The strip `TOP` serves the one-sided stencils of a surface in the same way.
    A term with a `zone` acts only in that range of a mesh's elements.
    """

    source: str
    factors: tuple[Factor, ...] = ()
    weight: float = 1.0
    lag: int = 0
    strip: int | None = None
    zone: int | None = None

    def has(self, kind: type) -> bool:
        """Whether any factor is of a class, such as `Stencil`."""
        return any(isinstance(factor, kind) for factor in self.factors)

    def then(self, *factors: Factor, weight: float = 1.0, strip: int | None = None) -> Term:
        """The term with further factors applied to its result, the outermost first."""
        return Term(
            source=self.source,
            factors=(*factors, *self.factors),
            weight=weight * self.weight,
            lag=self.lag,
            strip=self.strip if strip is None else strip,
            zone=self.zone,
        )

    def delayed(self, lag: int) -> Term:
        """The term as it was some steps ago."""
        if not lag:
            return self
        factors = tuple(
            factor.shifted(lag) if isinstance(factor, Cycle) else factor for factor in self.factors
        )
        return replace(self, factors=factors, lag=self.lag + lag)


@dataclass(frozen=True)
class Update:
    """One value, defined as the sum of its terms. `strip` is the axis of a memory value."""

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
        """Every term, with the update that it belongs to."""
        for update in self.updates:
            for term in update.terms:
                yield update, term

    def factors(self) -> list[Factor]:
        """The distinct factors, in the order of their first use."""
        factors: list[Factor] = []
        for _, term in self.terms():
            factors += term.factors
        return list(dict.fromkeys(factors))

    def reach(self, spread: Callable[[Factor], int]) -> int:
        """How many cells one step can carry a value, given how far each factor does."""
        reaches: dict[str, int] = {}
        for update in self.updates:
            farthest = 0
            for term in update.terms:
                inherited = 0 if term.lag else reaches.get(term.source, 0)
                farthest = max(farthest, inherited + sum(map(spread, term.factors)))
            reaches[update.target] = farthest
        return max(reaches.values())
