"""The spectra of the traces on each side of each source."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from symfwi.data.onsets import dominant_periods
from symfwi.errors import SurveyError
from symfwi.io.shots.records import Records
from symfwi.starting.robust import station_interval

# The fewest traces that show a wavenumber.
FEWEST = 6
PER_OCTAVE = 24
# The frequencies that are tried, over the records' dominant one.
_BAND = (1 / 10, 5)
# How many shots show the dominant frequency.
_SAMPLED = 8


@dataclass(frozen=True)
class Spread:
    """The live traces on one side of a source, in the order of their offsets.

    Attributes:
        offsets: The distances from the source, in metres.
        x: The receivers' first coordinate, in metres.
        spectra: Indexed (frequency, trace).
        interval: The usual distance between neighbouring receivers, in metres.
    """

    offsets: NDArray
    x: NDArray
    spectra: NDArray
    interval: float

    def part(self, kept: NDArray | slice) -> Spread:
        """Some of the traces."""
        return replace(
            self, offsets=self.offsets[kept], x=self.x[kept], spectra=self.spectra[:, kept]
        )


def usable_frequencies(
    records: Records, component: str, limits: tuple[float, float] | None = None
) -> NDArray:
    """Frequencies at even ratios, within some limits or around the dominant one, in Hz."""
    if limits is None:
        dominant = dominant_frequency(records, component)
        limits = (_BAND[0] * dominant, _BAND[1] * dominant)
    low = max(limits[0], 2 / (records.nt * records.dt))
    high = min(limits[1], 0.45 / records.dt)
    if high < 1.5 * low:
        raise SurveyError(
            f"The records hold too narrow a band for dispersion: {low:.3g} to {high:.3g} Hz. Give "
            "longer records, or wider frequencies=."
        )
    return low * 2 ** np.arange(0, np.log2(high / low), 1 / PER_OCTAVE)


def dominant_frequency(records: Records, component: str) -> float:
    """The median one of some shots' traces, in Hz."""
    periods: list[float] = []
    for index in sampled_shots(records, component, _SAMPLED):
        traces, _ = live_traces(records, index, component)
        periods.extend(dominant_periods(traces / np.abs(traces).max(axis=1, keepdims=True)))
    if not periods:
        raise SurveyError(f"The traces of {component!r} are all dead. Check the records.")
    return 1 / (records.dt * float(np.median(periods)))


def sampled_shots(records: Records, component: str, most: int) -> list[int]:
    """The indices of evenly spread shots that record a component."""
    having = [index for index, spread in enumerate(records.receivers) if component in spread]
    return having[:: 1 + (len(having) - 1) // most]


def live_traces(records: Records, index: int, component: str) -> tuple[NDArray, NDArray]:
    """A shot's traces that are finite and not constant, less their means, and their positions."""
    traces = np.asarray(records[index][component], float)
    live = np.isfinite(traces).all(axis=1) & (traces != traces[:, :1]).any(axis=1)
    traces = traces[live]
    return traces - traces.mean(axis=1, keepdims=True), records.receivers[index][component][live]


def read_spreads(records: Records, component: str, frequencies: NDArray) -> list[Spread]:
    """Every side of a source that has enough traces, and runs more sideways than down."""
    times = records.dt * np.arange(records.nt)
    fade = np.where(times > times[-1] / 2, signal.windows.tukey(records.nt, 0.1), 1.0)
    fourier = fade * np.exp(-2j * np.pi * np.outer(frequencies, times))
    spreads = []
    for index, source in enumerate(records.sources):
        if component not in records.receivers[index]:
            continue
        traces, positions = live_traces(records, index, component)
        apart = positions - source
        if len(apart) < FEWEST or np.ptp(apart, axis=0).argmax() == len(source) - 1:
            continue
        along = apart[:, np.ptp(apart, axis=0).argmax()]
        offsets = np.linalg.norm(apart, axis=1)
        order = np.argsort(offsets)
        whole = Spread(offsets, positions[:, 0], fourier @ traces.T, station_interval(positions))
        spreads += [whole.part(order[side * along[order] > 0]) for side in (-1, 1)]
    return long_enough(spreads)


def long_enough(spreads: list[Spread]) -> list[Spread]:
    """The spreads with enough different offsets."""
    return [spread for spread in spreads if len(np.unique(spread.offsets)) >= FEWEST]
