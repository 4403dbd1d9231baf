"""The short filter that makes a shot's modelled traces most like the observed ones in shape.

With d a trace of the data at unit norm, and the columns of A its modelled trace at each delay, the
taps f make the mean of

    d·Af / |Af|  =  b·f / sqrt(f·Gf),        b = Aᵀd,  G = AᵀA

over the traces greatest. Least squares would serve the traces that the model makes too strong.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import optimize

# Taps in a period of the band's top, so that they can shape the band's flank too.
_TAPS_IN_PERIOD = 4
# More traces than this tell no more about a few dozen taps.
_MOST_TRACES = 1000
# Filters that pass less than this fraction of the best one's power would raise only round-off.
_WEAKEST = 1e-9


class ShortFilter(NamedTuple):
    """Taps, each at a delay in samples."""

    delays: NDArray
    taps: NDArray

    def __call__(self, traces: NDArray) -> NDArray:
        """The filtered traces."""
        reach = np.abs(self.delays).max()
        padded = np.pad(traces, ((0, 0), (reach, reach)))
        count = traces.shape[1]
        total = np.zeros(traces.shape)
        for delay, tap in zip(self.delays, self.taps):
            total += tap * padded[:, reach - delay : reach - delay + count]
        return total

    def transposed(self, traces: NDArray) -> NDArray:
        """Traces under the filter reversed in time."""
        return ShortFilter(-self.delays, self.taps)(traces)


def fitted_filter(
    modelled: NDArray, observed: NDArray, window: NDArray, dt: float, seconds: float, top: float
) -> ShortFilter:
    """The best filter that lasts no more than `seconds`, and has a tap at no delay.

    Args:
        modelled: Traces in a band that ends at `top` Hz, indexed (trace, time).
        observed: Those of the data, in their window already.
        window: The factor on each sample of the filtered traces.
    """
    stride = max(int(1 / (_TAPS_IN_PERIOD * top * dt)), 1)
    span = int(min(seconds / dt, modelled.shape[1] - 1) / stride)
    delays = stride * np.arange(-span, span + 1)
    loud = np.flatnonzero((modelled * window).any(axis=1))
    if not loud.size:
        return ShortFilter(np.zeros(1, int), np.ones(1))
    rows = loud[:: -(-len(loud) // _MOST_TRACES)]
    pairs = [_products(modelled[k], observed[k], window[k], span, stride) for k in rows]
    b, gram = map(np.array, zip(*pairs))
    taps = _best_place(b.mean(axis=0), gram.mean(axis=0), span + 1)
    return ShortFilter(delays[taps], _best_taps(b[:, taps], gram[:, taps, taps]))


def unit_norm(traces: NDArray) -> NDArray:
    """Traces of norm one. A silent one stays silent."""
    peaks = np.abs(traces).max(axis=-1, keepdims=True)
    scaled = traces / np.where(peaks > 0, peaks, 1)
    return scaled / np.maximum(np.linalg.norm(scaled, axis=-1, keepdims=True), 1)


def _products(
    modelled: NDArray, observed: NDArray, window: NDArray, span: int, stride: int
) -> tuple[NDArray, NDArray]:
    """One trace's b and G, scaled so that all traces have the same say."""
    reach = span * stride
    delayed = sliding_window_view(np.pad(modelled, reach), len(modelled))[::-stride] * window
    delayed = unit_norm(delayed.ravel()).reshape(delayed.shape)
    return delayed @ unit_norm(observed), delayed @ delayed.T


def _best_place(b: NDArray, gram: NDArray, count: int) -> slice:
    """The run of `count` taps with which least squares explains the most."""
    places = [slice(first, first + count) for first in range(len(b) - count + 1)]
    return max(places, key=lambda taps: np.linalg.norm(b[taps] @ _whitening(gram[taps, taps])))


def _whitening(gram: NDArray) -> NDArray:
    """Columns of taps, whose filtered traces are orthogonal and equally strong."""
    powers, vectors = np.linalg.eigh(gram)
    strong = powers > _WEAKEST * powers[-1]
    return vectors[:, strong] / np.sqrt(powers[strong])


def _best_taps(b: NDArray, gram: NDArray) -> NDArray:
    """Climb from the taps of least squares to those with the greatest mean product."""
    basis = _whitening(gram.mean(axis=0))
    b = b @ basis
    gram = basis.T @ gram @ basis

    def loss(taps: NDArray) -> tuple[float, NDArray]:
        pulls = gram @ taps
        norms = np.sqrt(np.maximum(pulls @ taps, _WEAKEST**2))
        products = b @ taps / norms
        slopes = b / norms[:, None] - pulls * (products / norms**2)[:, None]
        return -products.mean(), -slopes.mean(axis=0)

    first = unit_norm(b.mean(axis=0))
    return basis @ optimize.minimize(loss, first, jac=True, method="L-BFGS-B").x
