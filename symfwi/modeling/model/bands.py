"""The frequencies that some shots' traces will hold, before any is run."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.data.survey import Quantity, Shot
from symfwi.modeling.time.spectrum import Spectrum
from symfwi.symbolic.system import System

# The bins reach over this many octaves below the samples' Nyquist frequency, with so many in each.
_OCTAVES, _PER_OCTAVE = 14, 16
# Shares of the power that are nothing at any accuracy, and that only a wavelet's cut ends have.
_NOTHING, _ENDS = 1e-13, 1e-5


class TraceBand(NamedTuple):
    """Frequencies in Hz, and the fraction of a trace's power at each."""

    frequencies: NDArray
    shares: NDArray

    def error(self, by_frequency: NDArray) -> NDArray:
        """The relative L2 error of a trace, from that at each frequency along the last axis."""
        return np.sqrt(np.sum(np.abs(by_frequency) ** 2 * self.shares, axis=-1))


def trace_band(
    system: System, shots: Iterable[Shot], interval: float, ghosted: Collection[str] = ()
) -> TraceBand:
    """The far field's band. Each frequency has the greatest share that any wavelet gives it.

    The `ghosted` fields vanish on a wall. Near it, a point and its image make one more derivative.
    """
    wavelets: dict[bytes, NDArray] = {}
    sent: set[Quantity] = set()
    recorded: set[Quantity] = set()
    for shot in shots:
        wavelets |= {source.wavelet.tobytes(): source.wavelet for source in shot.sources}
        sent.update(source.field for source in shot.sources)
        for receivers in shot.receivers:
            recorded.update(receivers.components.values())
    # The far field of a point source is a derivative of its wavelet, by a half for each dimension.
    order = (system.ndim - 1) / 2 - bool(system.analysis.rates.derivative)
    for quantities in (sent, recorded):
        terms = (term for quantity in quantities for term in system.analysis.terms(quantity))
        order += max(term.order + len(term.axes) + (term.field in ghosted) for term in terms)

    edges = 0.5 / interval * 2 ** np.linspace(-_OCTAVES, 0, _OCTAVES * _PER_OCTAVE + 1)
    frequencies = np.sqrt(edges[1:] * edges[:-1])
    live = [wavelet for wavelet in wavelets.values() if wavelet.any()]
    if not live:
        return TraceBand(frequencies[:1], np.ones(1))
    shares = np.zeros(len(frequencies))
    for wavelet in live:
        spectrum = Spectrum([wavelet], interval)
        gain = np.clip(frequencies, spectrum.mean / 3, spectrum.edge(_ENDS)) ** order
        power = spectrum.power_at(frequencies) * np.diff(edges) * gain**2
        shares = np.maximum(shares, power / power.sum())
    counts = shares > _NOTHING
    return TraceBand(frequencies[counts], shares[counts])
