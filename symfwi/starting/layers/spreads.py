"""The spectra of the traces near each shot, and how far those of a stack differ from them."""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import SurveyError
from symfwi.io.shots.records import Records
from symfwi.starting.layers.response import Response
from symfwi.starting.layers.stack import Stack
from symfwi.starting.robust import station_interval

_FREQUENCIES = 18
# The fewest traces on one side of a shot that tell anything.
_FEWEST = 5
# A spread reaches over this many receiver intervals, and over this share of the largest offset.
_REACH = (12, 0.3)
# The traces fade by e in this many periods, which smooths their spectra.
_FADING = 5.0
# No wave is slower than this share of the speed of the strongest.
_SLOWEST = 0.6
# Beyond this many of its lengths, a wave has felt too much of the ground's lateral changes.
_WAVELENGTHS = 10.0


class Spreads:
    """The near traces on each side of each shot, within a band.

    Attributes:
        middles: The x of each spread's middle, in metres.
        reach: The largest offset, in metres.
        speed: The usual offset over the time of a trace's peak, in m/s.
    """

    def __init__(self, records: Records, component: str, band: tuple[float, float]) -> None:
        frequencies = np.geomspace(*band, _FREQUENCIES)
        centre = float(np.sqrt(band[0] * band[1]))
        times = records.dt * np.arange(records.nt)
        transform = np.exp(-np.outer(times, centre / _FADING + 2j * np.pi * frequencies))
        places = [shot[component] for shot in records.receivers]
        distances = [np.linalg.norm(at - s, axis=1) for at, s in zip(places, records.sources)]
        interval = float(np.median([station_interval(at) for at in places if len(at) > 1]))
        nearest = np.median([distance.min() for distance in distances])
        self.reach = nearest + max(_REACH[0] * interval, _REACH[1] * max(map(np.max, distances)))

        spectra, offsets, speeds, middles = [], [], [], []
        for gather, source, at, distance in zip(records, records.sources, places, distances):
            traces = gather[component]
            usable = traces.any(axis=1) & (distance > interval / 4) & (distance <= self.reach)
            for side in (-1, 1):
                chosen = usable & (np.sign(at[:, 0] - source[0]) == side)
                if chosen.sum() >= _FEWEST:
                    spectra.append(traces[chosen] @ transform)
                    offsets.append(distance[chosen])
                    middles.append((source[0] + at[chosen, 0].mean()) / 2)
                    peaks = times[np.abs(traces[chosen]).argmax(axis=1)]
                    speeds += list(distance[chosen] / np.maximum(peaks, records.dt))
        if not spectra:
            raise SurveyError(f"No shot has {_FEWEST} live traces on one side.")
        self.middles = np.array(middles)
        self.speed = float(np.quantile(speeds, 0.3))

        # Offsets are rounded to a thirtieth of the shortest wave, so that spreads share them.
        unit = self.speed / band[1] / 30
        levels = np.unique(np.rint(np.concatenate(offsets) / unit))
        self._response = Response(
            frequencies,
            centre / _FADING,
            unit * levels,
            _SLOWEST * self.speed,
            centre,
            component != "vx",
        )
        self._columns = _padded([np.searchsorted(levels, np.rint(x / unit)) for x in offsets])
        lengths = _WAVELENGTHS * self.speed / frequencies
        self._weights = _padded([1 / (1 + (x[:, None] / lengths) ** 4) for x in offsets])
        # Whitened, so that a mode in the weak frequencies has a say too.
        data = _unit_traces(_padded(spectra) * self._weights)
        self._data = _unit_traces(data / np.sqrt(_power(data).mean(axis=0)))

    def around(self, position: float, width: float) -> Spreads:
        """Those within a distance of a position, and at least the nearest two."""
        distances = np.abs(self.middles - position)
        near = distances <= max(width, np.sort(distances)[:2].max())
        other = copy.copy(self)
        other.middles = self.middles[near]
        other._data, other._columns = self._data[near], self._columns[near]
        other._weights = self._weights[near]
        return other

    def lower_half(self) -> Spreads:
        """The same without the higher frequencies."""
        other = copy.copy(self)
        other._data = _unit_traces(self._data * (np.arange(_FREQUENCIES) < _FREQUENCIES / 2))
        return other

    def residuals(self, stack: Stack) -> NDArray:
        """Numbers whose squares add up to the share of the data that a stack leaves unexplained.

        Each trace has unit norm, and each spread the source that suits it at each frequency.
        """
        data = self._data
        model = self._response(stack).T[self._columns] * self._weights
        model = _unit_traces(model)
        # The norms of traces depend on the source's spectrum, which is nearly that of the data.
        model = _unit_traces(model * np.sqrt(_power(data) / (_power(model) + 1e-300)))
        sources = np.sum(model.conj() * data, axis=1, keepdims=True) / (_power(model) + 1e-300)
        return (data - sources * model).ravel().view(float) / np.linalg.norm(data)


def _padded(arrays: list[NDArray]) -> NDArray:
    """Arrays of unequal lengths as one, filled up with zeros."""
    joined = np.zeros((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), arrays[0].dtype)
    for row, array in zip(joined, arrays):
        row[: len(array)] = array
    return joined


def _power(spectra: NDArray) -> NDArray:
    """By spread and frequency."""
    return np.sum(spectra.real**2 + spectra.imag**2, axis=1, keepdims=True)


def _unit_traces(spectra: NDArray) -> NDArray:
    norms = np.linalg.norm(spectra, axis=-1, keepdims=True)
    return spectra / np.where(norms > 0, norms, 1)
