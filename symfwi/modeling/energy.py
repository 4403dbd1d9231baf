"""The energy of a shot's waves, derived from the system.

It is the quadratic form that makes the principal terms symmetric: ½ρv² + ½τ·Sτ for a solid,
½εE² + ½μH² for Maxwell's equations, ½m·u_t² + ½k·(∇u)² at second order. A field that is half a step
off enters as the product of its values before and after, which is the form that leapfrog conserves.
Energy that memory variables hold is not counted.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete import stencils
from symfwi.discrete.boundaries import Wall
from symfwi.discrete.grid import following
from symfwi.discrete.matrices import Mirror
from symfwi.discrete.symmetry import is_buried, parities
from symfwi.errors import EquationError
from symfwi.modeling.medium import Medium
from symfwi.modeling.shot import ShotRun
from symfwi.modeling.snapshots import pauses
from symfwi.symbolic.numeric import evaluate
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.staggering import Place, half_axes, moved
from symfwi.symbolic.terms import Term

Fields = Mapping[str, NDArray]
_NO_ENERGY = "This system has no energy that symfwi can derive: its waves are not reciprocal."


@dataclass(frozen=True)
class _Part:
    """A weight at a place, times a product of fields from before and after a step."""

    weight: NDArray
    product: Callable[[Fields, Fields], NDArray]


def energy_history(shot: ShotRun, times: NDArray) -> NDArray:
    """The energy inside the model at the steps nearest to the times."""
    medium = shot.medium
    parts = [*_first_order(medium), *_second_order(medium)]
    run = shot.forward(*medium.engine.kernels(forward=medium.engine.plain))
    steps = np.rint(shot.acquisition.timeline.position(times, 0.5)).astype(int).tolist()
    found: dict[int, float] = {}
    before: Fields = {}
    for step in pauses(run, shot.steps, [*steps, *(step - 1 for step in steps)]):
        shot.check(run)
        after = {field: run.value(field, step).astype(float) for field in medium.scheme.ports}
        if step in steps:
            found[step] = sum(float(np.sum(p.weight * p.product(before, after))) for p in parts)
        before = after
    return 0.5 * shot.scale**2 * np.array([found[step] for step in steps])


def _first_order(medium: Medium) -> Iterator[_Part]:
    rates, dynamics = medium.material.system._rates, medium.scheme.dynamics
    mutual = [
        s
        for s in rates.terms
        if any(len(t.axes) == 1 and rates.is_mutual(s, t) for t in rates.terms[s])
    ]
    if not mutual:
        if not any(len(term.axes) == 2 for terms in rates.terms.values() for term in terms):
            raise EquationError(_NO_ENERGY)
        return
    sides = [[s for s in mutual if dynamics.stages[s] == stage] for stage in (0, 1)]
    sides.sort(key=lambda side: any(_common_factor(rates, state) is None for state in side))
    for states, matrix in zip(sides, _symmetriser(medium, *sides)):
        for (i, f), (j, g) in itertools.product(enumerate(states), repeat=2):
            if np.abs(matrix[..., i, j]).max() > 1e-9 * np.abs(matrix).max():
                weight = _at_place(medium, matrix[..., i, j], dynamics.places[f])
                weight = weight * _volumes(medium, dynamics.places[f], f)

                def product(before: Fields, after: Fields, f: str = f, g: str = g) -> NDArray:
                    other = (before if dynamics.stages[g] else after)[g]
                    return after[f] * _carried(
                        medium, other, dynamics.places[g], dynamics.places[f]
                    )

                yield _Part(weight, product)


def _second_order(medium: Medium) -> Iterator[_Part]:
    rates, places = medium.material.system._rates, medium.scheme.dynamics.places
    for field, follows in rates.terms.items():
        if len(follows) != 1 or follows[0] != Term(follows[0].field):
            continue
        if not (terms := [t for t in rates.terms[follows[0].field] if len(t.axes) == 2]):
            continue
        if len(rates.forcing[field]) > 1:
            raise EquationError(_NO_ENERGY)
        mass = 1 / sp.Abs(terms[0].coefficients[0].as_coeff_Mul()[1])
        weight = _at_place(medium, _values(medium, mass), places[field]) / medium.dt**2
        yield _Part(
            weight * _volumes(medium, places[field], None),
            lambda before, after, f=field: (after[f] - before[f]) ** 2,  # type: ignore[misc]
        )
        for term in terms:
            place = moved(places[field], term.axes[:1])
            stiffness = _values(medium, mass * term.product)
            with np.errstate(divide="ignore"):
                weight = 1 / _at_place(medium, 1 / stiffness, place)

            def product(
                before: Fields,
                after: Fields,
                f: str = field,
                term: Term = term,
                place: Place = place,
            ) -> NDArray:
                inner = _derivative(medium, before, term.field, term.axes[1])
                inner = _carried(medium, inner, moved(places[term.field], term.axes[1:]), place)
                return _derivative(medium, after, f, term.axes[0]) * inner

            yield _Part(weight * _volumes(medium, place, None), product)


def _common_factor(rates: Rates, state: str) -> sp.Expr | None:
    """The one coefficient of all a state's derivative terms, like 1 / rho, if it has one."""
    factors = {
        t.product.as_coeff_Mul()[1] for t in rates.terms[state] if t.axes and t.field != state
    }
    return factors.pop() if len(factors) == 1 else None


def _symmetriser(medium: Medium, first: list[str], second: list[str]) -> tuple[NDArray, NDArray]:
    """Both stages' matrices W in each cell, with `W1 @ A10 = (W0 @ A01).T` along every axis."""
    rates, shape = medium.material.system._rates, medium.material.model.shape

    def table(entries: list[list[sp.Expr]]) -> NDArray:
        return np.moveaxis(
            np.array([[_values(medium, entry) for entry in row] for row in entries]),
            (0, 1),
            (-2, -1),
        )

    def coupling(rows: list[str], columns: list[str], axis: int) -> sp.Matrix:
        def entry(i: int, j: int) -> sp.Expr:
            return sp.Add(
                *(
                    t.product
                    for t in rates.terms[rows[i]]
                    if (t.field, t.axes) == (columns[j], (axis,))
                )
            )

        return sp.Matrix(len(rows), len(columns), entry)

    factors = [_common_factor(rates, state) for state in first]
    if None in factors:
        chosen = [list(rates.forcing).index(state) for state in first]
        mass = sp.Matrix(rates.mass[chosen, chosen])
    else:
        mass = sp.diag(*(1 / factor for factor in factors))  # type: ignore[operator]
    axes = range(len(shape))
    goal = sp.Matrix.hstack(*((mass * coupling(first, second, a)).T for a in axes))
    given = table(sp.Matrix.hstack(*(coupling(second, first, a) for a in axes)).tolist())
    distinct, index = np.unique(given.reshape(-1, *given.shape[-2:]), axis=0, return_inverse=True)
    other = table(goal.tolist()) @ np.linalg.pinv(distinct, rcond=1e-12)[index.reshape(shape)]
    if np.abs(other - other.swapaxes(-1, -2)).max() > 1e-6 * np.abs(other).max():
        raise EquationError(_NO_ENERGY)
    own = table(mass.tolist())
    sign = np.sign(own[..., :1, :1])
    return sign * own, sign * other


def _values(medium: Medium, expr: sp.Expr) -> NDArray:
    material = medium.material
    values = np.nan_to_num(evaluate(expr, material.values), posinf=0.0, neginf=0.0)
    return np.broadcast_to(values, material.model.shape)


def _at_place(medium: Medium, values: NDArray, place: Place) -> NDArray:
    values = medium.grid.extend(values)
    for axis in half_axes(place):
        values = 0.5 * (values + following(values, axis, medium.grid.faces.periodic))
    return values


def _volumes(medium: Medium, place: Place, state: str | None) -> NDArray:
    """The volume within the model that each point of a place stands for."""
    grid, volume = medium.grid, np.ones(())
    for axis, (cells, (_, high)) in enumerate(zip(grid.interior, grid.faces.sides)):
        line = np.zeros(grid.shape[axis])
        line[0 if grid.faces.ground and axis == grid.ndim - 1 else cells.start : cells.stop] = (
            grid.spacing[axis]
        )
        if axis in half_axes(place):
            line[cells.stop - 1] *= axis in grid.faces.periodic or not isinstance(high, Wall)
        else:
            for end, face in zip((cells.start, cells.stop - 1), grid.faces.sides[axis]):
                line[end] /= 2 if isinstance(face, Wall) else 1
        volume = np.multiply.outer(volume, line)
    if grid.faces.ground is None:
        return volume
    if state is None:
        raise EquationError("The energy under topography needs the system in first-order form.")
    buried = is_buried(medium.scheme.dynamics, grid.faces.ground, state)
    share = grid.ground.completed(grid.ground.share(place, buried=buried))
    return volume * (np.divide(1, share, out=0 * share, where=share > 0) if buried else share)


def _along(medium: Medium, mirror: Mirror, values: NDArray) -> NDArray:
    rows = np.moveaxis(values, mirror.stencil.axis, 0)
    result = mirror.matrix(medium.grid, medium.weights) @ rows.reshape(len(rows), -1)
    return np.moveaxis(result.reshape(rows.shape), 0, mirror.stencil.axis)


def _derivative(medium: Medium, fields: Fields, name: str, axis: int) -> NDArray:
    grid, dynamics = medium.grid, medium.scheme.dynamics
    half = axis in half_axes(dynamics.places[name])
    mirror = Mirror(
        stencils.difference(grid.radius, axis, half),
        half,
        not half,
        parities(dynamics, grid.faces, name, axis),
    )
    return _along(medium, mirror, fields[name]) / min(grid.spacing)


def _carried(medium: Medium, values: NDArray, start: Place, end: Place) -> NDArray:
    for axis in half_axes(start ^ end):
        half = axis in half_axes(start)
        stencil = stencils.midpoint(medium.grid.radius, axis, half)
        values = _along(medium, Mirror(stencil, half, not half, (False, False)), values)
    return values
