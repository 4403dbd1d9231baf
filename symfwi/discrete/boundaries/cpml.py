"""Convolutional perfectly matched layers (Komatitsch and Martin, 2007).

In a layer, each derivative across it is divided by

    κ + d / (α + iω)

which in time is a recursive convolution. Damping every axis by a fraction of `d` keeps backward
waves from growing (Meza-Fajardo and Papageorgiou, 2008). That is the same as damping the fields by
that share, and the axis across the layer by the rest, which needs no further memory variables.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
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
# The fraction that leaves no stretch at any depth, for waves that every matched layer would
# amplify. That layer reflects where its damping rises, so it is designed for a larger echo.
_SPONGE = 1.0
_SPONGE_REFLECTION = 1e-3
# On a mesh: the echo that a layer is designed for, and its frequency shift in crossings per second.
# That shift also holds the waves that one wall guides.
_ON_MESH = 1e-4
_MESH_SHIFT = 2.0


@dataclass(frozen=True)
class CPML(Layer):
    """An absorbing layer outside the model, which continues the model's edge values.

    With `DG` its damping is uniform, and it takes no `kappa` and no `alpha`.

    Args:
        width: The thickness, in the model's cells.
        reflection: The reflection coefficient that the damping is designed for, at normal incidence
            and the fastest speed. The default falls with the width.
        kappa: The real stretch at the outer edge. Above 1 it shortens evanescent waves.
        alpha: The frequency shift at the inner edge, in 1/s. The default is π times the wavelet's
            mean frequency; lower frequencies than `alpha / 2π` are absorbed less.
        multiaxial: The fraction of the damping that also acts along the layer, at its outer edge.
            It costs some reflection and keeps backward waves from growing. The default is what the
            medium needs.

    Example:
        >>> boundaries = {"top": "free", "all": fw.CPML(width=10)}
        >>> solver.replace(boundaries=boundaries).check(model, survey)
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
        if backward == 1:
            return _SPONGE
        # Skewed cells turn some waves backwards even in an isotropic medium, by up to this much.
        secant = math.hypot(1, shear)
        backward += (secant - 1) / (secant + 1)
        # Tripled, as the fraction fades inwards; in steps, so that a small change keeps it.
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
        layer = self
        if share == _SPONGE:
            layer = replace(self, reflection=self.reflection or _SPONGE_REFLECTION, kappa=1.0)
        damping = layer.damping(depth, thickness, speed)
        kappa = 1 + (layer.kappa - 1) * depth**_POWER
        alpha = np.pi * frequency if self.alpha is None else self.alpha
        fading = damping / kappa + alpha * (1 - 0.9 * depth)
        multiaxial = share * depth ** (0 if share == _SPONGE else _MULTIAXIAL_POWER)
        return {
            "decay": np.exp(-fading * dt),
            "gain": (1 - multiaxial) * damping / (kappa**2 * fading) * np.expm1(-fading * dt),
            "stretch": 1 / kappa - 1,
            "sponge": np.exp(-multiaxial * damping * dt),
            "fade": fading * dt,
            "pull": (multiaxial - 1) * damping / kappa**2 * dt,
            "damping": multiaxial * damping * dt,
        }

    def uniform(self, thickness: float, share: float) -> dict[str, float]:
        """The "fade", "pull" and "damping" in 1/s of a layer without a profile, for waves of 1 m/s.

        Elements take a jump in the damping without a reflection, if their faces follow it.

        :meta private:
        """
        reflection = self.reflection or (_SPONGE_REFLECTION if share == _SPONGE else _ON_MESH)
        damping = -math.log(reflection) / (2 * thickness)
        shift = _MESH_SHIFT / thickness
        return {"fade": damping + shift, "pull": (1 - share) * damping, "damping": share * damping}


def _within(value: float | None, limit: float) -> bool:
    return value is None or value == 0 or (is_positive(value) and value < limit)
