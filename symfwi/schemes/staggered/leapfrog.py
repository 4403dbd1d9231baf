"""Staggered leapfrog for any system.

States advance in two stages, half a step apart, each driven by the other. Terms without a
derivative inside one block are integrated by the trapezoidal rule. Such terms between blocks of one
stage are split off into two half steps in opposite orders, which keeps the scheme time-symmetric.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import sympy as sp

from symfwi.discrete.coefficients import STEP
from symfwi.discrete.discretisation import Clock, Discretisation, Port, Tables, connected, in_steps
from symfwi.discrete.layers import profile
from symfwi.discrete.step import Role, Step, Term, Update
from symfwi.schemes.differences.blocks import Block, Dynamics, arrange
from symfwi.schemes.differences.operators import Column, Operators
from symfwi.schemes.differences.probes import GridProbes
from symfwi.schemes.differences.stability import Coupling, leapfrog_step
from symfwi.schemes.protocol import Formulation
from symfwi.schemes.staggered.discretisation import StaggeredDifferences
from symfwi.schemes.staggered.operators import StaggeredOperators
from symfwi.symbolic.staggering import NODE, half_axes


def leapfrog(equations: Formulation, radius: int, tables: Tables) -> Discretisation:
    """Discretise a system, with stencils that reach `radius` cells to each side.

    In step n, stage 0 reads sources at time n and ends at n + 1/2; stage 1 reads them at n + 1/2
    and ends at n + 1.
    """
    faces = equations.faces
    dynamics = arrange(in_steps(equations.rates), equations.staggering, compact=faces.compact)
    operators = StaggeredOperators(dynamics, faces, radius, tables)
    builder = _Builder(operators, equations.damped)
    step, fields = builder.build(), dynamics.forcing
    cycle = _cycle(operators.unbounded())
    offsets = {field: (dynamics.stages[field] + 1) / 2 for field in fields}

    def sample(field: str, order: int) -> tuple[Term, float]:
        weights = ((-1) ** lag * math.comb(order, lag) for lag in range(order + 1))
        terms = [Term(field, weight=weight, lag=lag) for lag, weight in enumerate(weights)]
        return operators.define("probe", terms), offsets[field] - order / 2

    return StaggeredDifferences(
        step=step,
        clock=Clock((0.0,), offsets),
        parts={field: (field,) for field in fields},
        ports={field: tuple(found) for field, found in builder.ports.items()},
        tables=tables,
        probes=GridProbes(operators, sample, {name: time % 1 for name, time in offsets.items()}),
        dynamics=dynamics,
        step_limit=partial(leapfrog_step, cycle),
    )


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


class _Builder:
    def __init__(self, operators: Operators, damped: bool) -> None:
        self.operators, self.dynamics, self.damped = operators, operators.dynamics, damped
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

        return connected(operators.faces.ndim, operators.updates, self.ports)

    def _read(self, state: str) -> Term:
        return self.current.get(state, Term(state, lag=1))

    def _previous(self, state: str) -> Term:
        """A state as the last step left it, damped by the sponge."""
        term = Term(state, lag=1)
        if state in self.differences:
            field = self.differences[state]
            earlier = self._damped(Term(field, lag=2, weight=-1), state)
            term = self.operators.define(f"old {state}", [Term(field, lag=1), earlier])
        if self.damped:
            term = self.operators.define(f"damped {state}", [self._damped(term, state)])
        return term

    def _damped(self, term: Term, state: str) -> Term:
        faces, halves = self.operators.faces, half_axes(self.dynamics.places[state])
        axes = [a for a in range(faces.ndim) if self.damped and faces.absorbs(a)]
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
        sources = {field: stepped(row) for field, row in operators.sources(block).items()}
        columns, corrections = operators.constrain(block, columns, list(sources.values()))

        # A state goes before those whose old values it reads, so that all can change in place.
        order = sorted(range(size), key=lambda row: -sum(c != 0 for c in carried[row, :]))
        self._assign(block, {row: operators.combination(columns, row) for row in order}, last)
        for k, (field, entries) in enumerate(sources.items()):
            named = operators.coefficients.named
            ports = [
                Port(
                    self.current[n].source,
                    self.differences.get(n, n),
                    named(entry),
                    block.stage / 2,
                )
                for n, entry in zip(block.names, entries)
            ]
            ports += [
                Port(c.value, "", named(c.entries[k]), block.stage / 2, c.planes)
                for c in corrections
            ]
            self.ports[field] += [port for port in ports if port.coefficient != 0]


def _cycle(operators: Operators) -> Coupling:
    """The undamped coupling from stage 1 to stage 0 and back, and the rates that are split off."""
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
    states = tuple(name for name in dynamics.fields if dynamics.stages[name] == 1)
    return Coupling(operators, states, 1, tuple(rates))
