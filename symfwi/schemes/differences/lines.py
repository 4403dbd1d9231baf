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
from symfwi.schemes.differences.blocks import Block, Dynamics, arrange
from symfwi.schemes.differences.discretisation import Differences
from symfwi.schemes.differences.operators import Operators
from symfwi.schemes.differences.probes import GridProbes
from symfwi.schemes.differences.stability import Coupling, Spread, integrator_step, unbounded_spread
from symfwi.schemes.protocol import Formulation
from symfwi.symbolic.staggering import NODE, half_axes


def arrange_lines(equations: Formulation, *, compact: bool) -> Dynamics:
    """The blocks of a system whose states all advance at once."""
    staggering = replace(equations.staggering, alternates=True)
    return arrange(in_steps(equations.rates), staggering, compact=compact)


def integrated(
    kind: type[Differences],
    operators: Operators,
    integrator: Integrator,
    spread: Spread = unbounded_spread,
    *,
    damped: bool,
) -> Differences:
    """The discretisation that advances the rates of some operators with an integrator.

    Args:
        kind: The scheme's own class of discretisation.
        operators: Its operators, made with `integrated=True`.
        integrator: The method in time.
        spread: What the scheme's boundaries make of its spectrum.
        damped: Whether absorbing layers damp the states themselves.
    """
    dynamics, faces = operators.dynamics, operators.faces
    ports: dict[str, list[Port]] = {field: [] for field in dynamics.forcing}
    # Blocks on the nodes go first, since walls correct derivatives there that others read.
    for block in sorted(dynamics.rates, key=lambda block: block.place != NODE):
        _add_rates(operators, block, ports, damped)
    rates = operators.rates
    step = connected(faces.ndim, [*operators.updates, *integrator.updates(rates)], ports)

    def sample(field: str, order: int) -> tuple[Term, float]:
        if order and field in dynamics.rate_of:
            field, order = dynamics.rate_of[field], order - 1
        return Term(rates[field].value) if order else Term(field, lag=1), 0.0

    return kind(
        step=step,
        clock=integrator.clock(ports),
        parts={field: (field,) for field in ports},
        ports={field: tuple(found) for field, found in ports.items()},
        tables=operators.tables,
        rates={state: rate.value for state, rate in rates.items()},
        step_limit=partial(integrator_step, integrator, _coupling(operators.unbounded()), spread),
        probes=GridProbes(operators, sample, dict.fromkeys(ports, 0.0)),
        dynamics=dynamics,
    )


def _read(state: str) -> Term:
    return Term(state, lag=1)


def _add_rates(
    operators: Operators, block: Block, ports: dict[str, list[Port]], damped: bool
) -> None:
    named, faces = operators.coefficients.named, operators.faces
    columns = [
        replace(column, entries=tuple(STEP * entry for entry in column.entries))
        for column in operators.columns(block, range(len(block.inputs)), _read)
    ]
    sources = {f: [STEP * entry for entry in row] for f, row in operators.sources(block).items()}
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
    for k, (field, entries) in enumerate(sources.items()):
        found = [Port(operators.rates[n].value, n, named(e)) for n, e in zip(block.names, entries)]
        found += [Port(c.value, "", named(c.entries[k]), planes=c.planes) for c in corrections]
        ports[field] += [port for port in found if port.coefficient != 0]


def _coupling(operators: Operators) -> Coupling:
    """All rates but each state's damping of itself, and those dampings."""
    dampings = []
    for block in operators.dynamics.rates:
        matrix = [list(row) for row in block.matrix]
        for k, source in enumerate(block.inputs):
            if not source.degree and (name := source.atoms[0][1].operand) in block.names:
                row = matrix[block.names.index(name)]
                dampings.append(row[k])
                row[k] = sp.S.Zero
        undamped = replace(block, matrix=tuple(map(tuple, matrix)))
        columns = operators.columns(undamped, range(len(block.inputs)), _read)
        for index, name in enumerate(block.names):
            terms = tuple(operators.combination(columns, index))
            operators.updates.append(Update(name, terms, Role.STATE))
    return Coupling(operators, tuple(operators.dynamics.fields), 2, tuple(dampings))
