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
from numpy.typing import NDArray

from symfwi.discrete import stencils
from symfwi.discrete.boundaries import Wall
from symfwi.discrete.dg.cells import Cells
from symfwi.discrete.dg.reference import element
from symfwi.discrete.grid import following
from symfwi.discrete.matrices import Mirror
from symfwi.discrete.sbp.grid import BlockGrid
from symfwi.discrete.symmetry import is_buried, parities
from symfwi.errors import EquationError
from symfwi.modeling.energy_form import first_order_forms, second_order_masses
from symfwi.modeling.medium import Medium
from symfwi.modeling.shot import ShotRun
from symfwi.modeling.snapshots import pauses
from symfwi.symbolic.staggering import Place, half_axes, moved
from symfwi.symbolic.terms import Term

Fields = Mapping[str, NDArray]


@dataclass(frozen=True)
class _Part:
    """A weight at a place, times a product of fields from before and after a step."""

    weight: NDArray
    product: Callable[[Fields, Fields], NDArray]


def energy_history(shot: ShotRun, times: NDArray) -> NDArray:
    """The energy inside the model at the steps nearest to the times."""
    medium, timeline = shot.medium, shot.acquisition.timeline
    if not medium.grid.skips and medium.material.system._rates.derivative:
        raise EquationError("The energy with SBP or DG needs the system in first-order form.")
    parts = (
        [*_on_elements(medium)]
        if isinstance(medium.grid, Cells)
        else [*_first_order(medium), *_second_order(medium)]
    )
    run = shot.forward(*medium.engine.kernels(forward=medium.engine.plain))
    # Leapfrog's first-order energy, and any of second order, holds half a step before the end.
    centred = not medium.scheme.rates or medium.material.system._rates.derivative
    steps = np.rint(timeline.position(times, 0.5 if centred else 1.0)).astype(int)
    rows = ((steps + 1) * timeline.stages - 1).tolist()
    found: dict[int, float] = {}
    before: Fields = {}
    for row in pauses(run, shot.steps, [*rows, *(row - timeline.stages for row in rows)]):
        shot.check(run)
        after = {part: run.value(part, row).astype(float) for part in medium.scheme.ports}
        if row in rows:
            found[row] = sum(float(np.sum(p.weight * p.product(before, after))) for p in parts)
        before = after
    return 0.5 * shot.scale**2 * np.array([found[row] for row in rows])


def _on_elements(medium: Medium) -> Iterator[_Part]:
    grid, scheme = medium.grid, medium.scheme
    assert isinstance(grid, Cells)
    for states, matrix in first_order_forms(medium.elementwise):
        for (i, f), (j, g) in itertools.product(enumerate(states), repeat=2):

            def product(_: Fields, after: Fields, f: str = f, g: str = g) -> NDArray:
                left, right = (np.array([after[p] for p in scheme.parts[name]]) for name in (f, g))
                means = []
                for zone in grid.zones:
                    own = element(grid.mesh.ndim, int(grid.degrees[zone.start]), scheme.space.basis)
                    means.append(
                        np.sum(own.mass @ left[: own.size, zone] * right[: own.size, zone], 0)
                    )
                return np.concatenate(means)

            yield _Part(matrix[grid.order, i, j] * grid.volumes() * grid.inside(), product)


def _first_order(medium: Medium) -> Iterator[_Part]:
    dynamics = medium.scheme.space
    for states, matrix in first_order_forms(medium.material):
        for (i, f), (j, g) in itertools.product(enumerate(states), repeat=2):
            if np.abs(matrix[..., i, j]).max() > 1e-9 * np.abs(matrix).max():
                weight = _at_place(medium, matrix[..., i, j], dynamics.places[f])
                weight = weight * _volumes(medium, dynamics.places[f], f)

                def product(before: Fields, after: Fields, f: str = f, g: str = g) -> NDArray:
                    other = (before if dynamics.stages[g] and not medium.scheme.rates else after)[g]
                    return after[f] * _carried(
                        medium, other, dynamics.places[g], dynamics.places[f]
                    )

                yield _Part(weight, product)


def _second_order(medium: Medium) -> Iterator[_Part]:
    material, places = medium.material, medium.scheme.space.places
    for field, mass, terms in second_order_masses(material.system._rates):
        weight = _at_place(medium, material.on_cells(mass), places[field]) / medium.dt**2
        yield _Part(
            weight * _volumes(medium, places[field], None),
            lambda before, after, f=field: (after[f] - before[f]) ** 2,  # type: ignore[misc]
        )
        for term in terms:
            place = moved(places[field], term.axes[:1])
            stiffness = material.on_cells(mass * term.product)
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


def _at_place(medium: Medium, values: NDArray, place: Place) -> NDArray:
    values = medium.grid.extend(values)
    for axis in half_axes(place):
        values = 0.5 * (values + following(values, axis, medium.grid.faces.periodic))
    return values


def _volumes(medium: Medium, place: Place, state: str | None) -> NDArray:
    """The volume within the model that each point of a place stands for."""
    grid, volume = medium.grid, np.ones(())
    if isinstance(grid, BlockGrid):
        return grid.volumes(place) * grid.inside(place)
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
    buried = is_buried(medium.scheme.space, grid.faces.ground, state)
    share = grid.ground.completed(grid.ground.share(place, buried=buried))
    return volume * (np.divide(1, share, out=0 * share, where=share > 0) if buried else share)


def _along(medium: Medium, mirror: Mirror, values: NDArray) -> NDArray:
    rows = np.moveaxis(values, mirror.stencil.axis, 0)
    result = mirror.matrix(medium.grid, medium.grid.weights) @ rows.reshape(len(rows), -1)
    return np.moveaxis(result.reshape(rows.shape), 0, mirror.stencil.axis)


def _derivative(medium: Medium, fields: Fields, name: str, axis: int) -> NDArray:
    grid, dynamics = medium.grid, medium.scheme.space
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
