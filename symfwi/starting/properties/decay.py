"""How fast waves lose energy, from their spectra and amplitudes along the offsets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, signal
from scipy.spatial import KDTree

from symfwi.io.picks.picks import Picks
from symfwi.io.shots.records import Records
from symfwi.starting.surface_waves.extraction import Line
from symfwi.starting.surface_waves.profiles import Profile
from symfwi.starting.surface_waves.spreads import PER_OCTAVE, live_traces, sampled_shots

# A first arrival's window, in periods from its pick.
_WINDOW = (-0.5, 2.5)
# A spectrum counts where it is this many times the noise's.
_CLEAR = 3.0
# After this many cycles, other waves may outlast a surface wave.
_CYCLES = 15
# Amplitudes fall with a power of the distance. It lies between those of 2D and 3D for surface
# waves, and for radar between those of 2D and of two antennas that point at each other.
_SURFACE_SPREADING = (0.0, 0.5)
_RADAR_SPREADING = (0.5, 3.0)
_MOST_SHOTS = 60


class Arrivals(NamedTuple):
    """The windows around one shot's first breaks, with their picks."""

    windows: NDArray
    picks: Picks


def surface_wave_loss(line: Line, profile: Profile) -> float:
    """1 / Q, from the decay of each spread's amplitudes at each frequency of a profile's curve."""
    given = profile.curve.frequencies
    rows = (line.frequencies >= given[0]) & (line.frequencies <= given[-1])
    frequencies = line.frequencies[rows]
    wavenumbers = given / profile.velocities
    wavelengths = 1 / np.interp(frequencies, given, wavenumbers)
    # Energy travels at the group velocity, so the cycles in a metre are f dk/df.
    per_metre = frequencies * np.interp(frequencies, given, np.gradient(wavenumbers, given))
    series = []
    for spread in line.spreads:
        spectra = np.abs(spread.spectra)
        noise = np.sqrt(np.mean(spectra[-PER_OCTAVE // 2 :] ** 2, axis=0))
        for amplitudes, rate, wavelength in zip(spectra[rows], per_metre, wavelengths):
            cycles = rate * spread.offsets
            clear = (amplitudes > _CLEAR * noise) & (spread.offsets > wavelength / 2)
            table = np.c_[spread.offsets, np.pi * cycles, amplitudes]
            series.append(table[clear & (cycles < _CYCLES)])
    return _decay_rate(series, _SURFACE_SPREADING)


def body_wave_loss(shots: Iterable[Arrivals], dt: float, frequency: float) -> float:
    """1 / Q, from how the high frequencies of first arrivals fade faster than the low ones.

    In each shot, ln A = a(f) + b(trace) - π f t / Q. The first term takes up the source, and the
    second the coupling and the spreading, which is unknown for a refraction.
    """
    frequencies = frequency * np.linspace(0.5, 2, 10)
    sums = np.zeros(2)
    for windows, picks in shots:
        times = dt * np.arange(windows.shape[1])
        amplitudes = np.abs(np.exp(-2j * np.pi * np.outer(frequencies, times)) @ windows.T)
        # Fourth differences hold little but white noise, with 70 times its power.
        noise = np.linalg.norm(np.diff(windows, 4), axis=1) / np.sqrt(70)
        clear = amplitudes > np.maximum(_CLEAR * noise, 0.1 * amplitudes.max(axis=0))
        logarithms = _interaction(np.log(np.where(clear, amplitudes, 1.0)), clear)
        exposure = _interaction(np.pi * np.outer(frequencies, picks.times), clear)
        sums += np.sum(logarithms * exposure), np.sum(exposure**2)
    return max(-sums[0] / sums[1], 0.0) if sums[1] > 0 else 0.0


def absorption(shots: Iterable[Arrivals]) -> float:
    """The decay of first arrivals in 1/m, for a conductor, which damps all frequencies alike."""
    series = [np.c_[picks.offsets, picks.offsets, windows.std(axis=1)] for windows, picks in shots]
    return _decay_rate(series, _RADAR_SPREADING)


def first_arrivals(
    records: Records, component: str, picks: Picks, frequency: float
) -> Iterator[Arrivals]:
    """The tapered first arrivals of some of the shots, whose dominant frequency is given in Hz."""
    steps = np.arange(*(round(periods / (frequency * records.dt)) for periods in _WINDOW))
    taper = signal.windows.tukey(len(steps), 0.3)
    for index in sampled_shots(records, component, _MOST_SHOTS):
        traces, positions = live_traces(records, index, component)
        near = 1e-3 * np.ptp(picks.points, axis=0).max()
        own = picks.select(np.abs(picks.sources - records.sources[index]).max(axis=1) < near)
        own = own.select(own.offsets > 0)
        if len(own.times) < 3 or not len(traces):
            continue
        gaps, rows = KDTree(positions).query(own.receivers)
        times = own.times + picks.time_zero.get(records.names[index], 0.0)
        samples = np.rint(times / records.dt).astype(int)[:, None] + steps
        whole = (gaps < near) & (samples[:, -1] < records.nt)
        windows = traces[rows[whole, None], np.maximum(samples[whole], 0)]
        if whole.sum() >= 3:
            yield Arrivals(taper * windows, own.select(whole))


def _decay_rate(series: list[NDArray], spreading: tuple[float, float]) -> float:
    """α of the amplitudes A = a r⁻ⁿ exp(-α s), or 0 if they show none.

    Each series has its own a, and rows of r, s and A. The power n lies within `spreading`.
    """
    tables = []
    for rows in series:
        r, s, amplitudes = rows[rows[:, 2] > 0].T
        if len(r) >= 3:
            table = np.c_[np.log(r), s, -np.log(amplitudes)]
            tables.append(table - table.mean(axis=0))
    if not tables:
        return 0.0
    table = np.vstack(tables)
    bounds = tuple(np.transpose([spreading, (0, np.inf)]))
    return float(optimize.lsq_linear(table[:, :2], table[:, 2], bounds, method="bvls").x[1])


def _interaction(values: NDArray, counted: NDArray) -> NDArray:
    """What a term for each row and one for each column leave of the entries that count."""
    values = values * counted
    for axis in (0, 1) * 15:
        counts = np.maximum(counted.sum(axis=axis, keepdims=True), 1)
        values = values - counted * values.sum(axis=axis, keepdims=True) / counts
    return values
