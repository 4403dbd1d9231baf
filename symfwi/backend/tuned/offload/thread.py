"""Write the C for what one launch does on one cell.

A thread keeps the values that it changes in registers, and stores them last. So the compiler is
free to start all loads at once, and to work out each stencil only once for all blocks.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

from symfwi.backend.devices.launching import braced
from symfwi.backend.tuned import tables
from symfwi.backend.tuned.codegen.names import AXIS_LETTERS, Names
from symfwi.backend.tuned.offload import records
from symfwi.backend.tuned.program import HISTORY, INPUT, STATE, Program, Statement, strip_axis
from symfwi.discrete import stencils
from symfwi.discrete.step import TOP, Cycle, Factor, Kind, Neighbour, Scale, Stencil, Term

# Conditions in C, all of which must hold.
Guard = frozenset[str]
# How far a cell lies from the thread's own, along each axis.
Offsets = tuple[int, ...]


class Thread:
    """The statements of one launch, in terms of the variables that `source` declares for a cell.

    Args:
        program: The step.
        blocks: The launch's statements, in groups that act in the same cells.
        lists: All sparse statements on cells, in the order of their lists.
    """

    def __init__(
        self, program: Program, blocks: Sequence[Sequence[Statement]], lists: Sequence[Statement]
    ) -> None:
        self._program = program
        self._blocks = blocks
        self._lists = lists
        self._letters = AXIS_LETTERS[program.ndim]
        self._here = (0,) * program.ndim
        self._names = Names()
        # An element of a mesh has more values than a thread has registers.
        targets = [] if program.on_mesh else [s.target for block in blocks for s in block]
        self._registers = {target: self._names.new(target) for target in dict.fromkeys(targets)}
        # For each of those, the guards under which it is needed from memory, assigned and changed.
        self._loaded: dict[str, set[Guard]] = defaultdict(set)
        self._assigned: dict[str, set[Guard]] = defaultdict(set)
        self._changed: dict[str, set[Guard]] = defaultdict(set)
        # The block that is being written.
        self._guard = Guard()
        self._zone: int | None = None
        self._lines: list[str] = []
        self._known: dict[object, str] = {}

    def code(self) -> str:
        """The loads, the blocks and the stores."""
        blocks = [self._block(block) for block in self._blocks]
        loads = []
        stores = []
        for value, register in self._registers.items():
            cell = self._cell(value, 0, self._here)
            needed, changed = _any_of(self._loaded[value]), _any_of(self._changed[value])
            start = {"0": "0", "1": cell}.get(needed, f"{needed} ? {cell} : 0")
            loads.append(f"real {register} = {start};")
            stores.append(("" if changed == "1" else f"if ({changed}) ") + f"{cell} = {register};")
        return "\n".join(loads + blocks + stores)

    def _block(self, statements: Sequence[Statement]) -> str:
        self._guard = self._guard_of(statements[0])
        self._zone = statements[0].zone
        self._lines = []
        self._known = {}
        for statement in statements:
            self._write(statement)
        head = f"if ({_any_of([self._guard])})" if self._guard else "/* In every cell. */"
        return braced(head, "\n".join(self._lines))

    def _guard_of(self, statement: Statement) -> Guard:
        conditions = {HISTORY} if statement.sampled else set()
        strip = statement.strip
        if statement.sparse:
            conditions.add("place")
            strip = strip_axis(self._program.homes[statement.target].arena)
        elif self._program.on_mesh:
            conditions.add(f"IN_ZONE({statement.zone or 0})")
        if strip is not None:
            conditions.add("on_top" if strip == TOP else f"in_{self._letters[strip]}_strip")
        return Guard(conditions)

    def _write(self, statement: Statement) -> None:
        name = statement.target
        target = self._registers.get(name) or self._cell(name, 0, self._here)
        if statement.sparse:
            start = f"place + {self._lists.index(statement)}"
            line = gather(self._program, statement, target, start, records.CELL_ENTRIES)
        else:
            value = self._sum(statement.terms, self._here)
            line = f"{target} {'=' if statement.assigns else '+='} {value};"
        self._lines.append(line)
        if statement.assigns:
            self._assigned[name].add(self._guard)
        else:
            self._need(name)
        self._changed[name].add(self._guard)

    def _need(self, value: str) -> None:
        """Note that this block reads a register, which it must load unless it was assigned."""
        if not any(guard <= self._guard for guard in self._assigned[value]):
            self._loaded[value].add(self._guard)

    def _sum(self, terms: Iterable[Term], at: Offsets) -> str:
        """Terms added up. Those with the same outer factor share it."""
        groups: dict[Factor, list[Term]] = defaultdict(list)
        text = ""
        for term in terms:
            if term.factors:
                groups[term.factors[0]].append(term)
            else:
                text += _signed(term.weight, self._read(term.source, term.lag, at))
        for factor, group in groups.items():
            weight = group[0].weight
            inner = [Term(t.source, t.factors[1:], t.weight / weight, t.lag) for t in group]
            if isinstance(factor, Stencil):
                text += _signed(weight, self._stencil(factor, inner, at))
            elif not isinstance(factor, Neighbour):
                text += _signed(weight, f"{self._scale(factor, at)} * {self._bracket(inner, at)}")
            elif factor.other == 0:
                # The terms for all faces of a neighbour are one read, through that of its first.
                text += "".join(_signed(term.weight, self._beyond(factor, term)) for term in group)
        return _trimmed(text)

    def _bracket(self, terms: Sequence[Term], at: Offsets) -> str:
        """A sum as one operand."""
        is_bare = len(terms) == 1 and terms[0].weight == 1 and not terms[0].factors
        return self._sum(terms, at) if is_bare else f"({self._sum(terms, at)})"

    def _stencil(self, stencil: Stencil, terms: list[Term], at: Offsets) -> str:
        key = stencil, tuple(terms), at
        if key not in self._known:
            by_weight: dict[int, str] = defaultdict(str)
            for offset, sign, k in stencil.taps:
                tap = tuple(n + offset * (axis == stencil.axis) for axis, n in enumerate(at))
                by_weight[k] += _signed(sign, self._bracket(terms, tap))
            products = [f"({_trimmed(taps)})" for taps in by_weight.values()]
            if stencil.name != stencils.SHIFT:
                weights = [self._constant(stencil.name, k) for k in by_weight]
                products = [f"{weight} * {taps}" for weight, taps in zip(weights, products)]
            label = f"d{self._letters[stencil.axis]} {terms[0].source}"
            self._define(key, label, " + ".join(products))
        return self._known[key]

    def _scale(self, scale: Factor, at: Offsets) -> str:
        if isinstance(scale, Cycle):
            *others, last = map(_number, scale.values)
            turn = f"phase % {len(scale.values)}"
            return f"({''.join(f'{turn} == {k} ? {v} : ' for k, v in enumerate(others))}{last})"
        assert isinstance(scale, Scale)
        if scale.kind is Kind.CONSTANT:
            return self._constant(scale.name)
        if scale.kind is Kind.HISTORY:
            return self._read(scale.name, 0, at)
        which = self._program.scales[scale.kind].index(scale.name)
        if scale.kind is Kind.PROFILE:
            position = f"{self._letters[scale.axis]}{_signed(at[scale.axis])}"
            return f"{tables.PROFILES}[{which} * run->{tables.PROFILES}_row + {position}]"
        return f"{tables.MEDIUM}[{which} * {STATE}_plane{self._shift(STATE, at)}]"

    def _constant(self, name: str, k: int = 0) -> str:
        return f"{tables.CONSTANTS}[{tables.constant_slots(self._program)[name] + k}]"

    def _read(self, value: str, lag: int, at: Offsets) -> str:
        """A value as it was some steps ago."""
        program = self._program
        if value in self._registers and lag % program.homes[value].depth == 0:
            assert at == self._here, "Another thread of the launch writes that cell."
            self._need(value)
            return self._registers[value]
        if not program.on_mesh:
            return self._cell(value, lag, at)
        if (value, lag) not in self._known:
            if value in program.local:
                terms = (t for t in program.local[value] if t.zone in (None, self._zone))
                expression = self._sum([term.delayed(lag) for term in terms], at)
            else:
                expression = self._cell(value, lag, at)
            self._define((value, lag), value, expression)
        return self._known[value, lag]

    def _beyond(self, neighbour: Neighbour, term: Term) -> str:
        """A term's source in the element beyond a face."""
        element = f"{tables.NEIGHBOURS}[{neighbour.face} * (int64_t) x_length + cell]"
        return f"all_{STATE}[{self._plane(term.source, term.lag)} + {element}]"

    def _cell(self, value: str, lag: int, at: Offsets) -> str:
        arena = self._program.homes[value].arena
        pointer = "saved" if arena == HISTORY else arena
        return f"{pointer}[{self._plane(value, lag)}{self._shift(arena, at)}]"

    def _plane(self, value: str, lag: int) -> str:
        """Where in its arena the plane starts that holds a value as it was some steps ago."""
        home = self._program.homes[value]
        turn = f"({home.first} + (phase + {-lag % home.depth}) % {home.depth})"
        return f"{turn if home.depth > 1 else home.first} * {home.arena}_plane"

    def _shift(self, arena: str, at: Offsets) -> str:
        strides = [f"{arena}_{letter}" for letter in self._letters[:-1]]
        outer = (f"{_signed(n)} * {stride}" for n, stride in zip(at, strides) if n)
        return "".join(outer) + _signed(at[-1])

    def _define(self, key: object, label: str, expression: str) -> None:
        self._known[key] = self._names.new(label)
        self._lines.append(f"const real {self._known[key]} = {expression};")


def gather(program: Program, statement: Statement, total: str, start: str, width: int) -> str:
    """The loop that adds a sparse statement's entries to a total, from a place in `starts`."""
    arena = program.homes[statement.terms[0].source].arena
    source = INPUT if arena == INPUT else f"all_{arena}"
    products = " + ".join(f"ENTRY({source}, e + {k})" for k in range(width))
    ends = f"int e = starts[{start}], stop = starts[{start} + 1]"
    return f"for ({ends}; e < stop; e += {width})\n  {total} += {products};"


def _any_of(guards: Iterable[Guard]) -> str:
    """The condition that one of some guards holds."""
    guards = set(guards)
    needed = [guard for guard in guards if not any(other < guard for other in guards)]
    alls = sorted(" && ".join(sorted(guard)) or "1" for guard in needed)
    return " || ".join(f"({c})" if "&&" in c and len(alls) > 1 else c for c in alls) or "0"


def _signed(weight: float, value: str = "") -> str:
    """What adds a multiple of a value to a sum, or else a whole number."""
    sign = " - " if weight < 0 else " + "
    if not value:
        return f"{sign}{abs(weight)}" if weight else ""
    return sign + (value if abs(weight) == 1 else f"{_number(abs(weight))} * {value}")


def _trimmed(total: str) -> str:
    return total.removeprefix(" + ").strip() or "0"


def _number(value: float) -> str:
    return f"(real) {float(value)!r}"
