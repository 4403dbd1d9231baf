"""The frequencies that a stage of an inversion sees."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_positive
from symfwi.data.records import Gather
from symfwi.data.survey import Survey, distinct_wavelets
from symfwi.data.units import with_unit
from symfwi.errors import OptionError
from symfwi.modeling.time.spectrum import Spectrum, filtered
from symfwi.processing.filters import butterworth

# A low-pass corner in Hz, a (low, high) pair of corners, or None for all frequencies.
Corners = float | tuple[float | None, float | None] | None


@dataclass(frozen=True)
class Band:
    """The zero-phase filter `L(f / high) * (1 - L(f / low))`, with `L(r) = 1 / (1 + r**8)`."""

    low: float | None = None
    high: float | None = None

    @staticmethod
    def checked(corners: Corners, survey: Survey) -> Band:
        """The band of an option's value."""
        pair = tuple(corners) if np.iterable(corners) else (None, corners)
        lowest = 0.5 / (survey.nt * survey.dt)
        nyquist = 0.5 / survey.dt
        if len(pair) == 2 and all(corner is None or is_positive(corner) for corner in pair):
            low, high = (None if corner is None else float(corner) for corner in pair)
            if max(low or 0, lowest) < (high or np.inf) and (low or 0) < nyquist:
                return Band(low, high)
        raise OptionError(
            f"{corners!r} is not a band. Give bands as a corner in Hz, or as (low, high). "
            f"The record holds {lowest:.3g} to {nyquist:.3g} Hz."
        )

    def __call__(self, gather: Mapping[str, NDArray], dt: float) -> Gather:
        """Filtered traces, in float64. The filter is its own transpose."""
        return {name: self.filter(np.asarray(traces, float), dt) for name, traces in gather.items()}

    def __str__(self) -> str:
        if self.low and self.high and self.high >= 1e5:
            return with_unit((self.low, self.high), "Hz")
        if self.low and self.high:
            return f"{self.low:g} to {self.high:g} Hz"
        if self.low or self.high:
            return f"above {self.low:g} Hz" if self.low else f"below {self.high:g} Hz"
        return "all frequencies"

    def filter(self, samples: NDArray, dt: float) -> NDArray:
        """Samples that are filtered along their last axis."""
        corner = self.low or self.high
        if not corner:
            return samples
        # The filter's ringing has fallen to a thousandth after three periods.
        ringing = min(round(3 / (corner * dt)), 4 * samples.shape[-1])
        return filtered(samples, dt, self._response, ringing)

    def spectrum(self, survey: Survey) -> Spectrum:
        """What the filter leaves of a survey's wavelets."""
        return Spectrum(distinct_wavelets(survey), survey.dt, self._response)

    def _response(self, frequency: NDArray) -> NDArray:
        return butterworth(frequency, self.low, self.high, 4)
