"""A misfit that gives each trace the same say, and still sees how strong it is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_positive
from symfwi.errors import OptionError
from symfwi.inversion.misfits.protocol import (
    MISFITS,
    TraceMisfit,
    by_norms,
    by_unit,
    dot,
    norms,
    unit,
)


@MISFITS.register("shape-and-size")
@dataclass(frozen=True)
class ShapeAndSize(TraceMisfit):
    """The misfit of the normalised correlation, plus `weight * (sqrt(1 + a**2) - 1)`.

    a is the logarithm of the modelled trace's norm over the observed one's, less its mean in the
    gather. So the source's strength does not count, and a badly coupled trace counts little.

    Args:
        weight: With 1, a small relative error counts alike in the size and in the shape.

    Example:
        >>> misfit = fw.misfits.ShapeAndSize(weight=0.5)
        >>> solver.misfit(model, survey, observed, misfit=misfit) > 0
        True
    """

    weight: float = 0.3

    def __post_init__(self) -> None:
        if not is_positive(self.weight):
            raise OptionError(f"ShapeAndSize weight={self.weight!r} must be a positive number.")

    def measure(
        self, simulated: NDArray, observed: NDArray, dt: float, weights: NDArray
    ) -> tuple[float, NDArray]:
        if not weights.any():
            return 0.0, np.zeros_like(simulated)
        difference = unit(simulated) - unit(observed)
        shares = weights / weights.sum()
        ratios = np.log(norms(simulated) / norms(observed))
        excess = ratios - np.sum(shares * ratios)
        root = np.sqrt(1 + excess**2)
        value = np.sum(weights * (dot(difference, difference) / 2 + self.weight * (root - 1)))
        by_excess = self.weight * weights * excess / root
        by_ratios = by_excess - shares * by_excess.sum()
        by_size = by_norms(simulated, by_ratios / norms(simulated))
        return value, by_unit(simulated, weights * difference) + by_size
