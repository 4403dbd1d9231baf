"""The boundary at each face of a model."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from symfwi.discrete.boundaries.protocol import Boundary, Layer
from symfwi.discrete.boundaries.simple import Open, Periodic
from symfwi.discrete.boundaries.wall import Wall

# For each number of dimensions, the axis and the side of each face by name.
FACES = {
    1: {"left": (0, 0), "right": (0, 1), "top": (0, 0), "bottom": (0, 1)},
    2: {"left": (0, 0), "right": (0, 1), "top": (1, 0), "bottom": (1, 1)},
    3: {
        "left": (0, 0),
        "right": (0, 1),
        "front": (1, 0),
        "back": (1, 1),
        "top": (2, 0),
        "bottom": (2, 1),
    },
}


@dataclass(frozen=True)
class Faces:
    """The boundaries of a model.

    Attributes:
        sides: The low and the high face of each axis.
        ground: The condition on topography, which then replaces the top face.
        named: The conditions on a mesh's own groups of faces.
    """

    sides: tuple[tuple[Boundary, Boundary], ...]
    ground: Wall | None = None
    named: tuple[tuple[str, Boundary], ...] = ()

    @property
    def ndim(self) -> int:
        return len(self.sides)

    @property
    def all(self) -> list[Boundary]:
        """Every boundary that is in use."""
        found = list(itertools.chain(*self.sides))
        found += [boundary for _, boundary in self.named]
        return found if self.ground is None else [*found, self.ground]

    @property
    def layers(self) -> list[Layer]:
        """The absorbing layers of a regular grid."""
        return [side for side in itertools.chain(*self.sides) if isinstance(side, Layer)]

    @property
    def surface(self) -> Wall | None:
        """The ground, or a wall at the top of a model in 2D or 3D."""
        top = self.ground or self.sides[-1][0]
        return top if self.ndim > 1 and isinstance(top, Wall) else None

    @property
    def periodic(self) -> tuple[int, ...]:
        """The axes that wrap around."""
        return tuple(axis for axis, (low, _) in enumerate(self.sides) if low == Periodic())

    @property
    def compact(self) -> bool:
        """Whether second derivatives may take half the width of two first ones."""
        return self.ground is None and all(layer.kappa == 1 for layer in self.layers)

    def absorbs(self, axis: int) -> bool:
        """Whether an axis ends in an absorbing layer."""
        return any(isinstance(side, Layer) for side in self.sides[axis])

    def stretches(self, axis: int) -> bool:
        """Whether derivatives along an axis need memory variables."""
        return any(isinstance(side, Layer) and side.stretches for side in self.sides[axis])

    def reflects(self, axis: int) -> bool:
        """Whether an axis ends in a wall or wraps, either of which changes its stencils."""
        return any(isinstance(side, Wall | Periodic) for side in self.sides[axis])

    def walls(self, axis: int) -> int:
        """The number of walls across an axis, the ground among them."""
        under_ground = self.ground is not None and axis == self.ndim - 1
        return under_ground + sum(isinstance(side, Wall) for side in self.sides[axis])

    def opened(self) -> Faces:
        """The same ground, without any other boundary."""
        return replace(self, sides=((Open(), Open()),) * self.ndim)

    def with_walls(self, change: Callable[[Wall, Sequence[int]], Wall]) -> Faces:
        """The faces, with each wall changed by a function of it and of the axes that it crosses."""

        def changed(boundary: Boundary, axes: Sequence[int]) -> Boundary:
            return change(boundary, axes) if isinstance(boundary, Wall) else boundary

        every_axis = range(self.ndim)
        sides = [
            (changed(low, [axis]), changed(high, [axis]))
            for axis, (low, high) in enumerate(self.sides)
        ]
        ground = self.ground and change(self.ground, every_axis)
        named = [(name, changed(boundary, every_axis)) for name, boundary in self.named]
        return Faces(tuple(sides), ground, tuple(named))
