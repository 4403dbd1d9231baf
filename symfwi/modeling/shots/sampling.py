"""How often a gradient must look at the wavefields.

The gradient sums products of two fields over time. Every k-th step gives the same sum, times k, as
long as the two highest frequencies together stay below the rate of sampling. The wavelet limits
the forward field, and a low-pass filter the adjoint one; what that filter removes could not have
correlated with the forward field.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from numpy.typing import NDArray
from scipy.special import erfc

from symfwi.modeling.time.spectrum import Spectrum, filtered

# The fraction of the power of the wavelet's derivative that may lie beyond the band.
_NEGLECTED = 2e-4
# The least width of the filter's slope, as a fraction of the band.
_SLOPE = 0.45


@dataclass(frozen=True)
class Sampling:
    """Look at every `interval`-th step. Frequencies up to `band`, in cycles per step, count."""

    interval: int = 1
    band: float = 0.5

    @staticmethod
    def for_wavelets(spectrum: Spectrum, dt: float, steps: int) -> Sampling:
        """The sparsest sampling that a spectrum allows, in a run of some steps of `dt` seconds.

        The rate of sampling must hold the band twice, and the filter's slope between the two.
        """
        band = spectrum.edge(_NEGLECTED, derivative=1) * dt
        interval = max(int(1 / ((2 + _SLOPE) * band)), 1)
        sampling = Sampling(interval, band)
        # A short run would spend more on the filter's tail than it saves.
        while sampling.tail > steps / 8:
            sampling = Sampling(sampling.interval - 1, band)
        return sampling

    @property
    def tail(self) -> int:
        """The steps for which the filter rings on after the record, and the shot must run on."""
        return 0 if self.interval == 1 else math.ceil(1.6 / (math.pi * self._width))

    def limit(self, series: NDArray, stages: int) -> None:
        """Low-pass an adjoint source in place. It has a row for each stage of each step."""
        if self.interval == 1:
            return
        for stage in range(stages):
            rows = series[stage::stages]
            if stages == 1 or rows.any():
                rows[:] = filtered(rows, 1.0, self._response, 2 * self.tail, axis=0)

    def _response(self, frequency: NDArray) -> NDArray:
        """½ erfc((f - fn) / w), where fn is the Nyquist frequency of the sampling.

        A filter of width w rings for a time t as exp(-(π w t)²).
        """
        return 0.5 * erfc((frequency - 0.5 / self.interval) / self._width)

    @property
    def _width(self) -> float:
        """The slope runs from the band's edge to its alias, and is 2.6 widths long."""
        return (1 / self.interval - 2 * self.band) / 2.6
