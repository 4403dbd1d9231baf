"""Read expressions of a grid's fields within a step, for the continuous gradient's formulas."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from symfwi.discrete.discretisation import Probe
from symfwi.discrete.step import Term, Update
from symfwi.schemes.differences.operators import Operators
from symfwi.symbolic.structure.staggering import Place, moved
from symfwi.symbolic.terms import Term as Expression

# Takes a field and an order to that time derivative, per step, and
# the fraction of the step at which it holds.
Sample = Callable[[str, int], tuple[Term, float]]


class GridProbes:
    """Appends to a Step's operators the values that probes read.

    Args:
        operators: The operators, after they have written the Step itself.
        sample: Reads the fields' time derivatives.
        offsets: For each field, the fraction of the step at which the Step's own derivatives of it
            in space hold.
    """

    def __init__(self, operators: Operators, sample: Sample, offsets: Mapping[str, float]) -> None:
        self._operators = operators
        self._sample = sample
        self._offsets = offsets
        self._first = len(operators.updates)

    @property
    def updates(self) -> Sequence[Update]:
        return self._operators.updates[self._first :]

    def read(self, term: Expression) -> Probe:
        operators = self._operators
        field = term.field
        value, offset = self._sample(field, term.order)
        place = operators.dynamics.places[field]
        # From the innermost derivative out.
        axes = term.axes[::-1]
        for depth, (axis, inner) in enumerate(zip(axes, term.coefficients[::-1])):
            # The step's own derivative is the one that a wall has corrected.
            of_bare_field = depth == 0 and term.order == 0
            slope = operators.known_slope(field, axis) if of_bare_field else None
            if slope is not None and inner.is_number:
                value = slope.then(weight=float(inner))
                offset = self._offsets[field]
            else:
                coefficient = operators.coefficients.mean(inner, place)
                scaled = operators.define("probe", operators.times(coefficient, value))
                terms = operators.slope(scaled, field, axes[:depth], axis)
                value = operators.define("probe", terms)
            place = moved(place, [axis])
        return Probe((value,), place, offset)

    def weighted(self, probe: Probe, place: Place) -> list[list[Term]]:
        return [[self._operators.carry(probe.values[0], probe.place, place)]]
