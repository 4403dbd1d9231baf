"""Staggered leapfrog for any system.

States advance in two stages, half a step apart, each driven by the other (Yee, 1966; Virieux,
1986). Terms without a derivative inside one block are integrated by the trapezoidal rule. Such
terms between blocks of one stage are split off into two half steps in opposite orders (Strang,
1968), which keeps the scheme time-symmetric.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import sympy as sp

from symfwi.discrete.coefficients import STEP
from symfwi.discrete.discretisation import Clock, Discretisation, Port, connected
from symfwi.discrete.layers import profile
from symfwi.discrete.step import Role, Step, Term, Update
from symfwi.schemes.differences.blocks import Block, Dynamics
from symfwi.schemes.differences.discretisation import Differences
from symfwi.schemes.differences.operators import Column, Correction, Operators
from symfwi.schemes.differences.probes import GridProbes
from symfwi.schemes.differences.stability import Coupling, leapfrog_step
from symfwi.symbolic.structure.staggering import NODE, half_axes


def leapfrog(kind: type[Differences], operators: Operators, *, damped: bool) -> Discretisation:
    """The discretisation that advances some operators' states. The arguments are `integrated`'s.

    In step n, stage 0 reads sources at time n and ends at n + 1/2; stage 1 reads them at n + 1/2
    and ends at n + 1.
    """
    dynamics = operators.dynamics
    writer = _StepWriter(operators, damped)
    step = writer.write()
    coupling = _coupling(operators.unbounded())
    fields = dynamics.forcing
    offsets = {field: (dynamics.stages[field] + 1) / 2 for field in fields}

    def sample(field: str, order: int) -> tuple[Term, float]:
        """The backward difference of a field, of some order."""
        weights = ((-1) ** lag * math.comb(order, lag) for lag in range(order + 1))
        terms = [Term(field, weight=weight, lag=lag) for lag, weight in enumerate(weights)]
        return operators.define("probe", terms), offsets[field] - order / 2

    return kind(
        step=step,
        clock=Clock((0.0,), offsets),
        parts={field: (field,) for field in fields},
        ports={field: tuple(ports) for field, ports in writer.ports.items()},
        tables=operators.tables,
        probes=GridProbes(operators, sample, {name: time % 1 for name, time in offsets.items()}),
        dynamics=dynamics,
        step_limit=partial(leapfrog_step, coupling),
    )


class _Inputs(NamedTuple):
    """The indices of a block's inputs, by the way in which they are integrated.

    Attributes:
        driving: Derivatives, and values from the other stage.
        trapezoidal: The block's own states, by their rows.
        split: The states of other blocks of its stage.
    """

    driving: list[int]
    trapezoidal: dict[int, int]
    split: list[int]


def _sorted_inputs(dynamics: Dynamics, block: Block) -> _Inputs:
    inputs = _Inputs([], {}, [])
    for index, source in enumerate(block.inputs):
        if source.degree or dynamics.stages[source.operand] != block.stage:
            inputs.driving.append(index)
        elif source.operand in block.names:
            inputs.trapezoidal[block.names.index(source.operand)] = index
        else:
            inputs.split.append(index)
    return inputs


class _StepWriter:
    """Writes the two stages of a step into some operators.

    Attributes:
        ports: Where the sources in each field enter the step.
        current: The term that reads each state's newest value.
        differences: The field of each rate that needs no array. A rate that its field follows
            within the step is the difference of that field's last two values.
    """

    def __init__(self, operators: Operators, damped: bool) -> None:
        self.operators = operators
        self.dynamics = operators.dynamics
        self.damped = damped
        self.ports: dict[str, list[Port]] = {field: [] for field in self.dynamics.forcing}
        self.current: dict[str, Term] = {}
        stages = self.dynamics.stages
        self.differences = {
            rate: state
            for state, rate in self.dynamics.rate_of.items()
            if stages[rate] == 0 and stages[state] == 1
        }

    def write(self) -> Step:
        for stage in (0, 1):
            self._write_stage(stage)
        return connected(self.operators.faces.ndim, self.operators.updates, self.ports)

    def _write_stage(self, stage: int) -> None:
        blocks = [block for block in self.dynamics.rates if block.stage == stage]
        # Blocks on the nodes go first, since walls correct derivatives there that others read.
        blocks.sort(key=lambda block: block.place != NODE)
        for block in blocks:
            for name in block.names:
                self.current[name] = self._previous(name)

        split = [block for block in blocks if _sorted_inputs(self.dynamics, block).split]
        for block in split:
            self._couple(block, last=False)
        for block in blocks:
            self._advance(block, last=block not in split)
        for block in reversed(split):
            self._couple(block, last=True)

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
        """A term times the sponge's factor for one step, at a state's place."""
        faces = self.operators.faces
        halves = half_axes(self.dynamics.places[state])
        axes = [axis for axis in range(faces.ndim) if self.damped and faces.absorbs(axis)]
        return term.then(*(profile("sponge", axis, axis in halves) for axis in axes))

    def _assign(self, block: Block, rows: Mapping[int, list[Term]], last: bool) -> None:
        """Give a block's states new values, which are stored if they are the step's `last`."""
        for row, terms in rows.items():
            state = block.names[row]
            if last and state not in self.differences:
                self.operators.updates.append(Update(state, tuple(terms), Role.STATE))
                self.current[state] = Term(state)
            else:
                self.current[state] = self.operators.define(state, terms)

    def _couple(self, block: Block, last: bool) -> None:
        """Half a step of the terms between this block and the others of its stage."""
        split = _sorted_inputs(self.dynamics, block).split
        columns = self.operators.columns(block, split, self._read)
        columns = [column.times(STEP / 2) for column in columns]
        rows = {
            row: [self.current[name], *self.operators.combination(columns, row)]
            for row, name in enumerate(block.names)
        }
        self._assign(block, rows, last)

    def _advance(self, block: Block, last: bool) -> None:
        """A whole step of a block's states u, with ∂t u = A u + f, by the trapezoidal rule:

            u ← (2 S - I) u + dt S f,        S = (I - dt A / 2)⁻¹

        f holds the driving inputs and the sources. Without A, that is u ← u + dt f.
        """
        operators = self.operators
        size = len(block.names)
        inputs = _sorted_inputs(self.dynamics, block)
        implicit = self._implicit_factor(block, inputs.trapezoidal)
        carried = 2 * implicit - sp.eye(size)

        def stepped(entries: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
            return tuple(implicit * sp.Matrix([STEP * entry for entry in entries]))

        columns = [
            Column(self.current[name], tuple(carried[:, index]))
            for index, name in enumerate(block.names)
        ]
        for column in operators.columns(block, inputs.driving, self._read):
            columns.append(replace(column, entries=stepped(column.entries)))
        sources = {field: stepped(entries) for field, entries in operators.sources(block).items()}
        columns, corrections = operators.constrain(block, columns, list(sources.values()))

        # A state goes before those whose old values it reads, so that all can change in place.
        order = sorted(range(size), key=lambda row: -sum(entry != 0 for entry in carried[row, :]))
        self._assign(block, {row: operators.combination(columns, row) for row in order}, last)
        self._add_ports(block, sources, corrections)

    def _implicit_factor(self, block: Block, trapezoidal: Mapping[int, int]) -> sp.Matrix:
        """The matrix S = (I - dt A / 2)⁻¹, where A couples a block's states among themselves."""
        size = len(block.names)
        half_step = sp.zeros(size)
        for row in range(size):
            for state, index in trapezoidal.items():
                rate = self.operators.averaged(block, block.matrix[row][index])
                half_step[row, state] = STEP / 2 * rate
        identity = sp.eye(size)
        return (identity - half_step).LUsolve(identity, iszerofunc=lambda entry: entry == 0)

    def _add_ports(
        self,
        block: Block,
        sources: Mapping[str, Sequence[sp.Expr]],
        corrections: Sequence[Correction],
    ) -> None:
        """Let sources enter the values that a block has just been given, and those on its walls."""
        named = self.operators.coefficients.named
        offset = block.stage / 2
        for index, (field, entries) in enumerate(sources.items()):
            ports = []
            for name, entry in zip(block.names, entries):
                stored = self.differences.get(name, name)
                ports.append(Port(self.current[name].source, stored, named(entry), offset))
            for wall in corrections:
                ports.append(Port(wall.value, "", named(wall.entries[index]), offset, wall.planes))
            self.ports[field] += [port for port in ports if port.coefficient != 0]


class _Link(NamedTuple):
    """A term that is split off: the rate of `target` has `coefficient` times `operand`."""

    target: str
    operand: str
    coefficient: sp.Expr


def _coupling(operators: Operators) -> Coupling:
    """The undamped coupling from stage 1 to stage 0 and back, and the rates that are split off."""
    dynamics = operators.dynamics

    def read(state: str) -> Term:
        return Term(state, lag=dynamics.stages[state])

    links = []
    for block in sorted(dynamics.rates, key=lambda block: block.stage):
        inputs = _sorted_inputs(dynamics, block)
        columns = operators.columns(block, inputs.driving, read)
        for row, name in enumerate(block.names):
            terms = tuple(operators.combination(columns, row))
            operators.updates.append(Update(name, terms, Role.STATE))
        for index in inputs.split:
            for name, entries in zip(block.names, block.matrix):
                links.append(_Link(name, block.inputs[index].operand, entries[index]))

    # Two states that drive each other swing with the product of their coefficients as ω².
    squared_frequencies = tuple(
        there.coefficient * back.coefficient
        for there, back in itertools.product(links, repeat=2)
        if there.target == back.operand and there.operand == back.target
    )
    states = tuple(name for name in dynamics.fields if dynamics.stages[name] == 1)
    return Coupling(operators, states, passes=1, left_out=squared_frequencies)
