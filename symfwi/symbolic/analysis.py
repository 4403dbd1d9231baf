"""What the rest of symfwi may know of a system."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from symfwi.symbolic.checking.speeds import Waves
from symfwi.symbolic.checking.validity import Validity, Within
from symfwi.symbolic.initial import Impulse
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.structure.staggering import Staggering
from symfwi.symbolic.terms import Notation, Term


@dataclass(eq=False)
class Analysis:
    """A system's structure, in the symbols that a `Medium` gives values to.

    Attributes:
        stated: The equations as the user wrote them, with any limits on their parameters.
        ndim: The number of space dimensions.
        notation: The user's own coordinates and fields.
        symbols: For each of the user's parameters and coordinates, the symbol of its values.
        rates: The equations, solved for their time derivatives.
        impulses: The sources that initial values of the states amount to.
        staggering: Where the states lie in a cell and in a step.
        parameters: The user's own objects, by name.
        limits: The conditions that the equations put on the parameters.
        parse: Reads a field, a named quantity or a linear expression as a sum of terms.
    """

    stated: Sequence[sp.Eq]
    ndim: int
    notation: Notation
    symbols: Mapping[sp.Expr, sp.Symbol]
    rates: Rates
    impulses: Sequence[Impulse]
    staggering: Staggering
    parameters: Mapping[str, sp.Expr]
    limits: Sequence[Within]
    parse: Callable[[str | sp.Expr], tuple[Term, ...]]
    _parsed: dict[str | sp.Expr, tuple[Term, ...]] = field(default_factory=dict)

    @cached_property
    def waves(self) -> Waves:
        """The waves that the system carries."""
        return Waves(self.rates, self.ndim)

    @cached_property
    def validity(self) -> Validity:
        """What decides whether parameter values make a physical medium."""
        return Validity(self.rates, self.parameters, self.limits, self.waves)

    def terms(self, quantity: str | sp.Expr) -> tuple[Term, ...]:
        """`parse`, once for each quantity."""
        if not isinstance(quantity, str | sp.Expr):
            return self.parse(quantity)
        if quantity not in self._parsed:
            self._parsed[quantity] = self.parse(quantity)
        return self._parsed[quantity]
