"""Derivatives on rows that follow the ground, in a form that conserves energy.

With the rows' slope s = ∂z/∂x and their stretch J = ∂z/∂η, a field that moves the ground has

    J ∂f/∂x = J ∂f/∂ξ - s ∂f/∂η                 J ∂f/∂z = ∂f/∂η

and one that the ground holds at zero, such as a stress, has the negative transposes of those:

    J ∂f/∂x = ∂(J f)/∂ξ - ∂(s f)/∂η             J ∂f/∂z = ∂f/∂η

Here ξ is x along a row. The second form leaves out what would flow through the ground, which makes
it free of traction at any slope (O'Reilly and Petersson, 2020). Each term with s is interpolated
from where ∂/∂η leaves it, and 1 / J joins the coefficients of the equation.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete import stencils
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.simple import Open
from symfwi.discrete.boundaries.wall import Wall
from symfwi.discrete.discretisation import Tables
from symfwi.discrete.step import Term
from symfwi.schemes.differences.blocks import Atom, Dynamics, Input
from symfwi.schemes.differences.operators import Operators, Reader
from symfwi.schemes.differences.symmetry import parities
from symfwi.schemes.staggered.ground import is_buried
from symfwi.schemes.staggered.surface.flat import ClosedOperators
from symfwi.schemes.staggered.surface.mapped_grid import MappedGrid
from symfwi.symbolic.structure.staggering import Place, half_axes, moved


@dataclass(frozen=True)
class RowStretch:
    """J at a place."""

    place: Place

    def values(self, grid: MappedGrid) -> NDArray:
        return grid.map.stretch(self.place)


@dataclass(frozen=True)
class RowSlope:
    """s along a horizontal axis, at a place."""

    axis: int
    place: Place

    def values(self, grid: MappedGrid) -> NDArray:
        return grid.slope(self.axis, self.place)


class MappedOperators(ClosedOperators):
    """The operators of a `MappedGrid`. Each of their inputs is J times a true derivative."""

    def __init__(
        self,
        dynamics: Dynamics,
        faces: Faces,
        radius: int,
        tables: Tables,
        *,
        integrated: bool = False,
    ) -> None:
        top, bottom = faces.sides[-1]
        assert isinstance(top, Wall)
        # The derivatives hold the top's condition, so no value on it is constrained.
        opened = replace(faces, sides=(*faces.sides[:-1], (Open(), bottom)))
        super().__init__(dynamics, opened, radius, tables, integrated=integrated)
        self._top = top
        self._vertical = faces.ndim - 1

    def unbounded(self) -> Operators:
        # The grid's `frequency_gain` accounts for the map.
        return Operators(self.dynamics, self.faces.opened(), self.radius, self.tables)

    def mask(self, name: str, *, weighted: bool) -> sp.Expr:
        if not weighted or name in self.dynamics.rate_of:
            return sp.S.One
        return 1 / self._stretch(self.dynamics.places[name])

    def known_slope(self, state: str, axis: int) -> Term | None:
        return None

    def slope(self, operand: Term, state: str, taken: Sequence[int], axis: int) -> list[Term]:
        place = moved(self.dynamics.places[state], taken)
        target = moved(place, [axis])

        def plain(along: int) -> Term:
            odd = parities(self.dynamics, self.faces, state, along, taken)
            return self.define("probe", self._difference(operand, place, along, odd))

        if axis == self._vertical:
            return self.times(1 / self._stretch(target), plain(axis))
        downward = self.carry(plain(self._vertical), moved(place, [self._vertical]), target)
        tilt = self._slope(axis, target) / self._stretch(target)
        return [plain(axis), *self.times(-tilt, downward)]

    def _derivatives(self, source: Input, read: Reader) -> list[Term]:
        terms = []
        # All that stands under ∂/∂η in the second form takes that derivative together.
        flux = []
        for weight, atom in source.atoms:
            operand = self._operand(atom.operand, read)
            if not is_buried(self.dynamics, self._top, atom.operand):
                terms.append(self._of_motion(atom, operand).then(weight=weight))
            elif atom.axis == self._vertical:
                flux.append(operand.then(weight=weight))
            else:
                along_row, *across_rows = self._of_traction(atom, operand)
                terms.append(along_row.then(weight=weight))
                flux += [term.then(weight=-weight) for term in across_rows]
        if flux:
            terms.append(self._of_flux(source, self.define("flux through the rows", flux)))
        return terms

    def _of_motion(self, atom: Atom, operand: Term) -> Term:
        """J times a derivative, in the first form."""
        if atom in self._known:
            return self._known[atom]
        place = self.dynamics.places[atom.operand]
        derivative = self._absorbed(atom, operand, place)
        if atom.axis != self._vertical:
            target = moved(place, [atom.axis])
            tilted = self._tilted(atom, operand)
            along_row = self.times(self._stretch(target), derivative)
            derivative = self.define(f"level d{atom.axis} {atom.operand}", along_row + tilted)
        self._known[atom] = derivative
        return derivative

    def _tilted(self, atom: Atom, operand: Term) -> list[Term]:
        """The -s ∂f/∂η of the first form."""
        place = self.dynamics.places[atom.operand]
        target = moved(place, [atom.axis])
        downward = self._of_motion(replace(atom, axis=self._vertical), operand)
        downward = self.carry(downward, moved(place, [self._vertical]), target)
        return self.times(-self._slope(atom.axis, target), downward)

    def _of_traction(self, atom: Atom, operand: Term) -> tuple[Term, ...]:
        """∂(J f)/∂ξ, and the s f that stands under ∂/∂η."""
        place = self.dynamics.places[atom.operand]
        stretched = self.define("stretched", self.times(self._stretch(place), operand))
        tilted = self.define("tilted", self.times(self._slope(atom.axis, place), operand))
        flux_place = moved(place, [atom.axis, self._vertical])
        return self._absorbed(atom, stretched, place), self.carry(tilted, place, flux_place)

    def _of_flux(self, source: Input, flux: Term) -> Term:
        """∂/∂η of what flows through the rows, which is zero at the ground."""
        atoms = [atom for _, atom in source.atoms]
        # At a bottom wall the rows are level, and the flux is that of the vertical derivative.
        atom = max(atoms, key=lambda atom: atom.axis)
        place = moved(source.place, [self._vertical])
        return self._absorbed(replace(atom, axis=self._vertical), flux, place, vanishes=True)

    def _absorbed(self, atom: Atom, operand: Term, place: Place, *, vanishes: bool = False) -> Term:
        """A derivative along one of the grid's own axes, with what absorbing layers add to it."""
        low, high = parities(self.dynamics, self.faces, atom.operand, atom.axis)
        inside, *ends = self._difference(operand, place, atom.axis, (low or vanishes, high))
        terms = self._layered(atom, [inside], atom.axis not in half_axes(place))
        return self.define(f"d{atom.axis} {atom.operand}", terms + ends)

    def _difference(
        self, operand: Term, place: Place, axis: int, odd: tuple[bool, bool]
    ) -> list[Term]:
        half = axis in half_axes(place)
        stencil = stencils.difference(self.radius, axis, half)
        return [operand.then(stencil), *self._ends(operand, stencil, half, not half, odd)]

    def _stretch(self, place: Place) -> sp.Expr:
        return self.coefficients.given(RowStretch(place))

    def _slope(self, axis: int, place: Place) -> sp.Expr:
        return self.coefficients.given(RowSlope(axis, place))


class LevelOperators(MappedOperators):
    """The same under level ground, where s is zero and J the same along each row."""

    def _tilted(self, atom: Atom, operand: Term) -> list[Term]:
        return []

    def _of_traction(self, atom: Atom, operand: Term) -> tuple[Term, ...]:
        return (self._of_motion(atom, operand),)
