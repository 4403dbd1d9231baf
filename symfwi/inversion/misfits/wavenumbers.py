"""A misfit for surface waves, of the amplitudes by frequency and wavenumber."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.data.arrays import is_count
from symfwi.errors import OptionError
from symfwi.inversion.misfits.protocol import MISFITS, TraceMisfit, by_unit, unit

# An amplitude is kept above this fraction of white noise's, since it has no derivative at zero.
_FLOOR = 1e-3


@MISFITS.register("frequency-wavenumber")
@dataclass(frozen=True)
class FrequencyWavenumber(TraceMisfit):
    """`L2` between the amplitudes of the 2D spectra of windows of neighbouring traces.

    It compares the phase velocities of all modes without picking them (Pérez Solano, Donno and
    Chauris, 2014), and is blind to a delay that a window's traces share. Each trace is scaled to a
    norm of one. The receivers should be evenly spaced, and in their order along the line.

    Args:
        window: The traces in a window. Fewer bear a larger error of the velocity, and resolve less.

    Example:
        >>> misfit = fw.misfits.FrequencyWavenumber(window=6)
        >>> solver.misfit(model, survey, observed, misfit=misfit) > 0
        True
    """

    window: int = 12

    normalised = True
    skips = False

    def __post_init__(self) -> None:
        if not is_count(self.window, 3):
            raise OptionError(
                f"FrequencyWavenumber window={self.window!r} must be three or more traces."
            )

    def measure(
        self, simulated: NDArray, observed: NDArray, dt: float, weights: NDArray
    ) -> tuple[float, NDArray]:
        roots = np.sqrt(weights)
        modelled, target = roots * unit(simulated), roots * unit(observed)
        value = 0.0
        slope = np.zeros_like(modelled)
        for rows, taper in _windows(len(modelled), self.window):
            part, part_slope = _between(taper * modelled[rows], taper * target[rows])
            value += part
            slope[rows] += taper * part_slope
        return value, by_unit(simulated, roots * slope)


def _windows(count: int, size: int) -> list[tuple[NDArray, NDArray]]:
    """The rows and tapers of half-overlapping windows. The tapers' squares sum to one."""
    windows = []
    for centre in np.arange(0, count - 1 + size / 2, size / 2):
        apart = (np.arange(count) - centre) / size
        (rows,) = np.nonzero(np.abs(apart) < 0.5)
        windows.append((rows, np.cos(np.pi * apart[rows, None])))
    return windows


def _between(modelled: NDArray, target: NDArray) -> tuple[float, NDArray]:
    """One window's misfit, and its derivative."""
    count, nt = modelled.shape
    shape = (2 * count, fft.next_fast_len(nt))
    floor = _FLOOR / np.sqrt(nt)
    spectrum = fft.fft2(modelled, shape, norm="ortho")
    amplitude = np.hypot(np.abs(spectrum), floor)
    residual = amplitude - np.hypot(np.abs(fft.fft2(target, shape, norm="ortho")), floor)
    slope = fft.ifft2(residual * spectrum / amplitude, norm="ortho").real[:count, :nt]
    return 0.5 * float(np.sum(residual**2)), slope
