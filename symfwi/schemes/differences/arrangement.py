"""Arrange a system's terms into blocks."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from symfwi.schemes.differences.blocks import Atom, Block, Dynamics, Input
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.structure.staggering import Place, Staggering, moved
from symfwi.symbolic.terms import Term

_FLUX = "flux #"


class _Entry(NamedTuple):
    """An atom's coefficient in a value, and whether that value drives the atom's in turn."""

    coefficient: sp.Expr
    mutual: bool


_ABSENT = _Entry(sp.S.Zero, False)
# A rate or a flux, as a sum over atoms.
_Row = dict[Atom, _Entry]
# Terms, each with whether its coupling is mutual.
_Terms = Sequence[tuple[Term, bool]]


def arrange(rates: Rates, staggering: Staggering, *, compact: bool) -> Dynamics:
    """The blocks of a system.

    With `compact`, second derivatives take one stencil each and need no flux, if all of the
    system's derivatives are of the form c ∂x ∂x u.
    """
    fields = {state: state for state in rates.terms}
    fields |= {rate: field for field, rate in rates.derivative.items()}
    if not staggering.alternates:
        fields |= {_twin(state): field for state, field in fields.items()}
        rates, staggering = _doubled(rates, staggering)

    parser = _RowParser(staggering, compact and has_only_curvatures(rates))
    places = parser.places
    stages = parser.stages
    rows = {}
    for state, terms in rates.terms.items():
        marked = [(term, rates.is_mutual(state, term)) for term in terms]
        rows[state] = parser.row(marked, places[state], stages[state])

    return Dynamics(
        rates=tuple(
            replace(block, entangled=_is_entangled(block, rows, rates))
            for block in _blocks(rows, places, stages)
        ),
        fluxes=_blocks(parser.fluxes, places, stages),
        places=places,
        stages=stages,
        fields=fields,
        rate_of=rates.derivative,
        forcing=rates.forcing,
        like={name: tuple(row) for name, row in parser.fluxes.items()},
    )


class _RowParser:
    """Writes terms as sums over atoms, and names each flux that it meets inside a derivative."""

    def __init__(self, staggering: Staggering, compact: bool) -> None:
        self.places = dict(staggering.places)
        self.stages = dict(staggering.stages)
        self.fluxes: dict[str, _Row] = {}
        self._compact = compact

    def row(self, terms: _Terms, place: Place, stage: int) -> _Row:
        row: _Row = {}
        # Terms with the same outer coefficient and outer derivative share a flux.
        nested: dict[tuple[sp.Expr, int], list[tuple[Term, bool]]] = {}
        for term, mutual in terms:
            if _is_bare(term) and (len(term.axes) < 2 or self._compact):
                axis = term.axes[0] if term.axes else -1
                _add(row, Atom(term.field, axis, len(term.axes)), term.product, mutual)
            else:
                number, outer = term.coefficients[0].as_coeff_Mul()
                inner = Term(term.field, 0, term.axes[1:], term.coefficients[1:]).times(number)
                nested.setdefault((outer, term.axes[0]), []).append((inner, mutual))

        for (outer, axis), inside in nested.items():
            name, sign = self._flux(inside, moved(place, [axis]), stage)
            _add(row, Atom(name, axis, 1), sign * outer, any(mutual for _, mutual in inside))
        return row

    def _flux(self, terms: _Terms, place: Place, stage: int) -> tuple[str, int]:
        """The name of the flux that equals some terms up to a sign, and that sign."""
        row = self.row(terms, place, stage)
        for name, other in self.fluxes.items():
            if (self.places[name], self.stages[name]) != (place, stage):
                continue
            for sign in (1, -1):
                if _coefficients(other) == _coefficients(row, sign):
                    return name, sign

        name = f"{_FLUX}{len(self.fluxes)}"
        self.fluxes[name] = row
        self.places[name] = place
        self.stages[name] = stage
        return name, 1


def _add(row: _Row, atom: Atom, coefficient: sp.Expr, mutual: bool) -> None:
    before = row.get(atom, _ABSENT)
    row[atom] = _Entry(before.coefficient + coefficient, mutual or before.mutual)


def _coefficients(row: _Row, sign: int = 1) -> dict[Atom, sp.Expr]:
    return {atom: sign * entry.coefficient for atom, entry in row.items()}


def _is_bare(term: Term) -> bool:
    """Whether no parameter stands inside a term's derivatives."""
    return bool(sp.Mul(*term.coefficients[1:]).is_number)


def has_only_curvatures(rates: Rates) -> bool:
    """Whether every derivative in space is a second one, of a bare state along a single axis."""
    terms = itertools.chain(*rates.terms.values())
    derivatives = [term for term in terms if term.axes]
    return all(term.axes == (term.axes[0],) * 2 and _is_bare(term) for term in derivatives)


def _blocks(
    rows: Mapping[str, _Row], places: Mapping[str, Place], stages: Mapping[str, int]
) -> tuple[Block, ...]:
    """Group the values of one place and stage that share an atom or read each other."""

    def linked(name: str, other: str) -> bool:
        if (places[name], stages[name]) != (places[other], stages[other]):
            return False
        share_an_atom = not rows[name].keys().isdisjoint(rows[other])
        return share_an_atom or Atom(other) in rows[name] or Atom(name) in rows[other]

    groups: list[list[str]] = []
    for name in rows:
        joined = [name]
        apart = []
        for group in groups:
            if any(linked(name, other) for other in group):
                joined += group
            else:
                apart.append(group)
        groups = [*apart, joined]

    position = list(rows).index
    groups = [sorted(group, key=position) for group in groups]
    groups.sort(key=lambda group: position(group[0]))
    return tuple(_block(group, rows, places, stages) for group in groups)


def _is_entangled(block: Block, rows: Mapping[str, _Row], rates: Rates) -> bool:
    for name, other in itertools.combinations(block.names, 2):
        share_a_source = any({name, other} <= column.keys() for column in rates.forcing.values())
        if share_a_source or (Atom(other) in rows[name] and Atom(name) in rows[other]):
            return True
    return False


class _Likeness(NamedTuple):
    """What the atoms of one input have in common. A value without a derivative is like no other."""

    column: tuple[sp.Expr, ...]
    place: Place
    degree_or_value: int | Atom


def _block(
    names: list[str],
    rows: Mapping[str, _Row],
    places: Mapping[str, Place],
    stages: Mapping[str, int],
) -> Block:
    """The block of some values. Atoms whose columns are proportional merge into one input."""
    place = places[names[0]]
    atoms: set[Atom] = set().union(*(rows[name] for name in names))
    inputs: dict[_Likeness, list[tuple[float, Atom]]] = {}
    # The number in the column of each input's first atom, which so gets the weight 1.
    scales: dict[_Likeness, sp.Expr] = {}
    carriers: list[_Entry] = []
    for atom in sorted(atoms, key=_atom_order):
        column = [rows[name].get(atom, _ABSENT).coefficient for name in names]
        nonzero = [entry for entry in column if entry != 0]
        if not nonzero:
            continue
        number, _ = nonzero[0].as_coeff_Mul()
        centre = moved(places[atom.operand], [atom.axis] * atom.degree)
        likeness = _Likeness(tuple(entry / number for entry in column), centre, atom.degree or atom)
        scale = scales.setdefault(likeness, number)
        inputs.setdefault(likeness, []).append((float(number / scale), atom))
        if atom.degree and centre == place:
            carriers += [rows[name][atom] for name in names if atom in rows[name]]

    if not carriers and names[0].startswith(_FLUX):
        first_row = rows[names[0]]
        carriers = [entry for atom, entry in first_row.items() if places[atom.operand] == place]
    carrier = max(carriers, key=lambda entry: entry.mutual, default=_Entry(sp.S.One, False))
    _, principal = carrier.coefficient.as_coeff_Mul()

    matrix = []
    for row in range(len(names)):
        matrix.append(tuple(scale * likeness.column[row] for likeness, scale in scales.items()))
    return Block(
        names=tuple(names),
        place=place,
        stage=stages[names[0]],
        inputs=tuple(Input(tuple(merged), like.place) for like, merged in inputs.items()),
        matrix=tuple(matrix),
        principal=principal,
    )


def _atom_order(atom: Atom) -> tuple[int, int, str]:
    return -atom.degree, atom.axis, atom.operand


def _twin(state: str) -> str:
    return f"{state} #twin"


def _doubled(rates: Rates, staggering: Staggering) -> tuple[Rates, Staggering]:
    """Two copies of a system that drive each other: leapfrog without staggering in time."""
    stages = dict(staggering.stages)
    stages |= {_twin(state): 1 - stage for state, stage in staggering.stages.items()}
    terms = {}
    for state, row in rates.terms.items():
        of_state = []
        of_twin = []
        for term in row:
            from_twin = replace(term, field=_twin(term.field))
            same_stage = stages[term.field] == stages[state]
            crosses = same_stage and (bool(term.axes) or rates.is_principal(state, term))
            of_state.append(from_twin if crosses else term)
            of_twin.append(term if crosses else from_twin)
        terms[state] = tuple(of_state)
        terms[_twin(state)] = tuple(of_twin)

    derivative = dict(rates.derivative)
    derivative |= {_twin(field): _twin(rate) for field, rate in rates.derivative.items()}
    forcing = {field: _for_both(column) for field, column in rates.forcing.items()}
    return (
        Rates(terms, forcing, derivative, rates.mass, _for_both(rates.levels)),
        Staggering(_for_both(staggering.places), stages, alternates=True),
    )


def _for_both(by_state: Mapping) -> dict:
    return dict(by_state) | {_twin(state): value for state, value in by_state.items()}
