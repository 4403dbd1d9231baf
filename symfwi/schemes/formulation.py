"""Bring a system, or its adjoint, into the form that a scheme takes."""

from __future__ import annotations

from dataclasses import replace

from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.wall import Wall
from symfwi.schemes.protocol import Formulation, Scheme
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.structure.fluxes import held_states, with_flux_states
from symfwi.symbolic.structure.staggering import Staggering, infer_staggering
from symfwi.symbolic.system import System


def formulate(
    system: System, scheme: Scheme, faces: Faces, *, damped: bool = False, dual: Rates | None = None
) -> Formulation:
    """The equations of a system for a scheme, or with `dual` those of its adjoint."""
    analysis = system.analysis
    if dual is None and not scheme.first_order:
        return Formulation(analysis.rates, analysis.staggering, faces, damped)

    rates = with_flux_states(dual or analysis.rates, every=scheme.first_order)
    staggering = _aligned(infer_staggering(rates, system.ndim), system)
    faces = faces.with_walls(lambda wall, axes: Wall(held_states(rates, wall.zero, axes)))
    return Formulation(rates, staggering, faces, damped)


def first_order_form(system: System) -> tuple[Rates, Staggering]:
    """A system with a state for each flux, which leaves only first derivatives in space."""
    rates = with_flux_states(system.analysis.rates, every=True)
    return rates, infer_staggering(rates, system.ndim)


def _aligned(staggering: Staggering, system: System) -> Staggering:
    """A staggering, moved so that the first field lies where the system's own has it."""
    first = next(iter(system.fields))
    shift = staggering.places[first] ^ system.analysis.staggering.places[first]
    places = {state: place ^ shift for state, place in staggering.places.items()}
    return replace(staggering, places=places)
