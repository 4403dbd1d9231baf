"""Convolutional perfectly matched layers.

In a layer, each derivative across it is divided by `kappa + d / (alpha + iω)`. In time that is a
recursive convolution: `memory = decay * memory + derivative`, and the derivative gains
`gain * memory + stretch * derivative`. An integrator takes the memory as a state, which changes by
`derivative - fade * memory` in a step, and of which the derivative gains `pull` times.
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
_PROFILES = ("decay", "gain", "stretch", "sponge", "fade", "pull", "damping")
_IDLE_FADE = 0.1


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


@dataclass(frozen=True)
class Sponge:
    """An absorbing layer for `DG`, which damps all fields alike and ends in an absorbing face.

    It lies outside a gridded model, and inside a mesh of your own.

    Args:
        width: The thickness, in metres. One or two of the longest wavelengths serve.
        reflection: What the damping leaves of the fastest wave, straight there and back.
    """

    width: float
    reflection: float = 0.02

    def __post_init__(self) -> None:
        if not is_positive(self.width):
            raise OptionError(f"Sponge width={self.width!r} must be a thickness in metres.")
        if not (is_positive(self.reflection) and self.reflection < 1):
            raise OptionError(f"Sponge reflection={self.reflection!r} must be between 0 and 1.")


def profile(name: str, axis: int, half: bool) -> Scale:
    """One of the `profiles`, on the nodes or between them."""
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
            arrays = {name: np.zeros(size) for name in _PROFILES}
            arrays["sponge"] += 1
            # Outside the layers a memory counts for nothing, but must stay bounded.
            arrays["fade"] += _IDLE_FADE
            for side, layer in enumerate(grid.faces.sides[axis]):
                if not isinstance(layer, CPML):
                    continue
                position = np.arange(size) + 0.5 * half
                inner = size - 1 - grid.pad - layer.width if side else grid.pad + layer.width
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
                values = {
                    "decay": np.exp(-rate * dt),
                    "gain": (1 - share) * d / (kappa**2 * rate) * np.expm1(-rate * dt),
                    "stretch": 1 / kappa - 1,
                    "sponge": np.exp(-share * d * dt),
                    "fade": rate * dt,
                    "pull": (share - 1) * d / kappa**2 * dt,
                    "damping": share * d * dt,
                }
                for name, array in arrays.items():
                    array[inside] = values[name]
            table.update({profile(name, axis, half).name: (axis, a) for name, a in arrays.items()})
    return table


def strongest_damping(grid: Grid, speed: float, shares: dict[tuple[int, int], float]) -> float:
    """The fastest that layers damp anything, in 1/s, but for the wavelet's small part in that."""
    if not grid.faces.layers:
        return 0.0
    table = profiles(grid, 1.0, speed, 0.0, shares)
    fade, damping = (
        [table[profile(name, axis, False).name][1].max() for axis in range(grid.ndim)]
        for name in ("fade", "damping")
    )
    return float(max(fade) + sum(damping))


def _within(value: float | None, limit: float) -> bool:
    return value is None or value == 0 or (is_positive(value) and value < limit)
