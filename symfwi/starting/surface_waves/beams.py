"""How much of the spreads' energy travels away from the source with each wavenumber."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from symfwi.starting.surface_waves.spreads import PER_OCTAVE, Spread

# The wavenumbers that are tried, in each cycle along the longest spread.
_FINENESS = 10
# The shortest wavelength in receiver intervals. At one interval, every fast wave has an alias.
_SHORTEST = 1.2
# Traces fade in between these offsets in wavelengths. Nearer ones hold the source's near field.
_NEAR = (0.3, 1.2)


@dataclass(frozen=True)
class Beams:
    """The stacked beams of some spreads.

    Attributes:
        wavenumbers: In cycles per metre, at even steps.
        power: Indexed (frequency, wavenumber). It is 1 for a single wave without noise.
        chance: The mean power that noise alone would have, at each wavenumber.
        length: The spreads' typical length in metres. One over it is the image's resolution.
        count: How many equal spreads the stack is worth.
    """

    wavenumbers: NDArray
    power: NDArray
    chance: NDArray
    length: float
    count: float


def stacked(spreads: Sequence[Spread]) -> Beams:
    """The mean of the spreads' beams, each weighted by its number of traces."""
    sizes = np.array([len(spread.offsets) for spread in spreads], float)
    shares = sizes / sizes.sum()
    lengths = np.array([np.ptp(spread.offsets) for spread in spreads])
    interval = np.median([spread.interval for spread in spreads])
    step = 1 / (_FINENESS * lengths.max())
    wavenumbers = np.arange(step, max(1 / (_SHORTEST * interval), 4 * _FINENESS * step), step)
    power = chance = np.zeros(())
    for share, spread in zip(shares, spreads):
        weights = _weights(spread.offsets, wavenumbers)
        power = power + share * beam(spread, wavenumbers)
        chance = chance + share * np.sum(weights**2, axis=0)
    return Beams(wavenumbers, power, chance, float(shares @ lengths), 1 / float(shares @ shares))


def beam(spread: Spread, wavenumbers: NDArray) -> NDArray:
    """The power of the phase-shift stack (Park, Miller and Xia, 1998), by (frequency, wavenumber).

    With each trace's balanced spectrum U and weight w, it is `|Σ w U(f) exp(2πi k offset)|²`.
    """
    shifts = np.exp(2j * np.pi * np.outer(spread.offsets, wavenumbers))
    return np.abs(_balanced(spread.spectra) @ (_weights(spread.offsets, wavenumbers) * shifts)) ** 2


def _balanced(spectra: NDArray) -> NDArray:
    """Spectra with a mean power of one, at each frequency and in each trace's every octave.

    To keep only the phases would be simpler, but makes two modes beat into a third, slower one.
    """
    tiny = np.finfo(float).tiny
    spectra = spectra / np.abs(spectra).max(axis=0)
    spectra = spectra / (np.median(np.abs(spectra), axis=1, keepdims=True) + tiny)
    smooth = ndimage.gaussian_filter1d(np.abs(spectra) ** 2, PER_OCTAVE / 4, axis=0)
    spectra = spectra / np.sqrt(smooth + tiny)
    return spectra / np.sqrt(np.mean(np.abs(spectra) ** 2, axis=1, keepdims=True) + tiny)


def _weights(offsets: NDArray, wavenumbers: NDArray) -> NDArray:
    """Weights by (trace, wavenumber) that sum to one, and fade at the spread's ends."""
    margin = np.ptp(offsets) / len(offsets)
    taper = np.sin(np.pi * (offsets - offsets[0] + margin) / (np.ptp(offsets) + 2 * margin))
    far = np.interp(np.outer(offsets, wavenumbers), _NEAR, (1e-3, 1))
    weights = taper[:, None] * far
    return weights / weights.sum(axis=0)
