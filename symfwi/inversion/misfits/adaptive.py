"""Adaptive waveform inversion: how far from a spike the filter is that matches two traces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.data.arrays import is_positive
from symfwi.errors import OptionError
from symfwi.inversion.misfits.protocol import MISFITS, ShapeMisfit, dot

# A filter's energy is kept above this, since a silent trace has no filter. A match has about 0.1.
_FLOOR = 1e-12


@MISFITS.register("adaptive")
@dataclass(frozen=True)
class Adaptive(ShapeMisfit):
    """Half the mean squared lag, in s², of the filter from each observed trace to the modelled one.

    With that filter w, it is `0.5 * |lag * w|² / |w|²` (Warner and Guasch, 2016). Both norms are
    taken over the observed trace's band, so that it is zero for equal traces, and half the square
    of a delay of any length. Unlike `Traveltime`, it bears several arrivals.

    Args:
        damping: The fraction of a trace's highest spectral power below which frequencies fade out.

    Example:
        >>> misfit = fw.misfits.Adaptive(damping=0.05)
        >>> solver.misfit(model, survey, observed, misfit=misfit) > 0
        True
    """

    damping: float = 0.03

    skips = False

    def __post_init__(self) -> None:
        if not is_positive(self.damping):
            raise OptionError(f"Adaptive damping={self.damping!r} must be a positive number.")

    def between(self, unit: NDArray, target: NDArray, dt: float) -> tuple[NDArray, NDArray]:
        # The filter's spectrum is U / D. A factor of time is a derivative by frequency, so that of
        # lag * w is (U' D - U D') / D², where U' and D' are the spectra of time * trace.
        count = unit.shape[1]
        length = 2 * fft.next_fast_len(count, real=True)
        times = dt * np.arange(count)
        u, timed_u, d, timed_d = fft.rfft([unit, times * unit, target, times * target], length)
        spectral_power = np.abs(d) ** 2
        level = self.damping * spectral_power.max(axis=1, keepdims=True) + _FLOOR
        inverse_square = (d.conj() / (spectral_power + level)) ** 2
        plain, timed = inverse_square * d, inverse_square * timed_d
        matching = fft.irfft(plain * u, length)
        lagged = fft.irfft(plain * timed_u - timed * u, length)
        energy = dot(matching, matching) + _FLOOR
        squared_lag = dot(lagged, lagged) / energy

        def transposed(response: NDArray, series: NDArray) -> NDArray:
            return fft.irfft(response.conj() * fft.rfft(series), length)[:, :count]

        by_lags = times * transposed(plain, lagged) - transposed(timed, lagged)
        slope = (by_lags - squared_lag * transposed(plain, matching)) / energy
        # The powers are 1, but for faint traces, which fade out.
        power = dot(unit, unit)
        target_power = dot(target, target)
        values = 0.5 * power * target_power * squared_lag
        return values, target_power * (power * slope + squared_lag * unit)
