"""The operators of a staggered grid, with its walls and its ground."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from symfwi.discrete.step import Term
from symfwi.schemes.differences.blocks import Block
from symfwi.schemes.differences.operators import Column, Correction, Operators
from symfwi.schemes.differences.symmetry import parities
from symfwi.schemes.staggered.constraints import constrain
from symfwi.schemes.staggered.ground import Cut, Mask, is_buried
from symfwi.symbolic.structure.staggering import moved


class StaggeredOperators(Operators):
    """Operators that hold values at zero on walls, and keep them out of the air."""

    def unbounded(self) -> Operators:
        return StaggeredOperators(self.dynamics, self.faces.opened(), self.radius, self.tables)

    def constrain(
        self, block: Block, columns: Sequence[Column], sources: Sequence[Sequence[sp.Expr]] = ()
    ) -> tuple[list[Column], list[Correction]]:
        return constrain(self, block, columns, sources)

    def mask(self, name: str, *, weighted: bool) -> sp.Expr:
        if self.faces.ground is None or name in self.dynamics.rate_of:
            return sp.S.One
        buried = is_buried(self.dynamics, self.faces.ground, name)
        return self.coefficients.given(Mask(self.dynamics.places[name], buried, weighted))

    def slope(self, operand: Term, state: str, taken: Sequence[int], axis: int) -> list[Term]:
        terms = super().slope(operand, state, taken, axis)
        if self.faces.ground is None or self.radius == 1:
            return terms
        place = moved(self.dynamics.places[state], taken)
        # The derivative of a buried value is not buried, and the reverse.
        flipped = len(taken) % 2 == 1
        buried = is_buried(self.dynamics, self.faces.ground, state) != flipped
        odd = parities(self.dynamics, self.faces, state, axis, taken)
        return [*terms, operand.then(self.sparse(Cut(axis, place, buried, odd)))]
