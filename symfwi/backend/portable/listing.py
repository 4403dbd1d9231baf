"""A Step as a list of statements between named arrays, each of which becomes one equation."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

from symfwi.backend.portable.domain import NO_MESH, Domain
from symfwi.backend.tuned.codegen.names import spelled_out
from symfwi.discrete.passes.inline import inline
from symfwi.discrete.passes.tangent import CHANGE
from symfwi.discrete.stencils import SHIFT
from symfwi.discrete.step import (
    Cycle,
    Kind,
    Neighbour,
    Role,
    Scale,
    Sparse,
    Stencil,
    Step,
    Term,
    Update,
)
from symfwi.errors import OptionError

# The arrays that tell each step where to save, and that hold what is saved.
SLOT = "slot"
SAVED = "saved"
# The array that counts how often each step was taken.
PASSES = "passes"
# Under MPI, a line of zeros on the grid.
ZERO = "zero"
# C's own words, and the names that Devito gives to its loops, bounds and scalars.
_TAKEN = re.compile(
    r"auto|break|case|char|class|const|continue|default|delete|do|double|else|enum|extern|float|for"
    r"|goto|if|int|long|new|register|restrict|return|short|signed|sizeof|static|struct|switch|this"
    r"|typedef|union|unsigned|void|volatile|while|time|timers|dt|comm|nb|nthreads|sampled|slot"
    r"|saved|passes|zero|I|MIN|MAX|START|STOP|i?[txyz]\d*|(r|e|k|cells|weights)\d+"
    r"|[ho]_[xyz]|(time|[txyz])_.*|.*_(vec|size|m|M)"
)


class Value(NamedTuple):
    """A value on the grid, which keeps `depth` earlier steps beside the present one."""

    name: str
    role: Role
    depth: int


class Statement(NamedTuple):
    """`target = sum(terms)`, or `+=` if it `adds`, on the whole grid or in a `strip`.

    Those of one `sweep` may share a loop, since none reads the neighbours of what another writes.
    """

    target: str
    terms: tuple[Term, ...]
    adds: bool
    strip: int | None
    sampled: bool
    sweep: int = 0

    def differences(self, value: str) -> bool:
        """Whether it reads a value of the present step in other cells than its own."""
        return any(t.source == value and not t.lag and t.has(Stencil) for t in self.terms)


class Scatter(NamedTuple):
    """`target += sum(terms)`, for terms on one source whose matrices add up to a list of entries.

    The target is written only in its `strip`, if it has one.
    """

    number: int
    target: str
    terms: tuple[Term, ...]
    strip: int | None
    sampled: bool

    @property
    def cells(self) -> str:
        """The array that has for each entry the indices of its target, and then of its source."""
        return f"cells{self.number}"

    @property
    def weights(self) -> str:
        return f"weights{self.number}"


class Listing:
    """All that a Step's equations name, with names that serve in C.

    Args:
        step: The Step.
        saved: The values in one slot of the history, in order.
        backward: Whether it runs backwards through time.

    Attributes:
        input: The name of the series that drives the step; `output` is that of the one it gives.
        series: What the equations call those two.
        values: The values on the grid, by their names in the Step.
        statements: The work of one step, in order.
        scales: What the equations call each pointwise factor.
        cycles: Likewise for the factors that change from step to step.
        weights: Likewise for the weights, by the name of their stencil and their index.
        reach: How many cells away a statement reads.
    """

    def __init__(self, step: Step, saved: tuple[str, ...] = (), *, backward: bool = False) -> None:
        if any(term.has(Neighbour) for _, term in step.terms()):
            raise OptionError(NO_MESH)
        step = _inlined(step)
        self.ndim = step.ndim
        self.saved = saved
        self.backward = backward
        self._names: dict[Hashable, str] = {}
        first, *inner, last = step.updates
        self.input = first.target
        self.output = last.target
        labels = ("residuals", "at_sources") if backward else ("sources", "receivers")
        self.series = {u.target: self._name(label) for u, label in zip((first, last), labels)}

        self.values: dict[str, Value] = {}
        # The states come first, so that they keep their own names.
        for update in sorted(inner, key=lambda update: update.role is not Role.STATE):
            if update.role is not Role.HISTORY:
                self.values[update.target] = self._value(update, step)

        self.statements: list[Statement | Scatter] = []
        sampled = _sampled(step)
        for update in (*inner, last):
            self.statements += _dense(update, step, update.target in sampled)
            self.statements += self._scatters(update, update.target in sampled)
        self.statements = list(_in_sweeps(self.statements))

        self.scales: dict[Scale, str] = {}
        self.cycles: dict[Cycle, str] = {}
        self.weights: dict[tuple[str, int], str] = {}
        self.reach = 0
        for _, term in step.terms():
            self._note_factors(term)

    @property
    def margin(self) -> int:
        """The idle steps before and after a run, within which Devito's own time bounds fall."""
        return max(2, *(value.depth for value in self.values.values()))

    @property
    def scatters(self) -> list[Scatter]:
        return [statement for statement in self.statements if isinstance(statement, Scatter)]

    def halo(self, domain: Domain) -> int:
        """The width of the halo, which Devito calls a Function's `space_order`."""
        return max(domain.order, self.reach + self.reach % 2)

    def size(self, domain: Domain) -> int:
        """The number of values on the grid that a rank's run holds, without its history."""
        planes = sum(scale.kind is Kind.MEDIUM for scale in self.scales)
        planes += sum(value.depth + 1 for value in self.values.values())
        return planes * math.prod(size + 2 * self.halo(domain) for size in domain.widest)

    def _value(self, update: Update, step: Step) -> Value:
        if update.role is Role.SUM:
            return Value(self._name(f"grad {update.target}"), update.role, 0)
        lags = [term.lag for _, term in step.terms() if term.source == update.target]
        depth = max([int(update.role is Role.STATE), *lags])
        return Value(self._name(update.target + " adj" * self.backward), update.role, depth)

    def _scatters(self, update: Update, sampled: bool) -> list[Scatter]:
        alike: dict[tuple, list[Term]] = {}
        for term in update.terms:
            if term.has(Sparse):
                cycles = tuple(factor for factor in term.factors if isinstance(factor, Cycle))
                alike.setdefault((term.source, term.lag, cycles), []).append(term)
        return [
            Scatter(number, update.target, tuple(terms), update.strip, sampled)
            for number, terms in enumerate(alike.values(), len(self.scatters))
        ]

    def _note_factors(self, term: Term) -> None:
        for factor in term.factors:
            if isinstance(factor, Cycle):
                self.cycles[factor] = self._name("stage weight", factor)
            elif term.has(Sparse):
                continue
            elif isinstance(factor, Stencil):
                self.reach = max(self.reach, factor.radius)
                for _, _, index in factor.taps if factor.name != SHIFT else ():
                    self.weights[factor.name, index] = self._name(f"{factor.name} w{index}")
            elif isinstance(factor, Scale) and factor.kind is not Kind.HISTORY:
                self.scales[factor] = self._name(factor.name, factor)

    def _name(self, label: str, key: Hashable = None) -> str:
        """The identifier for a key, which by default is its label."""
        key = label if key is None else key
        if key not in self._names:
            name = _identifier(label)
            while _TAKEN.fullmatch(name) or name in self._names.values():
                name = f"u_{name}_"
            self._names[key] = name
        return self._names[key]


def _inlined(step: Step) -> Step:
    """Store the products with the medium that stencils read, and fold in all other temporaries."""
    products = set()
    for update, term in step.terms():
        if any(getattr(factor, "kind", None) is Kind.MEDIUM for factor in term.factors):
            products.add(update.target)
    step = inline(step, keep=products)
    differenced = {t.source for _, t in step.terms() if t.has(Stencil) and not t.has(Sparse)}
    return inline(step, keep=products & differenced)


def _sampled(step: Step) -> set[str]:
    """The values that are needed only at the steps that a gradient samples."""
    sampled = set()
    for update in reversed(step.updates):
        reads = [(u.target, term.lag) for u, term in step.terms() if term.source == update.target]
        serves_those = all(reader in sampled and not lag for reader, lag in reads)
        if update.role in (Role.HISTORY, Role.SUM) or (
            update.role is Role.TEMPORARY and serves_those
        ):
            sampled.add(update.target)
    return sampled


def _dense(update: Update, step: Step, sampled: bool) -> Iterator[Statement]:
    """An update's terms without sparse factors, as one statement for each place."""
    strips = {other.target: other.strip for other in step.updates}
    by_place: dict[int | None, list[Term]] = {update.strip: []}
    for term in update.terms:
        if term.has(Sparse):
            continue
        # A memory variable is zero outside its strips, so reading it takes no loops of its own.
        anywhere = strips[term.source] == term.strip and not term.has(Stencil)
        by_place.setdefault(update.strip if anywhere else term.strip, []).append(term)
    for place, terms in by_place.items():
        yield Statement(update.target, tuple(terms), place != update.strip, place, sampled)


def _in_sweeps(statements: Iterable[Statement | Scatter]) -> Iterator[Statement | Scatter]:
    """The statements, with a new sweep wherever one clashes with another of the present sweep."""
    sweep = 0
    members: list[Statement] = []
    for new in statements:
        if isinstance(new, Scatter):
            yield new
            continue
        if any(new.differences(old.target) or old.differences(new.target) for old in members):
            sweep += 1
            members = []
        members.append(new)
        yield new._replace(sweep=sweep)


def _identifier(label: str) -> str:
    """A label in ASCII, with Greek letters spelled out: "δ c #3" becomes "d_c3"."""
    label = label.replace(CHANGE, "d ").replace(" #", "").replace(" -", " m")
    name = re.sub(r"\W+", "_", spelled_out(label)).strip("_")
    return name if name[:1].isalpha() else f"u_{name}"
