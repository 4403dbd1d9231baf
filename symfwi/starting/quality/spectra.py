"""Signal and noise by frequency, and the band in which the signal prevails."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal.windows import hann, tukey

from symfwi.errors import SurveyError
from symfwi.io.shots.records import Records
from symfwi.starting.quality.gathers import shots_of

# This many shots are measured, and this many traces of each.
_SHOTS = 16
_TRACES = 100
# The noise is that of the quietest window, which is this fraction of the record.
_WINDOW = 1 / 6
# Traces are pooled in up to this many ranges of offset, each with so many that chance evens out.
_RANGES = 8
_POOLED = 40
# Spectra are averaged over this fraction of the frequency, on either side.
_SMOOTHING = 0.05
# A usable frequency has this many times the noise's power, and this fraction of the peak's
# amplitude.
_ABOVE = 2.0
_FAINT = 0.05
# A notch of a ghost, or a hum, does not end the band if its edges are within this ratio.
_NOTCH = 1.2
_FEWEST_SAMPLES = 24


@dataclass(frozen=True)
class Spectra:
    """The mean spectra of traces that were each scaled to one energy.

    Attributes:
        frequencies: In Hz.
        signal: The amplitude of the shots' waves at each, with a peak of one.
        noise: That of the noise, on the same scale.
        peak: The frequency of the signal's peak.
        low: The lowest usable frequency.
        high: The highest.
    """

    frequencies: NDArray
    signal: NDArray
    noise: NDArray
    peak: float
    low: float
    high: float


def spectra(records: Records) -> Spectra:
    """What comes and goes with a shot is signal, and what lasts through its record is noise.

    Far from the source the quietest time is before the first break, and near it the record's end.
    So it takes no samples before the shot. Give records without mutes.
    """
    traces, offsets = _scaled_traces(records)
    nt = traces.shape[1]
    ranges = np.array_split(np.argsort(offsets), np.clip(len(traces) // _POOLED, 1, _RANGES))
    noise = sum(len(rows) * _quietest(traces[rows]) for rows in ranges) / len(traces)
    # Waves that the record's end cuts off would leak into every frequency.
    fade = np.where(np.arange(nt) < nt / 2, 1.0, tukey(nt, 0.2))
    whole = np.mean(np.abs(np.fft.rfft(traces * fade)) ** 2, axis=0)
    frequencies = np.fft.rfftfreq(nt, records.dt)[1:]
    noise = _smoothed(noise * np.sum(fade**2))[1:]
    signal = np.maximum(_smoothed(whole)[1:] - noise, 0)

    prevails = signal > _ABOVE * noise
    if not prevails.any():
        raise SurveyError(
            "At no frequency do the shots' waves stand above the noise. Look at the records: they "
            "may hold only noise, or end before the waves have passed."
        )
    peak = np.argmax(signal * prevails)
    usable = np.flatnonzero(prevails & (signal > _FAINT**2 * signal[peak]))
    gaps = (np.diff(usable) > 1) & (frequencies[usable[1:]] > _NOTCH * frequencies[usable[:-1]])
    band = next(run for run in np.split(usable, np.flatnonzero(gaps) + 1) if peak in run)
    amplitudes = np.sqrt([signal, noise] / signal[peak])
    return Spectra(frequencies, *amplitudes, *frequencies[[peak, band[0], band[-1]]].tolist())


def _scaled_traces(records: Records) -> tuple[NDArray, NDArray]:
    """Live traces from all over the survey with an energy of one, and their offsets."""
    traces, offsets = [], []
    for shot in shots_of(records, _SHOTS):
        rows = np.flatnonzero(shot.live)
        rows = rows[:: len(rows) // _TRACES + 1]
        traces.append(shot.traces[rows] / np.linalg.norm(shot.traces[rows], axis=1, keepdims=True))
        offsets.append(shot.offsets[rows])
    if not sum(map(len, traces)) or records.nt < _FEWEST_SAMPLES:
        raise SurveyError(
            f"A spectrum takes live traces of {_FEWEST_SAMPLES} samples or more. Check the records."
        )
    return np.vstack(traces), np.concatenate(offsets)


def _quietest(traces: NDArray) -> NDArray:
    """The mean power of one sample at each frequency, in the window where that is least."""
    nt = traces.shape[1]
    taper = hann(int(_WINDOW * nt))
    powers = []
    for start in range(0, nt - len(taper) + 1, len(taper) // 2):
        part = traces[:, start : start + len(taper)]
        powers.append(np.mean(np.abs(np.fft.rfft(part * taper, nt)) ** 2, axis=0))
    return np.min(powers, axis=0) / np.sum(taper**2)


def _smoothed(power: NDArray) -> NDArray:
    bins = np.arange(len(power))
    reach = np.rint(_SMOOTHING * bins).astype(int)
    return np.array([power[k - half : k + half + 1].mean() for k, half in zip(bins, reach)])
