"""A flat top whose stencils are closed with one-sided rows, in place of a mirror image."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete import stencils
from symfwi.discrete.boundaries.wall import Wall
from symfwi.discrete.discretisation import Fields, Points
from symfwi.discrete.grid import Grid
from symfwi.discrete.interpolation import line_weights
from symfwi.discrete.layers import profile
from symfwi.discrete.matrices import Entries, Weights
from symfwi.discrete.step import TOP, Scale, Stencil, Term
from symfwi.schemes.differences.mirror import Mirror
from symfwi.schemes.differences.symmetry import parities
from symfwi.schemes.staggered.discretisation import StaggeredDifferences
from symfwi.schemes.staggered.grid import StaggeredGrid
from symfwi.schemes.staggered.operators import StaggeredOperators
from symfwi.schemes.staggered.points import Samples, StaggeredPoints
from symfwi.schemes.staggered.surface.closures import ROWS, closure, corrections
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.structure.staggering import half_axes
from symfwi.symbolic.system import System

# The fewest rows of a grid under a closure, which must stay clear of a bottom wall's image.
FEWEST_ROWS = 2 * ROWS
# The closure raises the grid's highest frequency by at most this factor.
_FREQUENCY_GAIN = 1.05
# The samples that a point near the top is read from, at the least.
_FEWEST_SAMPLES = 5


def mirror_is_exact(system: System, wall: Wall, axis: int) -> bool:
    """Whether a system's fields continue across a wall on an axis as their own images.

    They do if those on the nodes are all odd and the others even, or the other way round, as for
    sound or SH waves. An elastic solid's free surface has both kinds in both places.
    """
    rates = system.analysis.rates
    odd_on_nodes = set()
    for term in itertools.chain(*rates.terms.values()):
        if axis in term.axes:
            between_nodes = axis in half_axes(system.analysis.staggering.places[term.field])
            odd_on_nodes.add((rates.field_of(term.field) in wall.zero) != between_nodes)
    return len(odd_on_nodes) < 2


@dataclass(frozen=True)
class ClosureRows:
    """Which of a closure's operators is meant, as the arguments of `corrections` say it."""

    derivative: bool
    from_half: bool
    vanishes: bool

    def tap(self, offset: int, axis: int) -> Scale:
        """The profile that holds the weight of one tap in each row."""
        kind = "slope" if self.derivative else "midpoint"
        return profile(f"top {kind} {self.vanishes:d} {offset}", axis, self.from_half)


class ClosedGrid(StaggeredGrid):
    """A staggered grid whose top rows have the weights and the stencils of a closure."""

    @property
    def surface_kind(self) -> str:
        return "fitted"

    @property
    def frequency_gain(self) -> float:
        return _FREQUENCY_GAIN

    @cached_property
    def weights(self) -> Weights:
        return {**stencils.weights(self.radius, self.spacing), stencils.SHIFT: (1.0,)}

    @property
    def profiles(self) -> dict[str, tuple[int, NDArray]]:
        vertical = self.ndim - 1
        table = {}
        for flags in itertools.product((False, True), repeat=3):
            rows = ClosureRows(*flags)
            unit = self.length / self.spacing[-1] if rows.derivative else 1.0
            for offset, weights in corrections(self.radius, *flags).items():
                line = np.zeros(self.shape[-1])
                line[:ROWS] = unit * weights
                table[rows.tap(offset, vertical).name] = vertical, line
        return table

    def line_volumes(self, axis: int, half: bool) -> NDArray:
        line = super().line_volumes(axis, half)
        if axis == self.ndim - 1:
            line[:ROWS] = self.spacing[axis] * closure(self.radius).norm(half)[:ROWS]
        return line


@dataclass(frozen=True)
class BottomMirror:
    """The part of a `Mirror` that belongs to the bottom wall."""

    mirror: Mirror

    def entries(self, grid: Grid) -> Entries:
        both_ends = self.mirror.entries(grid)
        return both_ends.where(grid.index(both_ends.rows, grid.ndim - 1) >= ROWS)


class ClosedOperators(StaggeredOperators):
    """Operators whose vertical stencils end in a closure at the top."""

    def _ends(
        self, operand: Term, stencil: Stencil, half: bool, to_half: bool, odd: tuple[bool, bool]
    ) -> list[Term]:
        vertical = self.faces.ndim - 1
        if stencil.axis != vertical:
            return super()._ends(operand, stencil, half, to_half, odd)

        # The rows lie side by side in memory, so each tap is one operation on a vector.
        derivative = stencil == stencils.difference(self.radius, vertical, half)
        rows = ClosureRows(derivative, half, odd[0])
        terms = [
            operand.then(rows.tap(offset, vertical), stencils.shift(vertical, offset), strip=TOP)
            for offset in corrections(self.radius, derivative, half, odd[0])
        ]
        bottom = self.faces.sides[vertical][1]
        recipes = [bottom.correction(stencil, 1, half, to_half)]
        if isinstance(bottom, Wall):
            recipes.append(BottomMirror(Mirror(stencil, half, to_half, odd)))
        return terms + [operand.then(self.sparse(recipe)) for recipe in recipes if recipe]


class ClosedPoints(StaggeredPoints):
    """Reads fields through polynomials, whose error, unlike a sinc's, falls with the spacing."""

    def _weights(self, samples: Samples, derivative: int = 0) -> tuple[NDArray, NDArray]:
        position, low, high, _ = samples
        return line_weights(position, low, high, derivative, sinc=False, fewest=_FEWEST_SAMPLES)


@dataclass(frozen=True, kw_only=True)
class ClosedDifferences(StaggeredDifferences):
    """A system on a `ClosedGrid`."""

    def points(self, grid: StaggeredGrid, medium: Medium) -> Points:
        return ClosedPoints(self.dynamics, grid, medium)

    def _derivative(self, grid: Grid, fields: Fields, name: str, axis: int) -> NDArray:
        derivative = super()._derivative(grid, fields, name, axis)
        if axis == grid.ndim - 1:
            half = axis in half_axes(self.dynamics.places[name])
            vanishes, _ = parities(self.dynamics, grid.faces, name, axis)
            top_rows = closure(grid.radius).derivative(half, vanishes)[:ROWS, :FEWEST_ROWS]
            derivative[..., :ROWS] = fields[name][..., :FEWEST_ROWS] @ top_rows.T / grid.spacing[-1]
        return derivative
