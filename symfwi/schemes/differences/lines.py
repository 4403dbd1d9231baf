"""The method of lines on a grid: the rates of all states, for any integrator."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import sympy as sp

from symfwi.discrete.coefficients import STEP
from symfwi.discrete.discretisation import Port, connected, in_steps
from symfwi.discrete.integrators.integrator import Integrator, Rate
from symfwi.discrete.layers import profile
from symfwi.discrete.step import Role, Term, Update
from symfwi.schemes.differences.arrangement import arrange
from symfwi.schemes.differences.blocks import Block, Dynamics
from symfwi.schemes.differences.discretisation import Differences
from symfwi.schemes.differences.operators import Operators
from symfwi.schemes.differences.probes import GridProbes
from symfwi.schemes.differences.stability import (
    Coupling,
    Outline,
    integrator_step,
    unbounded_outline,
)
from symfwi.schemes.protocol import Formulation
from symfwi.symbolic.structure.staggering import NODE, half_axes


def arrange_lines(equations: Formulation, *, compact: bool) -> Dynamics:
    """The blocks of a system whose states all advance at once."""
    staggering = replace(equations.staggering, alternates=True)
    return arrange(in_steps(equations.rates), staggering, compact=compact)


def integrated(
    kind: type[Differences],
    operators: Operators,
    integrator: Integrator,
    outline: Outline = unbounded_outline,
    *,
    damped: bool,
) -> Differences:
    """The discretisation that advances the rates of some operators with an integrator.

    Args:
        kind: The scheme's own class of discretisation.
        operators: Its operators, made with `integrated=True`.
        integrator: The method in time.
        outline: What the scheme's boundaries make of its spectrum.
        damped: Whether absorbing layers damp the states themselves.
    """
    dynamics = operators.dynamics
    ports: dict[str, list[Port]] = {field: [] for field in dynamics.forcing}
    # Blocks on the nodes go first, since walls correct derivatives there that others read.
    for block in sorted(dynamics.rates, key=lambda block: block.place != NODE):
        _add_rates(operators, block, ports, damped)
    rates = operators.rates
    updates = [*operators.updates, *integrator.updates(rates)]
    step = connected(operators.faces.ndim, updates, ports)
    coupling = _coupling(operators.unbounded())

    def sample(field: str, order: int) -> tuple[Term, float]:
        if order and field in dynamics.rate_of:
            field = dynamics.rate_of[field]
            order -= 1
        value = Term(rates[field].value) if order else _read(field)
        return value, 0.0

    return kind(
        step=step,
        clock=integrator.clock(ports),
        parts={field: (field,) for field in ports},
        ports={field: tuple(entrances) for field, entrances in ports.items()},
        tables=operators.tables,
        rates={state: rate.value for state, rate in rates.items()},
        step_limit=partial(integrator_step, integrator, coupling, outline),
        probes=GridProbes(operators, sample, dict.fromkeys(ports, 0.0)),
        dynamics=dynamics,
    )


def _read(state: str) -> Term:
    return Term(state, lag=1)


def _add_rates(
    operators: Operators, block: Block, ports: dict[str, list[Port]], damped: bool
) -> None:
    """Define the rates of a block's states, per step, and add where its sources enter them."""
    named = operators.coefficients.named
    faces = operators.faces
    columns = operators.columns(block, range(len(block.inputs)), _read)
    columns = [column.times(STEP) for column in columns]
    sources = {}
    for field, entries in operators.sources(block).items():
        sources[field] = [STEP * entry for entry in entries]
    columns, corrections = operators.constrain(block, columns, list(sources.values()))

    damping = [
        profile("damping", axis, axis in half_axes(block.place))
        for axis in range(faces.ndim)
        if damped and faces.absorbs(axis)
    ]
    for row, name in enumerate(block.names):
        terms = operators.combination(columns, row)
        terms += [_read(name).then(factor, weight=-1) for factor in damping]
        operators.rates[name] = Rate(operators.define(f"rate of {name}", terms).source)

    for index, (field, entries) in enumerate(sources.items()):
        added = [
            Port(operators.rates[name].value, name, named(entry))
            for name, entry in zip(block.names, entries)
        ]
        added += [
            Port(wall.value, "", named(wall.entries[index]), planes=wall.planes)
            for wall in corrections
        ]
        ports[field] += [port for port in added if port.coefficient != 0]


def _coupling(operators: Operators) -> Coupling:
    """All rates but each state's damping of itself, and those dampings."""
    dampings = []
    for block in operators.dynamics.rates:
        matrix = [list(row) for row in block.matrix]
        for index, source in enumerate(block.inputs):
            if not source.degree and source.operand in block.names:
                row = matrix[block.names.index(source.operand)]
                dampings.append(row[index])
                row[index] = sp.S.Zero
        undamped = replace(block, matrix=tuple(map(tuple, matrix)))
        columns = operators.columns(undamped, range(len(block.inputs)), _read)
        for index, name in enumerate(block.names):
            terms = tuple(operators.combination(columns, index))
            operators.updates.append(Update(name, terms, Role.STATE))
    return Coupling(operators, tuple(operators.dynamics.fields), passes=2, left_out=tuple(dampings))
