"""Two kinds of boundary from outside symfwi: a layer that damps, and a lid that mirrors."""

from dataclasses import dataclass

import numpy as np

from symfwi.discrete.boundaries.protocol import Boundary, Layer
from symfwi.discrete.matrices import Entries, on_lines
from symfwi.discrete.step import Stencil
from symfwi.errors import OptionError


@dataclass(frozen=True)
class Felt(Layer):
    """A layer that damps all fields alike.

    A wave of speed c that crosses it and comes back is left with exp(-2 ∫ d dx / c). For a layer of
    thickness L, that equals `echo` if

        d = 3 c ln(1 / echo) / (2 L) · depth²
    """

    width: int = 30
    echo: float = 1e-4

    def damping(self, depth, thickness, speed):
        return 3 * speed * np.log(1 / self.echo) / (2 * thickness) * depth**2


@dataclass(frozen=True)
class Lid(Boundary):
    """A rigid face half a cell beyond the last node, for `p_tt = vp² ∇²p`.

    Stencils read zeros beyond the grid. The lid adds what they would read in a mirror image.
    """

    def correction(self, stencil, side, from_half, to_half):
        if from_half or to_half:
            raise OptionError("A Lid needs a system whose values all lie on the nodes.")
        return Image(stencil, side)


@dataclass(frozen=True)
class Image:
    """The recipe of a lid's matrix. It names no grid, so that one Step serves all of them."""

    stencil: Stencil
    side: int

    def entries(self, grid):
        size = grid.shape[self.stencil.axis]
        weights = grid.weights[self.stencil.name]
        lid = size - 0.5 if self.side else -0.5
        nodes = np.arange(size)
        taps = []
        for offset, sign, index in self.stencil.taps:
            read = nodes + offset
            beyond = read > lid if self.side else read < lid
            mirrored = (2 * lid - read).astype(int)
            values = np.full(size, sign * weights[index])
            taps.append(Entries(nodes, mirrored, values).where(beyond))
        return on_lines(grid.shape, self.stencil.axis, Entries.join(taps))
