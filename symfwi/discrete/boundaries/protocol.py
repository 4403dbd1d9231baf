"""What a boundary is to a scheme."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.matrices import Recipe
from symfwi.discrete.step import Stencil
from symfwi.registry import Registry
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.system import System


class Boundary:
    """What happens at one face of a model. A kind of boundary is a frozen dataclass.

    :meta private:
    """

    @property
    def label(self) -> str:
        """What messages call this kind."""
        return f"a {type(self).__name__}"

    @property
    def margin(self) -> int:
        """The cells that a regular grid needs outside the model."""
        return 0

    def check(self, system: System, axis: int) -> None:
        """Refuse a system for which this boundary makes no sense across an axis."""

    def correction(
        self, stencil: Stencil, side: int, from_half: bool, to_half: bool
    ) -> Recipe | None:
        """The sparse matrix that this boundary adds to a stencil across its face, if any.

        Args:
            stencil: A derivative or an interpolation along the face's axis.
            side: 0 for the axis's low face, and 1 for its high one.
            from_half: Whether the stencil reads values that lie between the nodes.
            to_half: Whether its result lies between the nodes.
        """
        return None


class Layer(Boundary):
    """Cells outside the model that absorb waves. They continue the model's edge values.

    A layer that only damps the fields needs no more than `width` and `damping`.

    Attributes:
        width: The thickness, in cells.
        stretches: Whether derivatives across the layer have memory variables.
        kappa: The factor by which the layer stretches its axis, at its outer edge.

    :meta private:
    """

    width: int
    stretches: ClassVar[bool] = False
    kappa: float = 1.0

    @property
    def margin(self) -> int:
        return self.width

    def damping(self, depth: NDArray, thickness: float, speed: float) -> NDArray:
        """The rate of damping, in 1/s.

        Args:
            depth: The distance into the layer, from 0 at the model to 1 at its outer edge.
            thickness: That of the layer, in metres.
            speed: That of the fastest wave, in m/s.
        """
        raise NotImplementedError

    def field_share(self, medium: Medium, axis: int, side: int, walls: int, shear: float) -> float:
        """The fraction of the damping that acts on the fields themselves.

        `walls` counts those that guide waves into the layer: none, one or two. `shear` is the
        tangent of the angle by which its cells are skewed.
        """
        return 1.0

    def profiles(
        self,
        depth: NDArray,
        thickness: float,
        *,
        dt: float,
        speed: float,
        frequency: float,
        share: float,
    ) -> dict[str, NDArray]:
        """The layer's values of those profiles in `discrete/layers.py` that it changes.

        `frequency` is the wavelet's mean, in Hz, and `share` is what `field_share` gave.
        """
        loss = share * self.damping(depth, thickness, speed) * dt
        return {"sponge": np.exp(-loss), "damping": loss}


# The boundaries that a word names. They take no arguments.
BOUNDARIES: Registry[type[Boundary]] = Registry("symfwi.discrete.boundaries")
