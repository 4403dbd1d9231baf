"""Read the expressions in the continuous adjoint's gradient formulas on elements."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from symfwi.discrete.coefficients import LENGTH, STEP
from symfwi.discrete.discretisation import Probe
from symfwi.discrete.step import Term, Update
from symfwi.errors import OptionError
from symfwi.schemes.dg.operators import ElementOperators, Polynomial
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.structure.staggering import NODE, Place
from symfwi.symbolic.terms import Term as Expression


class ElementProbes:
    """The `Probes` of a Step on elements. `changes` holds each state's change over a step."""

    def __init__(
        self, operators: ElementOperators, rates: Rates, changes: Mapping[str, Polynomial]
    ) -> None:
        self._operators = operators
        self._rates = rates
        self._changes = changes
        self._step_length = len(operators.updates)

    @property
    def updates(self) -> Sequence[Update]:
        return self._operators.updates[self._step_length :]

    def read(self, term: Expression) -> Probe:
        if len(term.axes) > 1 or not term.product.is_number:
            raise OptionError(
                "This system's gradient formulas hold a second derivative, or one of a parameter, "
                "which elements cannot take. Write it as `m * u_tt = div(k * grad(u))`, or use "
                "adjoint='discrete'."
            )
        operators = self._operators
        state = term.field
        order = term.order
        if order and state in self._rates.derivative:
            state = self._rates.derivative[state]
            order -= 1
        values = self._changes[state] if order else operators.state(state)
        for axis in term.axes:
            with_flux = None if order else self._derivative_with_flux(state, axis)
            values = with_flux or operators.define("probe", *operators.derivative(values, axis))
        return Probe(tuple(value.then(weight=float(term.product)) for value in values), NODE, 0.0)

    def weighted(self, probe: Probe, place: Place) -> list[list[Term]]:
        """`M b`, since the mean of a product of two polynomials is `aᵀ M b`."""
        return self._operators.applied(lambda reference: reference.mass, probe.values)

    def _derivative_with_flux(self, field: str, axis: int) -> Polynomial | None:
        """The scheme's own derivative of a field, or the flux state that holds it.

        The one within an element alone converges too, but is far off around a point source.
        """
        operators = self._operators
        if (field, axis) in operators.with_flux:
            return operators.with_flux[field, axis]()
        # A state with `q_t = c · u_xt` holds `c · u_x`.
        wanted = [(self._rates.derivative.get(field), (axis,))]
        for state, terms in self._rates.terms.items():
            if [(term.field, term.axes) for term in terms] == wanted:
                gain = operators.graph.named(LENGTH / (STEP * terms[0].product), guarded=True)
                return operators.combine("probe", [(gain, operators.state(state))])
        return None
