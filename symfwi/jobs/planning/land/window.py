"""The band, the offsets and the time in which a land line is inverted at last."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from symfwi.data.units import with_unit
from symfwi.inversion.appraisal.wavelet import unit_norm
from symfwi.io import Records
from symfwi.jobs.planning.draft import Draft, rounded
from symfwi.jobs.planning.reading import drafted_records
from symfwi.starting.quality.length import record_length
from symfwi.starting.quality.spectra import spectra
from symfwi.starting.robust import station_interval

# The band ends this factor above the peak. Each octave more costs eight times the work.
_ABOVE_PEAK = 1.15
_SPAN = 4.0
# The fraction of all traces that count. Far ones have lost the surface waves to noise and
# scattering.
_KEPT = 0.7
# The samples in a period of the band's top.
_SAMPLES = 10


@dataclass(frozen=True)
class Window:
    """What counts of the data in the last stage.

    Attributes:
        band: Its corners, in Hz.
        usable: The corners between which the signal prevails over the noise.
        offsets: In metres.
        duration: In seconds.
    """

    band: tuple[float, float]
    usable: tuple[float, float]
    offsets: tuple[float, float]
    duration: float


def choose_window(records: Records, draft: Draft) -> Window:
    """Set the keys of [data.processing] for some mended records."""
    draft.set(
        "data.processing.spreading",
        "direct",
        "a hammer or a charge is a point, and the sources of a 2D model are lines",
    )
    corrected = drafted_records(draft, processed=True)
    found = spectra(records)
    peak = _mean_peak(corrected, found.low)
    high = rounded(min(_ABOVE_PEAK * peak, 0.25 / records.dt))
    band = rounded(high / _SPAN, 4), high
    offsets = _offsets(records)
    whole = (records.nt - 1) * records.dt
    duration = min(rounded(record_length(corrected, band, offsets) + 1 / high), whole)
    dt = records.dt * max(math.floor(1 / (_SAMPLES * high * records.dt)), 1)
    draft.set(
        "data.processing.band",
        [band[0] / 2, 2 * high],
        f"the signal prevails from {with_unit((found.low, found.high), 'Hz')}, and peaks at "
        f"{with_unit(peak, 'Hz')}; the stages take part of this",
    )
    draft.set("data.processing.dt", dt, f"{_SAMPLES} samples in a period of the last band's top")
    draft.set(
        "data.processing.duration",
        duration,
        f"holds the strongest arrival and most energy of the traces up to {offsets[1]:g} m",
    )
    return Window(band, (found.low, found.high), offsets, duration)


def _mean_peak(records: Records, lowest: float) -> float:
    """Where the mean amplitude spectrum of traces at unit norm is highest, above some frequency."""
    (name,) = records.components
    spectrum = sum(np.abs(np.fft.rfft(unit_norm(shot[name]))).sum(axis=0) for shot in records)
    frequencies = np.fft.rfftfreq(records.nt, records.dt)
    # A median removes the line of a hum.
    spectrum = ndimage.median_filter(spectrum, 5) * (frequencies >= lowest)
    # Of a broad peak, the upper end counts.
    return float(frequencies[spectrum >= 0.95 * spectrum.max()].max())


def _offsets(records: Records) -> tuple[float, float]:
    """From beside the source to where the live traces are their fraction of all, even dead ones."""
    (name,) = records.components
    spreads = zip(records.receivers, records.sources)
    offsets = np.concatenate([np.linalg.norm(at[name] - source, axis=1) for at, source in spreads])
    is_live = np.concatenate([shot[name].any(axis=1) for shot in records])
    # The spreading correction fails at the source.
    near = 0.75 * np.median([station_interval(shot[name]) for shot in records.receivers])
    counted = np.sort(offsets[is_live & (offsets >= near)])
    far = counted[min(math.ceil(_KEPT * len(offsets)), len(counted)) - 1]
    return rounded(near), rounded(1.01 * far, 3)
