"""Arrange a system's terms into blocks: values at one place that share their inputs."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from symfwi.symbolic.rates import Rates
from symfwi.symbolic.staggering import Place, Staggering, moved
from symfwi.symbolic.terms import Term


@dataclass(frozen=True)
class Atom:
    """A value, or its derivative of degree 1 or 2 along an axis."""

    operand: str
    axis: int = -1
    degree: int = 0


@dataclass(frozen=True)
class Input:
    """A fixed combination of atoms of one degree, such as a divergence, and where it lives."""

    atoms: tuple[tuple[float, Atom], ...]
    place: Place

    @property
    def degree(self) -> int:
        return self.atoms[0][1].degree


@dataclass(frozen=True)
class Block:
    """Rates of states, or fluxes, as `matrix @ inputs` with coefficients given on the nodes.

    `principal` is the coefficient that carries waves through the block.
    """

    names: tuple[str, ...]
    place: Place
    stage: int
    inputs: tuple[Input, ...]
    matrix: tuple[tuple[sp.Expr, ...], ...]
    principal: sp.Expr


@dataclass(frozen=True)
class Dynamics:
    """A system in blocks. A flux is whatever stands inside a derivative and is not a bare state.

    `fields` gives the user's field behind each state, `rate_of` the state that is a second-order
    state's time derivative, and `like` the atoms from which a flux inherits its symmetry.
    """

    rates: tuple[Block, ...]
    fluxes: tuple[Block, ...]
    places: Mapping[str, Place]
    stages: Mapping[str, int]
    fields: Mapping[str, str]
    rate_of: Mapping[str, str]
    forcing: Mapping[str, Mapping[str, sp.Expr]]
    like: Mapping[str, tuple[Atom, ...]]


# The coefficient of each atom in one value, and whether that coupling is mutual.
_Row = dict[Atom, tuple[sp.Expr, bool]]


def arrange(rates: Rates, staggering: Staggering, *, compact: bool) -> Dynamics:
    """The blocks of a system. `compact` allows three-point-based second derivatives."""
    fields = {state: state for state in rates.terms} | {s: f for f, s in rates.derivative.items()}
    if not staggering.alternates:
        fields |= {_twin(state): field for state, field in fields.items()}
        rates, staggering = _doubled(rates, staggering)
    compact = compact and all(
        len(set(t.axes)) == 1 and len(t.axes) == 2 and sp.Mul(*t.coefficients[1:]).is_number
        for terms in rates.terms.values()
        for t in terms
        if t.axes
    )
    places, stages = dict(staggering.places), dict(staggering.stages)
    fluxes: dict[str, _Row] = {}

    def row_of(terms: Sequence[tuple[Term, bool]], place: Place, stage: int) -> _Row:
        row: _Row = {}
        nested: dict[tuple[sp.Expr, int], list[tuple[Term, bool]]] = {}
        entries = []
        for term, mutual in terms:
            bare = sp.Mul(*term.coefficients[1:]).is_number
            if bare and (len(term.axes) < 2 or compact):
                atom = Atom(term.field, (*term.axes, -1)[0], len(term.axes))
                entries.append((atom, term.product, mutual))
            else:
                number, outer = term.coefficients[0].as_coeff_Mul()
                inner = Term(term.field, 0, term.axes[1:], term.coefficients[1:]).times(number)
                nested.setdefault((outer, term.axes[0]), []).append((inner, mutual))
        for (outer, axis), inside in nested.items():
            name, sign = flux(inside, moved(place, [axis]), stage)
            entries.append((Atom(name, axis, 1), sign * outer, any(m for _, m in inside)))
        for atom, coefficient, mutual in entries:
            before, was_mutual = row.get(atom, (sp.S.Zero, False))
            row[atom] = (before + coefficient, mutual or was_mutual)
        return row

    def flux(terms: Sequence[tuple[Term, bool]], place: Place, stage: int) -> tuple[str, int]:
        row = row_of(terms, place, stage)
        for name, other in fluxes.items():
            for sign in (1, -1):
                alike = {a: c for a, (c, _) in other.items()} == {
                    a: sign * c for a, (c, _) in row.items()
                }
                if alike and (places[name], stages[name]) == (place, stage):
                    return name, sign
        name = f"flux #{len(fluxes)}"
        fluxes[name], places[name], stages[name] = row, place, stage
        return name, 1

    rows = {
        state: row_of([(t, rates.is_mutual(state, t)) for t in terms], places[state], stages[state])
        for state, terms in rates.terms.items()
    }
    return Dynamics(
        rates=_blocks(rows, places, stages),
        fluxes=_blocks(fluxes, places, stages),
        places=places,
        stages=stages,
        fields=fields,
        rate_of=rates.derivative,
        forcing=rates.forcing,
        like={name: tuple(row) for name, row in fluxes.items()},
    )


def _blocks(
    rows: Mapping[str, _Row], places: Mapping[str, Place], stages: Mapping[str, int]
) -> tuple[Block, ...]:
    groups: list[list[str]] = []
    for name, row in rows.items():
        linked = [
            group
            for group in groups
            if (places[group[0]], stages[group[0]]) == (places[name], stages[name])
            and any(
                row.keys() & rows[other].keys() or Atom(other) in row or Atom(name) in rows[other]
                for other in group
            )
        ]
        groups = [g for g in groups if g not in linked] + [[*itertools.chain(*linked), name]]
    order = list(rows).index
    groups = sorted((sorted(group, key=order) for group in groups), key=lambda g: order(g[0]))
    return tuple(_block(group, rows, places, stages) for group in groups)


def _block(
    names: list[str],
    rows: Mapping[str, _Row],
    places: Mapping[str, Place],
    stages: Mapping[str, int],
) -> Block:
    """Merge atoms whose coefficients are proportional in every row into one input."""
    place = places[names[0]]
    merged: dict[tuple, list[tuple[float, Atom]]] = {}
    numbers: dict[tuple, sp.Expr] = {}
    candidates = []
    for atom in sorted({atom for name in names for atom in rows[name]}, key=_atom_order):
        column = [rows[name].get(atom, (sp.S.Zero,))[0] for name in names]
        if not any(entry != 0 for entry in column):
            continue
        lead = next(entry for entry in column if entry != 0).as_coeff_Mul()[0]
        home = moved(places[atom.operand], [atom.axis] * atom.degree)
        key = (tuple(entry / lead for entry in column), home, atom.degree or atom)
        merged.setdefault(key, []).append((float(lead / numbers.setdefault(key, lead)), atom))
        if atom.degree and home == place:
            candidates += [rows[name][atom] for name in names if atom in rows[name]]
    if not candidates and names[0].startswith("flux #"):
        candidates = [
            entry for atom, entry in rows[names[0]].items() if places[atom.operand] == place
        ]
    principal = max(candidates, key=lambda entry: entry[1], default=(sp.S.One, False))[0]
    return Block(
        names=tuple(names),
        place=place,
        stage=stages[names[0]],
        inputs=tuple(Input(tuple(atoms), key[1]) for key, atoms in merged.items()),
        matrix=tuple(tuple(numbers[key] * key[0][i] for key in merged) for i in range(len(names))),
        principal=principal.as_coeff_Mul()[1],
    )


def _atom_order(atom: Atom) -> tuple[int, int, str]:
    return -atom.degree, atom.axis, atom.operand


def _twin(state: str) -> str:
    return f"{state} #twin"


def _doubled(rates: Rates, staggering: Staggering) -> tuple[Rates, Staggering]:
    """Two copies of a system that drive each other: leapfrog without staggering in time."""
    stages = dict(staggering.stages) | {_twin(s): 1 - k for s, k in staggering.stages.items()}
    terms = {}
    for state, row in rates.terms.items():
        crosses = [
            stages[t.field] == stages[state] and (bool(t.axes) or rates.is_principal(state, t))
            for t in row
        ]
        for copy in (False, True):
            terms[_twin(state) if copy else state] = tuple(
                replace(t, field=_twin(t.field)) if cross != copy else t
                for t, cross in zip(row, crosses)
            )

    def both(mapping: Mapping) -> dict:
        return dict(mapping) | {_twin(state): value for state, value in mapping.items()}

    derivative = dict(rates.derivative) | {_twin(f): _twin(s) for f, s in rates.derivative.items()}
    forcing = {field: both(column) for field, column in rates.forcing.items()}
    return (
        Rates(terms, forcing, derivative, rates.mass, both(rates.levels)),
        Staggering(both(staggering.places), stages, alternates=True),
    )
