"""The first breaks of refractions, on the envelopes of traces whose wavelet is known.

A wavelet without low frequencies swells slowly, so the first lobe of a weak wave is easily missed.
An envelope has no lobes to miss.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from symfwi.io.picks.picks import Picks
from symfwi.io.shots.records import Records
from symfwi.processing.filters import resample
from symfwi.starting.sea.sounding import Sounding
from symfwi.starting.surface_waves.spreads import live_traces, sampled_shots

_MOST_SHOTS = 40
# No rock is faster, in m/s.
_FASTEST = 6500.0
# Refractions leave and reach the stations at about 40 degrees from the vertical.
_COSINE = 0.75
# Neighbours within a wavelength are stacked along this many slopes, each within a quarter cycle.
_SLOPES = 5
# A wave stands this many times above the noise's median envelope, which noise does once in 10⁵.
_OVER_NOISE = 4.0
# It reaches this fraction of what follows within three periods, or else is only that one's ringing.
_OVER_RINGING = 0.08
# And it reaches this fraction of its trace's strongest wave, since a sharp low cut rings for long.
_FAINT = 0.027
# A pick's error, in periods: weak waves through thin fast layers come and go along a spread.
_ERROR = 0.25


def refraction_breaks(records: Records, sounding: Sounding, band: tuple[float, float]) -> Picks:
    """The picks that come before the direct wave, within a band that has signal, in Hz."""
    dt = sounding.dt / 2
    length = 2 * fft.next_fast_len(round(records.nt * records.dt / dt), real=True)
    frequencies = fft.rfftfreq(length, dt)
    wavelet = _far_wavelet(records, sounding, frequencies)
    # A cosine window has the least ringing, and its envelope is half as high 1 / width away.
    width = band[1] - band[0]
    pulse = np.sin(np.pi * np.clip((frequencies - band[0]) / width, 0, 1)) ** 2
    power = np.abs(wavelet) ** 2
    shaping = pulse * wavelet.conj() / (power + 0.01 * power.max())
    period = 2 / (band[0] + band[1])
    rows = []
    for index in sampled_shots(records, records.components[0], _MOST_SHOTS):
        traces, receivers = live_traces(records, index, records.components[0])
        if len(traces) < 3:
            continue
        order = np.argsort(receivers[:, 0])
        samples, receivers = resample(traces[order], records.dt, dt), receivers[order]
        across = receivers[:, 0] - records.sources[index, 0]
        spectra = fft.rfft(samples, length) * shaping
        envelopes = _beams(spectra, frequencies, across, sounding.sea.speed, period)
        times = _onsets(envelopes[:, : samples.shape[1]], dt, np.abs(across), period) + 1 / width
        direct = np.hypot(across, receivers[:, 1] - records.sources[index, 1]) / sounding.sea.speed
        early = times < direct - _ERROR * period
        kept = early & _agreeing(across, times, _ERROR * period)
        rows.append(np.c_[np.full(len(times), index), receivers, times][kept])
    shots, x, z, times = np.vstack([np.zeros((0, 4)), *rows]).T
    spreads = [spread for shot in records.receivers for spread in shot.values()]
    return Picks(
        points=np.unique(np.vstack([records.sources, *spreads]), axis=0),
        sources=records.sources[shots.astype(int)],
        receivers=np.c_[x, z],
        times=times,
        errors=np.full(len(times), _ERROR * period),
        time_zero=dict.fromkeys(records.names, sounding.pulse),
    )


def _far_wavelet(records: Records, sounding: Sounding, frequencies: NDArray) -> NDArray:
    """The spectrum of a wave that has gone down and come up again, with its ghosts."""
    sea = sounding.sea
    length = 2 * len(frequencies) - 2
    wavelet = fft.rfft(resample(sounding.wavelet, sounding.dt, sounding.dt / 2), length)
    receivers = np.vstack([spread for shot in records.receivers for spread in shot.values()])
    depths = np.array([np.median(records.sources[:, 1]), np.median(receivers[:, 1])])
    ghosts = sea.ghosts(depths, frequencies, _COSINE)
    wavelet = wavelet * (ghosts[0] if sounding.on_floor else ghosts.prod(axis=0))
    if not sea.point_sources:
        wavelet[1:] /= np.sqrt(1j * frequencies[1:])
    wavelet[0] = 0
    return wavelet


def _beams(
    spectra: NDArray, frequencies: NDArray, across: NDArray, speed: float, period: float
) -> NDArray:
    """The highest envelope of each trace's stacks with its neighbours, by (trace, time)."""
    weights = np.maximum(1 - np.abs(across[:, None] - across) / (speed * period), 0)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    length = 2 * len(frequencies) - 2
    envelopes = np.zeros((len(across), length))
    for slowness in np.linspace(1 / _FASTEST, 1 / speed, _SLOPES):
        advance = np.exp(2j * np.pi * slowness * np.outer(np.abs(across), frequencies))
        stacks = (weights @ (spectra * advance)) / advance
        envelopes = np.maximum(envelopes, np.abs(fft.ifft(stacks, length)))
    return envelopes


def _onsets(envelopes: NDArray, dt: float, offsets: NDArray, period: float) -> NDArray:
    """When each trace's first wave reaches half its height, in seconds; infinite if it has none."""
    times = dt * np.arange(envelopes.shape[1])
    quiet = times < offsets[:, None] / _FASTEST
    noise = np.median(envelopes[quiet]) if quiet.any() else 0.0
    reach = round(3 * period / dt)
    following = ndimage.maximum_filter1d(envelopes, reach, origin=-(reach // 2))
    ringing = np.maximum(_OVER_RINGING * following, _FAINT * envelopes.max(axis=1, keepdims=True))
    clear = ~quiet & (envelopes > np.maximum(_OVER_NOISE * noise, ringing))
    onsets = np.full(len(offsets), np.inf)
    for row in np.flatnonzero(clear.any(axis=1)):
        envelope, first = envelopes[row], clear[row].argmax()
        # Later waves must not raise the height, so it is taken within the pulse's own rise.
        top = first + envelope[first : first + round(0.75 * period / dt) + 1].argmax()
        below = np.flatnonzero(envelope[:top] < envelope[top] / 2)
        if len(below):
            rise = slice(below[-1], below[-1] + 2)
            onsets[row] = np.interp(envelope[top] / 2, envelope[rise], times[rise])
    return onsets


def _agreeing(across: NDArray, times: NDArray, tolerance: float) -> NDArray:
    """Which times lie near the running median of their side, after its mean slope is taken off."""
    agreeing = np.zeros(len(times), bool)
    for side in (across < 0, across > 0):
        rows = np.flatnonzero(side & np.isfinite(times))
        if len(rows) >= 3 and np.ptp(across[rows]) > 0:
            rest = times[rows] - np.polyval(np.polyfit(across[rows], times[rows], 1), across[rows])
            agreeing[rows] = (
                np.abs(rest - ndimage.median_filter(rest, 9, mode="mirror")) < tolerance
            )
    return agreeing
