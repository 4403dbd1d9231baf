"""A short filter for each receiver, which stands for its contact with the ground.

It is the least-squares match of that receiver's modelled traces to its observed ones over all
fitted shots, drawn towards no filter at all as far as cross-validation asks.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from symfwi.data.records import Gather
from symfwi.data.survey import Shot
from symfwi.inversion.misfits.protocol import norms
from symfwi.inversion.problem.weights import ShotWeights
from symfwi.modeling.time.spectrum import Spectrum

# A filter reaches this many periods to either side.
_REACH = 0.5
# Each receiver gets so many made-up traces that need no filter. The best count is taken.
_MADE_UP = (30.0, 10.0, 3.0, 1.0, 0.3)
# Their fraction of white noise, which keeps a filter plain outside the band.
_WHITE = 0.02
# The filters are used only if they remove this fraction of the misfit of shots that they did not
# see.
_LEAST_GAIN = 0.02
# Positions within this fraction of the receivers' interval get one filter.
_SAME_STOP = 0.2

# A receiver is known by its component and its position.
Station = tuple[str, tuple[float, ...]]


@dataclass(frozen=True)
class TraceFilters:
    """Taps at some lags in samples. Those of each component are indexed (trace, lag)."""

    lags: NDArray
    taps: Gather

    def __call__(self, gather: Gather, *, transposed: bool = False) -> Gather:
        lags = -self.lags if transposed else self.lags
        return {
            name: np.einsum("rtj,rj->rt", _delayed(traces, lags), self.taps[name])
            for name, traces in gather.items()
        }


@dataclass(frozen=True)
class Coupling:
    """The filters of a survey's receivers. One that is not listed has none.

    Attributes:
        dt: The sampling interval, in seconds.
        lags: Those of the taps, in samples.
        taps: By station.
    """

    dt: float
    lags: NDArray
    taps: Mapping[Station, NDArray]

    def of_shot(self, shot: Shot) -> TraceFilters | None:
        if not self.taps:
            return None
        plain = 1.0 * (self.lags == 0)
        taps = {
            name: np.array([self.taps.get(_station(name, at), plain) for at in positions])
            for name, positions in shot.positions.items()
        }
        return TraceFilters(self.lags, taps)

    def responses(self, frequency: float) -> dict[Station, complex]:
        """Each filter's gain and phase at a frequency in Hz."""
        delays = np.exp(-2j * np.pi * frequency * self.dt * self.lags)
        return {station: complex(taps @ delays) for station, taps in self.taps.items()}


def coupling_lags(spectrum: Spectrum, dt: float) -> NDArray:
    """Lags in samples, as far apart as a band allows."""
    stride = max(int(1 / (2.2 * spectrum.edge(1e-3) * dt)), 1)
    count = math.ceil(_REACH / (spectrum.mean * stride * dt))
    return stride * np.arange(-count, count + 1)


def trace_products(
    modelled: Gather, observed: Gather, weights: ShotWeights, lags: NDArray, *, normalised: bool
) -> Gather:
    """For each trace, the inner products of its delayed modelled samples and its observed ones.

    The observed ones come last. Each trace counts alike; with `normalised`, whatever its size.
    """
    products = {}
    for name, traces in modelled.items():
        roots = np.broadcast_to(weights.roots(name), traces.shape)
        data = roots * observed[name]
        size = norms(roots * traces) if normalised else norms(data)
        columns = _delayed(traces, lags) * (roots / size)[..., None]
        columns = np.concatenate([columns, (data / norms(data))[..., None]], axis=-1)
        products[name] = columns.transpose(0, 2, 1) @ columns
    return products


def fitted_coupling(
    shots: Iterable[tuple[Shot, Gather]], lags: NDArray, dt: float, survey: Iterable[Shot]
) -> Coupling:
    """A survey's filters, from some shots with their `trace_products`.

    Every other shot checks the rest.
    """
    size = len(lags) + 1
    stops = _stops(survey)
    sums: dict[Station, NDArray] = {}
    for number, (shot, products) in enumerate(shots):
        for name, positions in shot.positions.items():
            for position, product in zip(positions, products[name]):
                halves = sums.setdefault(stops[_station(name, position)], np.zeros((2, size, size)))
                halves[number % 2] += product
    first, second = np.stack(list(sums.values()), axis=1)
    if not (first[:, :-1, :-1].any() and second[:, :-1, :-1].any()):
        return Coupling(dt, lags, {})

    def checked(made_up: float) -> float:
        pairs = ((first, second), (second, first))
        return sum(_misfit(check, _filters(fit, made_up)) for fit, check in pairs)

    best = min(_MADE_UP, key=checked)
    if checked(best) > (1 - _LEAST_GAIN) * checked(1e9):
        return Coupling(dt, lags, {})
    taps = _filters(first + second, best)
    # What all receivers share belongs to the wavelet.
    taps += (lags == 0) - _filters(first + second, 1e9)
    by_stop = dict(zip(sums, taps))
    return Coupling(dt, lags, {at: by_stop[stop] for at, stop in stops.items() if stop in by_stop})


def _stops(survey: Iterable[Shot]) -> dict[Station, Station]:
    """The station that each one counts as, since an antenna never stops twice at one place."""
    spreads: dict[str, list[NDArray]] = {}
    for shot in survey:
        for name, positions in shot.positions.items():
            spreads.setdefault(name, []).append(positions)
    stops: dict[Station, Station] = {}
    for name, each in spreads.items():
        steps = np.concatenate([np.linalg.norm(np.diff(at, axis=0), axis=1) for at in each])
        near = _SAME_STOP * np.median(steps) if len(steps) else 0.0
        places = np.unique(np.vstack(each), axis=0)
        for place, others in zip(places, KDTree(places).query_ball_point(places, near)):
            stop = stops.setdefault(_station(name, place), _station(name, place))
            if stop == _station(name, place):
                for other in others:
                    stops.setdefault(_station(name, places[other]), stop)
    return stops


def _filters(products: NDArray, made_up: float) -> NDArray:
    """Each station's taps, as if it also had some usual traces that the common filter fits."""
    # An observed trace has the norm 1, so the last entries count the traces.
    usual = products.sum(axis=0) / products[:, -1, -1].sum()
    matrix = usual[:-1, :-1] + _WHITE * usual[0, 0] * np.eye(len(usual) - 1)
    common = np.linalg.solve(matrix, usual[:-1, -1])
    left = products[:, :-1, -1] - products[:, :-1, :-1] @ common
    damped = products[:, :-1, :-1] + made_up * matrix
    return common + np.linalg.solve(damped, left[..., None])[..., 0]


def _misfit(products: NDArray, taps: NDArray) -> float:
    """The sum of the squared residuals of the filtered traces."""
    factors = np.c_[taps, -np.ones(len(taps))]
    return float(np.einsum("si,sij,sj->", factors, products, factors))


def _station(component: str, position: NDArray) -> Station:
    return component, tuple(position.tolist())


def _delayed(traces: NDArray, lags: NDArray) -> NDArray:
    """Copies of the traces, indexed (trace, time, lag)."""
    reach, count = np.abs(lags).max(), traces.shape[1]
    padded = np.pad(traces, ((0, 0), (reach, reach)))
    return np.stack([padded[:, reach - lag : reach - lag + count] for lag in lags], axis=-1)
