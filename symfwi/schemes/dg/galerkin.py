"""Discontinuous Galerkin for any system of first order in space, in its strong form.

For `u_t = Σ Aₓ ∂u/∂x + B u`, with coefficients that are constant in an element K, the polynomial
there follows (Hesthaven and Warburton, 2008)

    du/dt = Σ Aₓ Dₓ u + B u - σ u + Σ |f| / |K| · L_f ((Aₙ u)* - Aₙ u)

Dₓ differentiates within the element, and σ is a sponge's damping. The last sum is over the faces f:
Aₙ = Σ nₓ Aₓ for the outward normal n, the star marks the numerical flux, and L_f lifts a polynomial
from the face into the element.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
import sympy as sp

from symfwi.discrete.boundaries.sponge import Sponge
from symfwi.discrete.coefficients import LENGTH, SPEED, STEP
from symfwi.discrete.discretisation import Discretisation, Port, Tables, connected, in_steps
from symfwi.discrete.integrators.integrator import Integrator, Rate
from symfwi.discrete.step import Role
from symfwi.errors import OptionError
from symfwi.schemes.dg.discretisation import Galerkin
from symfwi.schemes.dg.fluxes.penalty import penalty_terms
from symfwi.schemes.dg.fluxes.upwind import upwind_terms
from symfwi.schemes.dg.grid import SpongeDamping
from symfwi.schemes.dg.layers import Memories
from symfwi.schemes.dg.operators import Combination, ElementOperators, Polynomial
from symfwi.schemes.dg.options import ElementOptions
from symfwi.schemes.dg.probes import ElementProbes
from symfwi.schemes.dg.stability import mesh_step
from symfwi.schemes.protocol import Formulation
from symfwi.symbolic.checking.speeds import Waves
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.structure.characteristics import Pairs, find_pairs
from symfwi.symbolic.structure.staggering import Staggering


def galerkin(
    equations: Formulation, options: ElementOptions, integrator: Integrator, tables: Tables
) -> Discretisation:
    """Discretise a system of first order in space, with a zone for each of the options' degrees.

    Matched layers are one more zone, of the highest degree.
    """
    faces = equations.faces
    rates = in_steps(equations.rates)
    degrees = np.unique(options.degree).tolist()
    degrees += degrees[-1:] if faces.layers else []
    operators = ElementOperators(faces.ndim, degrees, options.basis, tables.coefficients)
    memories = Memories(operators, list(filter(faces.stretches, range(faces.ndim))))

    pairs = chosen_pairs(rates, equations.staggering, options.flux)
    if pairs is None:
        derivatives = penalty_terms(operators, rates, faces, memories)
    else:
        # Each velocity is staggered along its own axis, so the places sort them by axis.
        motions = sorted(pairs.mobility, key=lambda motion: equations.staggering.places[motion])
        fields = {motion: rates.field_of(motion) for motion in motions}
        isotropic = Waves(rates, faces.ndim).isotropic
        derivatives = upwind_terms(operators, pairs, faces, fields, isotropic, memories)

    sponge = sp.S.Zero
    if any(isinstance(boundary, Sponge) for boundary in faces.all):
        sponge = SPEED * tables.coefficients.given(SpongeDamping(faces))
    changes = _changes(operators, rates, derivatives, sponge + memories.sponge)
    part_rates = _part_rates(operators, changes)
    ports = _ports(operators, rates, changes)
    updates = [*operators.updates, *integrator.updates(part_rates | memories.rates)]
    return Galerkin(
        step=connected(1, updates, ports),
        clock=integrator.clock(rates.forcing),
        parts={field: operators.parts(field) for field in rates.forcing},
        ports=ports,
        tables=tables,
        rates={part: rate.value for part, rate in (part_rates | memories.rates).items()},
        probes=ElementProbes(operators, rates, changes),
        basis=options.basis,
        step_limit=partial(
            mesh_step, integrator, rates, sponge + memories.damping, penalty_flux=pairs is None
        ),
    )


def chosen_pairs(rates: Rates, staggering: Staggering, flux: str) -> Pairs | None:
    """The pairs of the upwind flux, or None for the penalty flux."""
    pairs = None if flux == "penalty" else find_pairs(rates, staggering.stages)
    if pairs is None and flux == "upwind":
        raise OptionError(
            "The upwind flux needs a system whose fields drive each other in pairs, which this "
            "one's do not. Choose flux='penalty' or 'auto'."
        )
    return pairs


def _changes(
    operators: ElementOperators,
    rates: Rates,
    derivatives: Mapping[str, Combination],
    sponge: sp.Expr,
) -> dict[str, Polynomial]:
    """Each state's change over a step, `dt · du/dt`, in values that sources can enter."""
    changes = {}
    for state, terms in rates.terms.items():
        summands = [
            (STEP * factor / LENGTH, derivative) for factor, derivative in derivatives[state]
        ]
        for term in terms:
            if not term.axes:
                summands.append((STEP * term.product, operators.state(term.field)))
        summands.append((-STEP * sponge, operators.state(state)))
        total = operators.combine(f"rate of {state}", summands)
        changes[state] = operators.define("driven", operators.times(1, total), role=Role.TEMPORARY)
    return changes


def _part_rates(operators: ElementOperators, changes: Mapping[str, Polynomial]) -> dict[str, Rate]:
    """What an integrator advances: each coefficient of each state, in the zones that have it."""
    rates = {}
    for state, change in changes.items():
        for node, part in enumerate(operators.parts(state)):
            rates[part] = Rate(change[node].source, zones=operators.zones_with(node))
    return rates


def _ports(
    operators: ElementOperators, rates: Rates, changes: Mapping[str, Polynomial]
) -> dict[str, tuple[Port, ...]]:
    """A source on a field's coefficient enters the same coefficient of each state it drives."""
    ports = {}
    for field, weights in rates.forcing.items():
        gains = {state: operators.graph.named(STEP * weight) for state, weight in weights.items()}
        for node, part in enumerate(operators.parts(field)):
            ports[part] = tuple(
                Port(changes[state][node].source, operators.parts(state)[node], gain)
                for state, gain in gains.items()
            )
    return ports
