"""Staggered leapfrog for any system.

States advance in two stages, half a step apart, each driven by the other. Terms without a
derivative inside one block are integrated by the trapezoidal rule. Such terms between blocks of one
stage are split off into two half steps in opposite orders, which keeps the scheme time-symmetric.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp

from symfwi.discrete.absorbing import profile
from symfwi.discrete.blocks import Block, Dynamics, arrange
from symfwi.discrete.boundaries import OPEN, Faces
from symfwi.discrete.coefficients import STEP, Coefficients
from symfwi.discrete.constraints import constrain
from symfwi.discrete.matrices import Planes, Recipe
from symfwi.discrete.operators import Column, Operators
from symfwi.discrete.step import Role, Sparse, Step, Term, Update
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.staggering import NODE, half_axes
from symfwi.symbolic.system import System

INPUT, OUTPUT = "#input", "#output"


@dataclass(frozen=True)
class Port:
    """Where a source enters a step: a value, the source's coefficient there, and the stage.

    `state` is the stored state that the value leads to. With `planes`, the source enters in their
    cells alone.
    """

    value: str
    state: str
    coefficient: sp.Expr
    stage: int
    planes: Planes | None = None


@dataclass(frozen=True)
class Scheme:
    """A discretised system.

    In step n, stage 0 reads sources at time n and ends at n + 1/2; stage 1 reads them at n + 1/2
    and ends at n + 1. `cycle` is the undamped coupling from stage 1 to stage 0 and back, whose
    spectral radius bounds the time step, and `couplings` are the coefficients that are split off.
    """

    step: Step
    cycle: Step
    couplings: tuple[sp.Expr, ...]
    ports: Mapping[str, tuple[Port, ...]]
    recipes: Mapping[str, Recipe]
    coefficients: Coefficients
    dynamics: Dynamics
    faces: Faces


def inlet(value: str) -> Sparse:
    """The matrix from the rows of the input series to the cells of a value."""
    return Sparse(f"into {value}")


def outlet(field: str) -> Sparse:
    """The matrix from the cells of a field to the rows of the output series."""
    return Sparse(f"from {field}")


def leapfrog(system: System, faces: Faces, radius: int, *, sponge: bool) -> Scheme:
    """Discretise a system. With `sponge`, the states themselves are damped in the layers."""
    compact = faces.ground is None and all(layer.kappa == 1 for layer in faces.layers)
    dynamics = arrange(_in_steps(system._rates), system._staggering, compact=compact)
    graph = Coefficients()
    builder = _Builder(Operators(dynamics, faces, radius, graph, constrain), sponge)
    step = builder.build()
    unbounded = replace(faces, sides=((OPEN, OPEN),) * len(faces.sides))
    bare = Operators(dynamics, unbounded, radius, graph, constrain)
    bare.recipes = builder.operators.recipes
    cycle, couplings = _cycle(bare)
    recipes = {name: recipe for recipe, name in builder.operators.recipes.items()}
    ports = {field: tuple(found) for field, found in builder.ports.items()}
    return Scheme(step, cycle, couplings, ports, recipes, graph, dynamics, faces)


def _parts(dynamics: Dynamics, block: Block) -> tuple[list[int], dict[int, int], list[int]]:
    """A block's inputs: from the other stage, its own states by row, and the rest of its stage."""
    driving, own, beside = [], {}, []
    for k, source in enumerate(block.inputs):
        operand = source.atoms[0][1].operand
        if source.degree or dynamics.stages[operand] != block.stage:
            driving.append(k)
        elif operand in block.names:
            own[block.names.index(operand)] = k
        else:
            beside.append(k)
    return driving, own, beside


def _in_steps(rates: Rates) -> Rates:
    """Measure each time derivative per step, so that it is no larger than its field."""
    unit = {s: STEP if s in rates.derivative.values() else sp.S.One for s in rates.terms}
    return replace(
        rates,
        terms={
            s: tuple(t.times(unit[s] / unit[t.field]) for t in terms)
            for s, terms in rates.terms.items()
        },
        forcing={f: {s: unit[s] * c for s, c in row.items()} for f, row in rates.forcing.items()},
    )


class _Builder:
    def __init__(self, operators: Operators, sponge: bool) -> None:
        self.operators, self.dynamics, self.sponge = operators, operators.dynamics, sponge
        self.ports: dict[str, list[Port]] = {field: [] for field in self.dynamics.forcing}
        self.current: dict[str, Term] = {}
        # A rate that its field follows within the step is their difference, and needs no array.
        self.differences = {
            rate: state
            for state, rate in self.dynamics.rate_of.items()
            if (self.dynamics.stages[rate], self.dynamics.stages[state]) == (0, 1)
        }

    def build(self) -> Step:
        dynamics, operators = self.dynamics, self.operators
        for stage in (0, 1):
            blocks = [block for block in dynamics.rates if block.stage == stage]
            blocks.sort(key=lambda block: block.place != NODE)
            split = [block for block in blocks if _parts(dynamics, block)[2]]
            self.current.update({name: self._previous(name) for b in blocks for name in b.names})
            for block in split:
                self._couple(block, last=False)
            for block in blocks:
                self._advance(block, last=block not in split)
            for block in reversed(split):
                self._couple(block, last=True)

        fed = {port.value for ports in self.ports.values() for port in ports}
        updates = [
            replace(u, terms=(*u.terms, Term(INPUT, (inlet(u.target),)))) if u.target in fed else u
            for u in operators.updates
        ]
        taps = tuple(Term(field, (outlet(field),)) for field in dynamics.forcing)
        ends = Update(INPUT, (), Role.SERIES), Update(OUTPUT, taps, Role.SERIES)
        return Step(len(operators.faces.sides), (ends[0], *updates, ends[1]))

    def _read(self, state: str) -> Term:
        return self.current.get(state, Term(state, lag=1))

    def _previous(self, state: str) -> Term:
        """A state as the last step left it, damped by the sponge."""
        term = Term(state, lag=1)
        if state in self.differences:
            field = self.differences[state]
            earlier = self._damped(Term(field, lag=2, weight=-1), state)
            term = self.operators.define(f"old {state}", [Term(field, lag=1), earlier])
        if self.sponge:
            term = self.operators.define(f"damped {state}", [self._damped(term, state)])
        return term

    def _damped(self, term: Term, state: str) -> Term:
        faces, halves = self.operators.faces, half_axes(self.dynamics.places[state])
        axes = [a for a in range(len(faces.sides)) if self.sponge and faces.absorbs(a)]
        return term.then(*(profile("sponge", axis, axis in halves) for axis in axes))

    def _assign(self, block: Block, rows: Mapping[int, list[Term]], last: bool) -> None:
        for row, terms in rows.items():
            state = block.names[row]
            if last and state not in self.differences:
                self.operators.updates.append(Update(state, tuple(terms), Role.STATE))
                self.current[state] = Term(state)
            else:
                self.current[state] = self.operators.define(state, terms)

    def _couple(self, block: Block, last: bool) -> None:
        """Half a step of the terms between this block and the others of its stage."""
        columns = self.operators.columns(block, _parts(self.dynamics, block)[2], self._read)
        columns = [replace(c, entries=tuple(STEP / 2 * e for e in c.entries)) for c in columns]
        rows = {
            row: [self.current[name], *self.operators.combination(columns, row)]
            for row, name in enumerate(block.names)
        }
        self._assign(block, rows, last)

    def _advance(self, block: Block, last: bool) -> None:
        dynamics, operators, size = self.dynamics, self.operators, len(block.names)
        driving, own, _ = _parts(dynamics, block)
        half = sp.zeros(size)
        for i, j in itertools.product(range(size), own):
            half[i, j] = STEP / 2 * operators.averaged(block, block.matrix[i][own[j]])
        solve = (sp.eye(size) - half).LUsolve(sp.eye(size), iszerofunc=lambda entry: entry == 0)

        def stepped(entries: list[sp.Expr]) -> tuple[sp.Expr, ...]:
            return tuple(solve * sp.Matrix([STEP * entry for entry in entries]))

        carried = 2 * solve - sp.eye(size)
        columns = [Column(self.current[n], tuple(carried[:, k])) for k, n in enumerate(block.names)]
        columns += [
            replace(column, entries=stepped(list(column.entries)))
            for column in operators.columns(block, driving, self._read)
        ]
        sources = {
            field: stepped(
                [
                    operators.averaged(block, weights.get(name, sp.S.Zero))
                    * operators.mask(name, weighted=True)
                    for name in block.names
                ]
            )
            for field, weights in dynamics.forcing.items()
            if not weights.keys().isdisjoint(block.names)
        }
        columns, corrections = constrain(operators, block, columns, list(sources.values()))

        # A state goes before those whose old values it reads, so that all can change in place.
        order = sorted(range(size), key=lambda row: -sum(c != 0 for c in carried[row, :]))
        self._assign(block, {row: operators.combination(columns, row) for row in order}, last)
        for k, (field, entries) in enumerate(sources.items()):
            named = operators.coefficients.named
            ports = [
                Port(self.current[n].source, self.differences.get(n, n), named(entry), block.stage)
                for n, entry in zip(block.names, entries)
            ]
            ports += [
                Port(c.value, "", named(c.entries[k]), block.stage, c.planes) for c in corrections
            ]
            self.ports[field] += [port for port in ports if port.coefficient != 0]


def _cycle(operators: Operators) -> tuple[Step, tuple[sp.Expr, ...]]:
    dynamics, couplings = operators.dynamics, []
    for stage in (0, 1):
        for block in (block for block in dynamics.rates if block.stage == stage):
            driving, _, beside = _parts(dynamics, block)
            columns = operators.columns(block, driving, lambda s: Term(s, lag=dynamics.stages[s]))
            for row, name in enumerate(block.names):
                terms = tuple(operators.combination(columns, row))
                operators.updates.append(Update(name, terms, Role.STATE))
            couplings += [
                (name, block.inputs[k].atoms[0][1].operand, row[k])
                for k in beside
                for name, row in zip(block.names, block.matrix)
            ]
    rates = [a * b for f, g, a in couplings for h, k, b in couplings if (f, g) == (k, h)]
    return Step(len(operators.faces.sides), tuple(operators.updates)), tuple(rates)
