"""The waves of a source in a layer of water, as those of its mirror images."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

# That of sound in sea water, in m/s.
USUAL_SPEED = 1500.0


@dataclass(frozen=True)
class Sea:
    """Water below z = 0. Spectra have the time factor exp(iωt), and are indexed (trace, frequency).

    Attributes:
        speed: In m/s.
        surface: Whether z = 0 reflects, with a coefficient of -1.
        point_sources: Whether the waves spread in 3D, or else from a line in 2D.
    """

    speed: float
    surface: bool
    point_sources: bool

    def direct(self, source: NDArray, receivers: NDArray, frequencies: NDArray) -> NDArray:
        """The direct wave with its ghost."""
        across, z = receivers[:, 0] - source[0], receivers[:, 1]
        wave = self._green(np.hypot(across, z - source[1]), frequencies)
        return wave - self.surface * self._green(np.hypot(across, z + source[1]), frequencies)

    def echo(
        self, source: NDArray, receivers: NDArray, frequencies: NDArray, depth: float
    ) -> NDArray:
        """The echo of a level floor that reflects everything, with its three ghosts."""
        across = receivers[:, 0] - source[0]
        signs = (1, -1) if self.surface else (1,)
        waves = [
            a * b * self._green(np.hypot(across, height), frequencies)
            for a in signs
            for b in signs
            for height in [2 * depth - a * source[1] - b * receivers[:, 1]]
        ]
        return np.sum(waves, axis=0)

    def ghosts(self, depths: NDArray, frequencies: NDArray, cosine: float = 1.0) -> NDArray:
        """The factor 2i sin(k z cos θ) on a plane wave that leaves or reaches some depths."""
        phases = 2 * np.pi * cosine * np.outer(depths, frequencies) / self.speed
        return 2j * np.sin(phases) if self.surface else np.ones_like(phases)

    def _green(self, distances: NDArray, frequencies: NDArray) -> NDArray:
        """exp(-ikr) / (4πr) in 3D, and H₀⁽²⁾(kr) / 4i in 2D. No frequency may be zero."""
        phases = 2 * np.pi * np.outer(distances, frequencies) / self.speed
        if self.point_sources:
            return np.exp(-1j * phases) / (4 * np.pi * distances[:, None])
        return (special.j0(phases) - 1j * special.y0(phases)) / 4j
