"""A few numbers for each pair of a shot's modelled and observed traces."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.data.arrays import ratio
from symfwi.data.records import Gather
from symfwi.inversion.problem.weights import ShotWeights

# The peak of Gaussian noise is about five times its median size; an arrival stands out more.
_CREST = 8.0

# What is kept of one trace, under its mutes and weights. Times are in seconds.
TRACE = np.dtype(
    [
        ("rms", "f8"),
        ("peak", "f8"),
        # The RMS without the mutes.
        ("whole", "f8"),
        # When it first reaches half its peak, and whether that peak stands out of the noise.
        ("onset", "f4"),
        ("clear", "?"),
        # The middle of its strongest frequencies, in Hz.
        ("frequency", "f4"),
        # The fraction of its power in a level that is there from the first sample on.
        ("bias", "f4"),
    ]
)
# Of a pair: the highest normalised correlation with the data's delay there, and the same for the
# data's negative.
PAIR = np.dtype([("likeness", "f4"), ("lag", "f4"), ("opposition", "f4"), ("opposed_lag", "f4")])


@dataclass(frozen=True)
class Component:
    """One component of a shot. A trace `counts` if it has weight and data."""

    counts: NDArray
    modelled: NDArray
    observed: NDArray
    pairs: NDArray


@dataclass(frozen=True)
class Summary:
    """A shot's components, and the correlation of each modelled gather with each observed one."""

    components: dict[str, Component]
    correlations: dict[tuple[str, str], float]


def summarise(modelled: Gather, observed: Gather, weights: ShotWeights, dt: float) -> Summary:
    """The summary of a shot's modelled traces and its data, as its stage sees them."""
    components = {}
    modelled_units = {}
    observed_units = {}
    for name, traces in modelled.items():
        factors = np.broadcast_to(weights.roots(name), traces.shape)
        of_modelled, modelled_spectra = _measured(traces, factors, dt)
        of_observed, observed_spectra = _measured(observed[name], factors, dt)
        pairs = _correlated(modelled_spectra, observed_spectra, dt)
        components[name] = Component(of_observed["rms"] > 0, of_modelled, of_observed, pairs)
        modelled_units[name] = _unit(traces * factors)
        observed_units[name] = _unit(observed[name] * factors)
    correlations = {}
    for first, second in itertools.product(modelled, repeat=2):
        if modelled[first].shape == modelled[second].shape:
            product = np.einsum("rt,rt->", modelled_units[first], observed_units[second])
            correlations[first, second] = float(product)
    return Summary(components, correlations)


def _measured(traces: NDArray, factors: NDArray, dt: float) -> tuple[NDArray, NDArray]:
    """The `TRACE` of each trace, and its spectrum at a norm of one."""
    measures = np.zeros(len(traces), TRACE)
    gains = ratio(factors, factors.max(axis=1, keepdims=True))
    muted = traces * gains
    sizes = np.abs(muted)
    measures["peak"] = sizes.max(axis=1)
    measures["rms"] = np.sqrt(np.mean(muted**2, axis=1))
    measures["whole"] = np.sqrt(np.mean(traces**2, axis=1))
    measures["onset"] = dt * np.argmax(sizes >= measures["peak"][:, None] / 2, axis=1)
    measures["clear"] = measures["peak"] > _CREST * np.median(np.abs(traces), axis=1)

    unit = ratio(muted, np.linalg.norm(muted, axis=1, keepdims=True))
    level = ratio(np.sum(muted * gains, axis=1), np.sum(gains**2, axis=1))
    from_start = traces[:, :4].mean(axis=1) * np.sign(level) > np.abs(level) / 4
    share = ratio(np.sum(unit * gains, axis=1) ** 2, np.sum(gains**2, axis=1))
    measures["bias"] = share * from_start

    length = 2 * fft.next_fast_len(traces.shape[1], real=True)
    spectra = fft.rfft(unit.astype(np.float32), length)
    # The square of the power gives a floor of noise next to no say.
    below = np.cumsum(np.abs(spectra) ** 4, axis=1)
    middle = np.argmax(below >= below[:, -1:] / 2, axis=1)
    measures["frequency"] = np.maximum(middle, 1) / (length * dt)
    return measures, spectra


def _correlated(modelled: NDArray, observed: NDArray, dt: float) -> NDArray:
    """The `PAIR` of each two spectra."""
    correlation = fft.irfft(observed * modelled.conj())
    length = correlation.shape[1]
    lags = dt * length * fft.fftfreq(length)
    pairs = np.zeros(len(modelled), PAIR)
    pairs["likeness"] = correlation.max(axis=1)
    pairs["lag"] = lags[correlation.argmax(axis=1)]
    pairs["opposition"] = -correlation.min(axis=1)
    pairs["opposed_lag"] = lags[correlation.argmin(axis=1)]
    return pairs


def _unit(gather: NDArray) -> NDArray:
    return gather / (np.sqrt(np.sum(gather**2)) or 1.0)
