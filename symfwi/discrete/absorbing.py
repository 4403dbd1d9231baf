"""Convolutional perfectly matched layers.

In a layer, each derivative across it is divided by `kappa + d / (alpha + iω)`. In time that is a
recursive convolution: `memory = decay * memory + derivative`, and the derivative gains
`gain * memory + stretch * derivative`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_count, is_positive
from symfwi.discrete.step import Kind, Scale
from symfwi.errors import OptionError

if TYPE_CHECKING:
    from symfwi.discrete.grid import Grid

_POWER = 2.5
# Multiaxial damping reflects, so it sets in late, where little is left to reflect.
_SPONGE_POWER = 4


@dataclass(frozen=True)
class CPML:
    """An absorbing layer outside the model, which continues the model's edge values.

    Args:
        width: The thickness, in cells.
        reflection: The echo that the damping is designed for, at normal incidence and the fastest
            speed. The default falls with the width.
        kappa: The real stretch at the outer edge. Above 1 it shortens evanescent waves.
        alpha: The frequency shift at the inner edge, in 1/s. The default is π times the wavelet's
            mean frequency; lower frequencies than `alpha / 2π` are absorbed less.
        multiaxial: The share of the damping that also acts along the layer, at its outer edge. It
            costs some echo and keeps backward waves from growing. The default is what
            the medium needs.
    """

    width: int = 20
    reflection: float | None = None
    kappa: float = 1.0
    alpha: float | None = None
    multiaxial: float | None = None

    def __post_init__(self) -> None:
        rules = {
            "width": (is_count(self.width, 2), "a whole number of cells, 2 or more"),
            "reflection": (_within(self.reflection, 1) and self.reflection != 0, "between 0 and 1"),
            "kappa": (is_positive(self.kappa) and self.kappa >= 1, "1 or more"),
            "alpha": (_within(self.alpha, np.inf), "zero or positive"),
            "multiaxial": (_within(self.multiaxial, 1), "from 0 to below 1"),
        }
        for name, (holds, wanted) in rules.items():
            if not holds:
                raise OptionError(f"CPML {name}={getattr(self, name)!r} must be {wanted}.")


def profile(name: str, axis: int, half: bool) -> Scale:
    """One of the profiles "decay", "gain", "stretch" and "sponge", on the nodes or between them."""
    return Scale(f"{name} {axis}{' half' * half}", Kind.PROFILE, axis)


def profiles(
    grid: Grid, dt: float, speed: float, frequency: float, shares: dict[tuple[int, int], float]
) -> dict[str, tuple[int, NDArray]]:
    """The axis and the values of each profile by name. `shares` is each face's multiaxial share.

    Damping every axis by a share of `d` is the same as damping the fields themselves by it and the
    axis across the layer by the rest. That form, the sponge, needs no further memory variables.
    """
    table = {}
    for axis, size in enumerate(grid.shape):
        for half in (False, True):
            decay, gain, stretch, sponge = np.zeros((4, size)) + np.array([[0], [0], [0], [1]])
            for side, layer in enumerate(grid.faces.sides[axis]):
                if not isinstance(layer, CPML):
                    continue
                position = np.arange(size) + 0.5 * half
                inner = size - 1 - layer.width if side else layer.width
                depth = (position - inner if side else inner - position) / layer.width
                inside = depth > 0
                depth = np.minimum(depth[inside], 1.0)
                echo = layer.reflection or 10 ** -min(2 + layer.width / 4, 8)
                thickness = layer.width * grid.spacing[axis]
                d = (_POWER + 1) * speed * -np.log(echo) / (2 * thickness) * depth**_POWER
                kappa = 1 + (layer.kappa - 1) * depth**_POWER
                shift = np.pi * frequency if layer.alpha is None else layer.alpha
                rate = d / kappa + shift * (1 - 0.9 * depth)
                share = shares.get((axis, side), 0.0) * depth**_SPONGE_POWER
                decay[inside] = np.exp(-rate * dt)
                gain[inside] = (1 - share) * d / (kappa**2 * rate) * np.expm1(-rate * dt)
                stretch[inside] = 1 / kappa - 1
                sponge[inside] = np.exp(-share * d * dt)
            arrays = {"decay": decay, "gain": gain, "stretch": stretch, "sponge": sponge}
            table.update({profile(name, axis, half).name: (axis, a) for name, a in arrays.items()})
    return table


def _within(value: float | None, limit: float) -> bool:
    return value is None or value == 0 or (is_positive(value) and value < limit)
