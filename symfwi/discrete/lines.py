"""The method of lines on a grid: the rates of all states, for any integrator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from symfwi.discrete.absorbing import profile
from symfwi.discrete.blocks import Atom, Block, Dynamics, arrange
from symfwi.discrete.boundaries import Faces
from symfwi.discrete.coefficients import STEP
from symfwi.discrete.constraints import constrain
from symfwi.discrete.integrators import Method, Rate
from symfwi.discrete.operators import Operators
from symfwi.discrete.points import Sampler
from symfwi.discrete.probes import GridProbes
from symfwi.discrete.scheme import Points, Port, Scheme, Tables, connected, in_steps
from symfwi.discrete.stability import Coupling, Spread, integrator_step, unbounded_spread
from symfwi.discrete.step import Role, Term, Update
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.staggering import NODE, Staggering, half_axes


class Lines(Operators):
    """Operators whose absorbing layers keep their memory in states, integrated like the others."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.rates: dict[str, Rate] = {}

    def _memory(self, atom: Atom, terms: list[Term], half: bool) -> Term:
        axis, name = atom.axis, self.fresh(f"memory {atom.operand}")
        fading = Term(name, (profile("fade", axis, half),), -1.0, lag=1, strip=axis)
        rate = self.define(f"rate of {name}", [fading, *(replace(t, strip=axis) for t in terms)])
        self.rates[name] = Rate(rate.source, axis)
        return Term(name, (profile("pull", axis, half),), lag=1, strip=axis)


def staggered_lines(
    rates: Rates,
    staggering: Staggering,
    faces: Faces,
    radius: int,
    tables: Tables,
    method: Method,
    *,
    sponge: bool,
) -> Scheme:
    """Staggered differences with an integrator."""
    dynamics = arrange_lines(rates, staggering, compact=faces.compact)
    operators = Lines(dynamics, faces, radius, tables, constrain)
    return integrated(operators, tables, method, partial(Sampler, dynamics), sponge=sponge)


def arrange_lines(rates: Rates, staggering: Staggering, *, compact: bool) -> Dynamics:
    """The blocks of a system whose states all advance at once."""
    return arrange(in_steps(rates), replace(staggering, alternates=True), compact=compact)


def integrated(
    operators: Lines,
    tables: Tables,
    method: Method,
    points: Callable[..., Points],
    spread: Spread = unbounded_spread,
    *,
    sponge: bool,
) -> Scheme:
    """The scheme of some operators. With `sponge`, the states themselves are damped in layers."""
    dynamics, faces = operators.dynamics, operators.faces
    ports: dict[str, list[Port]] = {field: [] for field in dynamics.forcing}
    # Blocks on the nodes go first, since walls correct derivatives there that others read.
    for block in sorted(dynamics.rates, key=lambda block: block.place != NODE):
        _add_rates(operators, block, ports, sponge)
    rates = operators.rates
    step = connected(len(faces.sides), [*operators.updates, *method.updates(rates)], ports)

    def sample(field: str, order: int) -> tuple[Term, float]:
        if order and field in dynamics.rate_of:
            field, order = dynamics.rate_of[field], order - 1
        return Term(rates[field].value) if order else Term(field, lag=1), 0.0

    bare = Operators(dynamics, faces.opened(), operators.radius, tables, constrain)
    return Scheme(
        step,
        method.clock(ports),
        {field: (field,) for field in ports},
        {field: tuple(found) for field, found in ports.items()},
        partial(integrator_step, method, _coupling(bare), spread),
        points,
        GridProbes(operators, sample, dict.fromkeys(ports, 0.0)),
        tables,
        faces,
        dynamics,
        {state: rate.value for state, rate in rates.items()},
    )


def _read(state: str) -> Term:
    return Term(state, lag=1)


def _add_rates(operators: Lines, block: Block, ports: dict[str, list[Port]], sponge: bool) -> None:
    named, faces = operators.coefficients.named, operators.faces
    columns = [
        replace(column, entries=tuple(STEP * entry for entry in column.entries))
        for column in operators.columns(block, range(len(block.inputs)), _read)
    ]
    sources = {f: [STEP * entry for entry in row] for f, row in operators.sources(block).items()}
    columns, corrections = operators.constrain(operators, block, columns, list(sources.values()))
    damping = [
        profile("damping", axis, axis in half_axes(block.place))
        for axis in range(len(faces.sides))
        if sponge and faces.absorbs(axis)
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
