"""The spectra of the traces near each shot, and how far those of a stack differ from them."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import NamedTuple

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
_SLOWEST = 0.55
# Beyond this many of its lengths, a wave has felt too much of the ground's lateral changes.
_WAVELENGTHS = 10.0
# The factors by which the ground under one spread may be faster and thicker than a stack.
_SCALES = np.geomspace(0.87, 1.15, 11)
# The share by which a spread's source leaves the common one.
_OWN = 0.3
# Offsets are rounded to this share of the shortest wave, so that spreads share them.
_ROUNDING = 1 / 20


class _Side(NamedTuple):
    """The traces on one side of a shot, with their offsets and the x of their paths' middle."""

    traces: NDArray
    offsets: NDArray
    middle: float


class Spreads:
    """The near traces on each side of each shot, within a band.

    Attributes:
        middles: The x of each spread's middle, in metres.
        scales: For each spread, the factor on a stack's speeds and thicknesses.
        reach: The largest offset, in metres.
        speed: The usual offset over the time of a trace's peak, in m/s.
    """

    def __init__(self, records: Records, component: str, band: tuple[float, float]) -> None:
        frequencies = np.geomspace(*band, _FREQUENCIES)
        centre = float(np.sqrt(band[0] * band[1]))
        times = records.dt * np.arange(records.nt)
        transform = np.exp(-np.outer(times, centre / _FADING + 2j * np.pi * frequencies))
        near, self.reach = _near_offsets(records, component)
        spectra, offsets, speeds, middles = [], [], [], []
        for side in _sides(records, component, near, self.reach):
            spectra.append(side.traces @ transform)
            offsets.append(side.offsets)
            middles.append(side.middle)
            speeds += list(side.offsets / (records.dt + times[np.abs(side.traces).argmax(axis=1)]))
        if not spectra:
            raise SurveyError(f"No shot has {_FEWEST} live traces on one side.")
        self.middles = np.array(middles)
        self.speed = float(np.quantile(speeds, 0.3))

        lengths = _WAVELENGTHS * self.speed / frequencies
        self._weights = _padded([1 / (1 + (x[:, None] / lengths) ** 4) for x in offsets])
        # Whitened, so that a mode in the weak frequencies has a say too.
        data = _unit_traces(_padded(spectra) * self._weights)
        self._data = _unit_traces(data / np.sqrt(_power(data).mean(axis=0)))

        unit = _ROUNDING * self.speed / band[1]
        self._offsets = _padded(offsets) / unit
        levels = unit * np.arange(self._offsets.max() / _SCALES[0] + 1)
        slowest = _SLOWEST * self.speed
        self._everywhere = Response(
            frequencies, centre / _FADING, levels, slowest, centre, vertical=component != "vx"
        )
        self._scale(np.ones(len(middles)))

    def around(self, position: float, width: float) -> Spreads:
        """Those within a distance of a position, and at least the nearest two. None is scaled."""
        distances = np.abs(self.middles - position)
        near = distances <= max(width, np.sort(distances)[:2].max())
        other = copy.copy(self)
        other.middles, other._offsets = self.middles[near], self._offsets[near]
        other._data, other._weights = self._data[near], self._weights[near]
        other._scale(np.ones(near.sum()))
        return other

    def lower_half(self) -> Spreads:
        """The same without the higher frequencies."""
        other = copy.copy(self)
        other._data = _unit_traces(self._data * (np.arange(_FREQUENCIES) < _FREQUENCIES / 2))
        return other

    def scaled_to(self, stack: Stack) -> Spreads:
        """The same with the scale that suits each spread best.

        Ground that is a times as fast and as thick has at an offset x what the stack has at x / a.
        So one stack can stand for a line along which the ground changes.
        """
        spectra = self._everywhere(stack).T
        misses = [self._misses(spectra[np.rint(self._offsets / a).astype(int)]) for a in _SCALES]
        other = copy.copy(self)
        other._scale(_SCALES[np.argmin([_power(miss).sum(axis=(1, 2)) for miss in misses], axis=0)])
        return other

    def residuals(self, stack: Stack) -> NDArray:
        """Numbers whose squares add up to the share of the data that a stack leaves unexplained."""
        misses = self._misses(self._response(stack).T[self._columns])
        return misses.ravel().view(float) / np.linalg.norm(self._data)

    def _scale(self, scales: NDArray) -> None:
        self.scales = scales
        columns = np.rint(self._offsets / scales[:, None]).astype(int)
        used, places = np.unique(columns, return_inverse=True)
        self._columns = places.reshape(columns.shape)
        self._response = self._everywhere.at(used)

    def _misses(self, model: NDArray) -> NDArray:
        """Each trace has unit norm, and the source is the one that suits them at each frequency.

        Blows are much alike, so a spread's source is mostly that of all. A source of its own would
        hide any error in the time that the waves take to its first trace.
        """
        data = self._data
        model = _unit_traces(model * self._weights)
        # The norms of traces depend on the source's spectrum, which is nearly that of the data.
        model = _unit_traces(model * np.sqrt(_power(data) / (_power(model) + 1e-300)))
        products = np.sum(model.conj() * data, axis=1, keepdims=True)
        power = _power(model) + 1e-300
        common = products.sum(axis=0) / power.sum(axis=0)
        return data - (common + _OWN * (products / power - common)) * model


def _near_offsets(records: Records, component: str) -> tuple[float, float]:
    """The least and the greatest offset of a spread, in metres."""
    places = [shot[component] for shot in records.receivers]
    offsets = [np.linalg.norm(at - source, axis=1) for at, source in zip(places, records.sources)]
    interval = np.median([station_interval(at) for at in places])
    nearest = np.median([of_shot.min() for of_shot in offsets])
    length = max(_REACH[0] * interval, _REACH[1] * max(map(np.max, offsets)))
    return float(0.75 * interval), float(nearest + length)


def _sides(records: Records, component: str, near: float, far: float) -> Iterator[_Side]:
    """The live traces within some offsets, on each side of each shot that has enough."""
    for gather, source, spread in zip(records, records.sources, records.receivers):
        traces, at = gather[component], spread[component]
        offsets = np.linalg.norm(at - source, axis=1)
        usable = traces.any(axis=1) & (offsets > near) & (offsets <= far)
        for side in (-1, 1):
            chosen = usable & (np.sign(at[:, 0] - source[0]) == side)
            if chosen.sum() >= _FEWEST:
                # A stack's horizontal motion counts away from the source.
                outwards = traces[chosen] * (side if component == "vx" else 1)
                yield _Side(outwards, offsets[chosen], (source[0] + at[chosen, 0].mean()) / 2)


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
