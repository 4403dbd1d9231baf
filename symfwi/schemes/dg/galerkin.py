"""Discontinuous Galerkin for any system of first order in space, in its strong form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import sympy as sp

from symfwi.discrete.boundaries.sponge import Sponge
from symfwi.discrete.coefficients import LENGTH, SPEED, STEP
from symfwi.discrete.discretisation import Discretisation, Port, Probe, Tables, connected, in_steps
from symfwi.discrete.integrators.integrator import Integrator, Rate
from symfwi.discrete.step import Role, Term, Update
from symfwi.errors import OptionError
from symfwi.schemes.dg.discretisation import Galerkin
from symfwi.schemes.dg.elements import Elements, Polynomial
from symfwi.schemes.dg.fluxes.penalty import penalty_rows
from symfwi.schemes.dg.fluxes.upwind import Rows, upwind_rows
from symfwi.schemes.dg.grid import Damping
from symfwi.schemes.dg.options import ElementOptions
from symfwi.schemes.dg.stability import mesh_step
from symfwi.schemes.protocol import Formulation
from symfwi.symbolic.characteristics import Pairs, find_pairs
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.speeds import Waves
from symfwi.symbolic.staggering import NODE, Place, Staggering
from symfwi.symbolic.terms import Term as Expression


def galerkin(
    equations: Formulation, options: ElementOptions, integrator: Integrator, tables: Tables
) -> Discretisation:
    """Discretise a system of first order in space, with a zone for each of the options' degrees."""
    staggering, faces = equations.staggering, equations.faces
    graph, ndim, rates = tables.coefficients, faces.ndim, in_steps(equations.rates)
    elements = Elements(ndim, np.unique(options.degree).tolist(), options.basis, graph)
    pairs = chosen_pairs(rates, staggering, options.flux)
    if pairs is None:
        rows = penalty_rows(elements, rates, faces)
    else:
        motions = sorted(pairs.mobility, key=staggering.places.__getitem__)
        fields = {motion: rates.field_of(motion) for motion in motions}
        rows = upwind_rows(elements, pairs, faces, fields, Waves(rates, ndim).isotropic)

    sponge = sp.S.Zero
    if any(isinstance(face, Sponge) for face in faces.all):
        sponge = SPEED * graph.given(Damping(faces))
    changes = _changes(elements, rates, rows, sponge)
    states = {
        part: Rate(term.source, zones=tuple(z for z, own in elements.zones.items() if k < own.size))
        for state, change in changes.items()
        for k, (part, term) in enumerate(zip(elements.parts(state), change))
    }
    ports = {
        part: tuple(
            Port(changes[state][k].source, elements.parts(state)[k], graph.named(STEP * weight))
            for state, weight in column.items()
        )
        for field, column in rates.forcing.items()
        for k, part in enumerate(elements.parts(field))
    }
    parts = {field: elements.parts(field) for field in rates.forcing}
    plain = [(s, t.field, t.product) for s, row in rates.terms.items() for t in row if not t.axes]
    return Galerkin(
        step=connected(1, [*elements.updates, *integrator.updates(states)], ports),
        clock=integrator.clock(rates.forcing),
        parts=parts,
        ports=ports,
        tables=tables,
        rates={part: rate.value for part, rate in states.items()},
        probes=_Probes(elements, rates, changes),
        basis=options.basis,
        step_limit=partial(mesh_step, integrator, plain, sponge, pairs is None),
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
    elements: Elements, rates: Rates, rows: Rows, sponge: sp.Expr
) -> dict[str, Polynomial]:
    """Each state's change over a step, in values that sources can enter."""
    changes = {}
    for state, terms in rates.terms.items():
        parts = [(STEP * coefficient / LENGTH, slope) for coefficient, slope in rows[state]]
        parts += [(STEP * t.product, elements.state(t.field)) for t in terms if not t.axes]
        total = elements.mixed(
            f"rate of {state}", [*parts, (-STEP * sponge, elements.state(state))]
        )
        changes[state] = elements.define("driven", elements.times(1, total), role=Role.TEMPORARY)
    return changes


class _Probes:
    def __init__(self, elements: Elements, rates: Rates, changes: Mapping[str, Polynomial]) -> None:
        self._elements, self._rates, self._changes = elements, rates, changes
        self._first = len(elements.updates)

    @property
    def updates(self) -> Sequence[Update]:
        return self._elements.updates[self._first :]

    def read(self, term: Expression) -> Probe:
        elements, field, order = self._elements, term.field, term.order
        if len(term.axes) > 1 or not term.product.is_number:
            raise OptionError(
                "This system's gradient formulas hold a second derivative, or one of a parameter, "
                "which elements cannot take. Write it as `m * u_tt = div(k * grad(u))`, or use "
                "adjoint='discrete'."
            )
        if order and field in self._rates.derivative:
            field, order = self._rates.derivative[field], order - 1
        values = self._changes[field] if order else elements.state(field)
        for axis in term.axes:
            own = None if order else self._own_slope(field, axis)
            values = own or elements.define("probe", *elements.slope(values, axis))
        return Probe(tuple(value.then(weight=float(term.product)) for value in values), NODE, 0.0)

    def _own_slope(self, field: str, axis: int) -> Polynomial | None:
        """The scheme's derivative, or the flux state that holds it.

        The one within an element alone converges too, but is far off around a point source.
        """
        elements, wanted = self._elements, [(self._rates.derivative.get(field), (axis,))]
        if (field, axis) in elements.slopes:
            return elements.slopes[field, axis]()
        for state, terms in self._rates.terms.items():
            if [(term.field, term.axes) for term in terms] == wanted:
                gain = elements.graph.named(LENGTH / (STEP * terms[0].product), guarded=True)
                return elements.mixed("probe", [(gain, elements.state(state))])
        return None

    def weighted(self, probe: Probe, place: Place) -> list[list[Term]]:
        return self._elements.applied(lambda own: own.mass, probe.values)
