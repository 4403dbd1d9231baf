"""Read expressions of a grid's fields within a step, for the continuous gradient's formulas."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from symfwi.discrete.discretisation import Probe
from symfwi.discrete.step import Term, Update
from symfwi.schemes.differences.operators import Operators
from symfwi.symbolic.staggering import Place, moved
from symfwi.symbolic.terms import Term as Expression

# A time derivative of a field, per step, and the share of the step at which it holds.
Sample = Callable[[str, int], tuple[Term, float]]


class GridProbes:
    """`offsets` says for each field when the derivatives that the step itself takes of it hold."""

    def __init__(self, operators: Operators, sample: Sample, offsets: Mapping[str, float]) -> None:
        self._operators, self._sample, self._offsets = operators, sample, offsets
        self._first = len(operators.updates)

    @property
    def updates(self) -> Sequence[Update]:
        return self._operators.updates[self._first :]

    def read(self, term: Expression) -> Probe:
        operators, field, axes = self._operators, term.field, term.axes[::-1]
        (value, offset), place = self._sample(field, term.order), operators.dynamics.places[field]
        for k, (axis, inner) in enumerate(zip(axes, term.coefficients[::-1])):
            # The step's own derivative is the one that a wall has corrected.
            own = None if k or term.order else operators.known_slope(field, axis)
            if own is not None and inner.is_number:
                value, offset = own.then(weight=float(inner)), self._offsets[field]
            else:
                scaled = operators.times(operators.coefficients.mean(inner, place), value)
                terms = operators.slope(operators.define("probe", scaled), field, axes[:k], axis)
                value = operators.define("probe", terms)
            place = moved(place, [axis])
        return Probe((value,), place, offset)

    def weighted(self, probe: Probe, place: Place) -> list[list[Term]]:
        return [[self._operators.carry(probe.values[0], probe.place, place)]]
