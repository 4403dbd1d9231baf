"""The explained fraction: one figure for how well a model predicts shots.

Each shot gets one short wavelet, and each trace is scaled to unit norm on both sides. With c the
mean of their inner products, the fraction is max(c, 0)². That is the part of the scaled data's
energy that the best single factor on the modelled traces explains.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.data.records import Gather
from symfwi.inversion.appraisal.wavelet import ShortFilter, fitted_filter, unit_norm
from symfwi.inversion.appraisal.yardstick import Yardstick
from symfwi.inversion.problem.weights import ShotWeights


@dataclass(frozen=True)
class Pairs:
    """The traces of a shot that count, a row for each, as they are compared.

    Attributes:
        kept: By component, which receivers those are.
        wavelet: The filter that the modelled traces have passed.
    """

    kept: dict[str, NDArray]
    wavelet: ShortFilter
    observed: NDArray
    modelled: NDArray

    def rows(self, by_component: Gather) -> NDArray:
        """The entries of the traces that count."""
        return np.concatenate([by_component[name][kept] for name, kept in self.kept.items()])

    def gather(self, rows: NDArray) -> Gather:
        """Rows by component."""
        ends = np.cumsum([kept.sum() for kept in self.kept.values()])
        return dict(zip(self.kept, np.split(rows, ends[:-1])))

    def spread(self, rows: NDArray) -> Gather:
        """Rows at their receivers, with zeros at the others."""
        whole = {name: np.zeros((len(kept), rows.shape[1])) for name, kept in self.kept.items()}
        for name, traces in self.gather(rows).items():
            whole[name][self.kept[name]] = traces
        return whole


@dataclass(frozen=True)
class Fit:
    """How alike some modelled and observed traces are.

    Attributes:
        offsets: Each trace's, in metres and with a sign.
        products: Each trace's inner product at unit norm.
        spectra: In each part of the band, the sums of the products, of the observed energy and of
            the modelled energy.
    """

    offsets: NDArray
    products: NDArray
    spectra: NDArray

    @staticmethod
    def of(pairs: Pairs, offsets: Gather, dt: float, yardstick: Yardstick) -> Fit:
        """The fit of one shot."""
        observed, modelled = unit_norm(pairs.observed), unit_norm(pairs.modelled)
        # Zeros after the traces put frequencies into each part of a short record's band.
        length = fft.next_fast_len(4 * observed.shape[1], real=True)
        d, u = fft.rfft(observed, length), fft.rfft(modelled, length)
        frequencies = fft.rfftfreq(length, dt)
        spectra = [
            np.histogram(frequencies, yardstick.parts, weights=np.real(a * b.conj()).sum(axis=0))[0]
            for a, b in ((d, u), (d, d), (u, u))
        ]
        return Fit(pairs.rows(offsets), np.sum(observed * modelled, axis=1), np.array(spectra))

    @staticmethod
    def joined(fits: Iterable[Fit]) -> Fit:
        """The fit of several shots."""
        fits = list(fits)
        return Fit(
            np.concatenate([fit.offsets for fit in fits]),
            np.concatenate([fit.products for fit in fits]),
            np.sum([fit.spectra for fit in fits], axis=0),
        )

    @property
    def explained(self) -> float:
        """The explained fraction, from 0 to 1."""
        return explained(self.products)

    @property
    def by_frequency(self) -> NDArray:
        """The fraction of each part of the band that a factor of its own would explain."""
        products, observed, modelled = self.spectra
        energies = observed * modelled
        return np.maximum(products, 0) ** 2 / np.where(energies > 0, energies, 1)


def explained(products: NDArray) -> float:
    """The explained fraction of traces with these inner products. That of no traces is zero."""
    return float(np.clip(products.mean(), 0, 1) ** 2) if products.size else 0.0


def paired(
    predicted: Gather, observed: Gather, weights: ShotWeights, dt: float, yardstick: Yardstick
) -> Pairs:
    """A shot's band-limited traces in their window, the modelled ones with the best wavelet."""
    muted = weights.muted(observed)
    kept = {name: (weights.traces[name] > 0) & muted[name].any(axis=1) for name in observed}
    ones = {name: np.ones(traces.shape) for name, traces in observed.items()}
    data, modelled, window = (
        np.concatenate([gather[name][kept[name]] for name in kept])
        for gather in (muted, predicted, weights.muted(ones))
    )
    seconds, top = yardstick.longest_wavelet, yardstick.band[1]
    wavelet = fitted_filter(modelled, data, window, dt, seconds, top)
    modelled = window * wavelet(modelled)
    # The filter's size is arbitrary, and this one suits a picture.
    size = np.abs(data).max() / np.abs(modelled).max() if modelled.any() else 1.0
    return Pairs(kept, wavelet._replace(taps=size * wavelet.taps), data, size * modelled)
