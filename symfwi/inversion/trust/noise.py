"""The noise that the residuals amount to.

Real residuals are not white: they are waves, smooth in time and from trace to trace, so their
samples are far from independent. What matters is their power where the signal has its own. With the
spectra R and D of the residuals and the modelled traces, by frequency and wavenumber, white noise
of

    σ² = Σ |R|² |D|² / (n Σ |D|²)        for n samples that count

would mislead a fit as much. For residuals that are white, that is their mean square.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.errors import OptionError

# Residuals count as white within so many standard errors, since their mean square is more exact.
_DOUBT = 3
# Residuals below this fraction of the traces are round-off.
_ROUND_OFF = 1e-6


class Powers(NamedTuple):
    """One component of one shot, as sums that add up over shots.

    Attributes:
        samples: The number of those that count.
        residual: The residuals' sum of squares.
        signal: That of the modelled traces.
        in_band: n σ² by the formula.
        scatter: The variance that white noise of σ = 1 would give `in_band`.
    """

    samples: float
    residual: float
    signal: float
    in_band: float
    scatter: float


def powers(residuals: NDArray, modelled: NDArray, count: float) -> Powers:
    """Those of one gather, indexed (trace, time)."""
    spectrum = np.abs(fft.fft2(modelled)) ** 2
    if not spectrum.any():
        spectrum += 1
    shares = spectrum / spectrum.sum()
    in_band = np.sum(shares * np.abs(fft.fft2(residuals)) ** 2)
    scatter = 2 * count**2 * np.sum(shares**2)
    return Powers(count, np.sum(residuals**2), np.sum(modelled**2), in_band, scatter)


def estimated_noise(shots: Iterable[Mapping[str, Powers]]) -> dict[str, float]:
    """σ for each component, from the powers of all shots."""
    by_component = defaultdict(list)
    for shot in shots:
        for name, found in shot.items():
            by_component[name].append(found)

    noise = {}
    for name, all_found in by_component.items():
        total = Powers(*map(sum, zip(*all_found)))
        if not total.samples:
            continue
        if total.residual <= _ROUND_OFF**2 * total.signal:
            raise OptionError(
                f"The model fits the {name!r} traces exactly, so their residuals say nothing of "
                "the noise. Give its standard deviation as noise=."
            )
        white = total.residual / total.samples
        is_white = abs(total.in_band - total.residual) < _DOUBT * white * math.sqrt(total.scatter)
        noise[name] = math.sqrt(white if is_white else total.in_band / total.samples)
    return noise
