"""Flat layers over a half-space."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.equations.relations import gardner_density

# The least vp / vs. Poisson's ratio is zero there, which loose, dry soil comes near to.
LEAST_RATIO = 2**0.5


@dataclass(frozen=True, eq=False)
class Stack:
    """The layers from the top down. The last is the half-space, and has no thickness.

    Attributes:
        thickness: In metres.
        vp: In m/s.
        vs: In m/s.
        quality: The Q of both kinds of wave.
    """

    thickness: NDArray
    vp: NDArray
    vs: NDArray
    quality: NDArray

    @staticmethod
    def of(logarithms: NDArray) -> Stack:
        """The inverse of `logarithms`."""
        thickness, vp, vs, quality = np.exp(np.r_[0, logarithms]).reshape(4, -1)
        return Stack(thickness[1:], vp, vs, quality)

    @property
    def logarithms(self) -> NDArray:
        """All numbers as one vector of unknowns."""
        return np.log(np.r_[self.thickness, self.vp, self.vs, self.quality])

    @property
    def rho(self) -> NDArray:
        return gardner_density(self.vp, outside="clip")

    def scaled(self, factor: float) -> Stack:
        """The stack that is some times as fast and as thick."""
        return Stack(factor * self.thickness, factor * self.vp, factor * self.vs, self.quality)

    def first_arrivals(self, offsets: NDArray) -> NDArray:
        """The time of the direct wave or of the earliest head wave, in seconds.

        Along layer n it takes  x sₙ + 2 Σ hᵢ √(sᵢ² - sₙ²),  for the slownesses s of those above.
        """
        slowness = 1 / self.vp
        refractors = np.minimum.accumulate(slowness)
        vertical = np.sqrt(np.maximum(slowness[:-1] ** 2 - refractors[:, None] ** 2, 0))
        intercepts = 2 * np.tril(vertical, -1) @ self.thickness
        return np.min(np.outer(offsets, refractors) + intercepts, axis=1)
