"""Convolutional perfectly matched layers (Komatitsch and Martin, 2007).

In a layer, each derivative across it is divided by

    κ + d / (α + iω)

which in time is a recursive convolution. Damping every axis by a share of `d` keeps backward waves
from growing (Meza-Fajardo and Papageorgiou, 2008). That is the same as damping the fields by that
share, and the axis across the layer by the rest, which needs no further memory variables.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_count, is_positive
from symfwi.discrete.boundaries.protocol import Layer
from symfwi.errors import OptionError
from symfwi.symbolic.medium import Medium

# The damping grows with this power of the depth into the layer.
_POWER = 2.5
# Multiaxial damping reflects, so it sets in late, where little is left to reflect.
_MULTIAXIAL_POWER = 4
# Where there are two kinds of wave, a wall guides some that run backwards, and a plate more.
# These multiaxial shares hold them, for no wall, one wall and two.
_GUIDED_SHARES = (0.0, 0.06, 0.25)


@dataclass(frozen=True)
class CPML(Layer):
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

    stretches: ClassVar[bool] = True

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

    def damping(self, depth: NDArray, thickness: float, speed: float) -> NDArray:
        # Collino and Tsogka (2001): d = (n + 1) c ln(1 / R) / (2 L) · depthⁿ
        reflection = self.reflection or 10 ** -min(2 + self.width / 4, 8)
        return (_POWER + 1) * speed * -np.log(reflection) / (2 * thickness) * depth**_POWER

    def field_share(self, medium: Medium, axis: int, side: int, walls: int, shear: float) -> float:
        if self.multiaxial is not None:
            return self.multiaxial
        waves = medium.system.analysis.waves
        backward = waves.backward_share(medium, axis, side)
        # Skewed cells turn some waves backwards even in an isotropic medium, by up to this much.
        secant = math.hypot(1, shear)
        backward += (secant - 1) / (secant + 1)
        # Tripled, as the share fades inwards; in steps, so that a small change keeps it.
        share = min(math.ceil(3 * backward / 0.05 - 1e-9) * 0.05, 0.9)
        if len(waves.squares[axis]) > 1:
            return max(share, _GUIDED_SHARES[walls])
        return share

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
        damping = self.damping(depth, thickness, speed)
        kappa = 1 + (self.kappa - 1) * depth**_POWER
        alpha = np.pi * frequency if self.alpha is None else self.alpha
        fading = damping / kappa + alpha * (1 - 0.9 * depth)
        multiaxial = share * depth**_MULTIAXIAL_POWER
        return {
            "decay": np.exp(-fading * dt),
            "gain": (1 - multiaxial) * damping / (kappa**2 * fading) * np.expm1(-fading * dt),
            "stretch": 1 / kappa - 1,
            "sponge": np.exp(-multiaxial * damping * dt),
            "fade": fading * dt,
            "pull": (multiaxial - 1) * damping / kappa**2 * dt,
            "damping": multiaxial * damping * dt,
        }


def _within(value: float | None, limit: float) -> bool:
    return value is None or value == 0 or (is_positive(value) and value < limit)
