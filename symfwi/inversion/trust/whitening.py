"""The linear map from a change of one shot's traces to the numbers that are fitted."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import scipy
from numpy.typing import NDArray

from symfwi.data.records import Gather
from symfwi.inversion.misfits.protocol import dot, norms
from symfwi.inversion.objective.comparison import Comparison, SharedFilter

# A change of the wavelet that shows less than this fraction of the strongest one's effect is left
# out.
_FAINT = 1e-3


class Whitening:
    """The map W for which `|W δ|² / 2` is the least-squares misfit of a change δ of the traces.

    It applies the band, the wavelet's filter, the weights and the mutes. If the misfit ignores the
    sizes of traces, they count at unit norm. What a shot's own estimated wavelet could explain is
    taken out, since it says nothing of the model.

    Args:
        comparison: The shot's data and weights.
        shared: The wavelet filter of all shots, if they have one.
        noise: The standard deviation of each component's weighted samples; by default 1.
        traces: The model's own.

    Attributes:
        modelled: Those traces as they are fitted, without the noise's scale.
    """

    def __init__(
        self,
        comparison: Comparison,
        shared: SharedFilter | None,
        noise: Mapping[str, float],
        traces: Gather,
    ) -> None:
        self._comparison = comparison
        self._noise = noise
        predicted = comparison.shot.predicted(traces)
        self._taps = comparison.measure(predicted, shared).taps
        muted = comparison.weights.muted(comparison.filtered(predicted, self._taps))
        self._sizes = self._sizes_of(muted)
        self._units = {name: array / self._sizes[name] for name, array in muted.items()}
        self.modelled = self._weighted(self._units)

        self._wavelets = np.zeros((sum(array.size for array in muted.values()), 0))
        if len(self._taps) and shared is None:
            spikes = np.eye(len(self._taps))
            changes = [
                self._joined(self._scaled(comparison.filtered(predicted, s))) for s in spikes
            ]
            self._wavelets = scipy.linalg.orth(np.transpose(changes), _FAINT)

    @property
    def size(self) -> int:
        """The length of what `forward` gives."""
        return len(self._wavelets)

    def counts(self, name: str) -> NDArray:
        """Which samples of a component have any weight."""
        return np.broadcast_to(self._comparison.weights.roots(name) > 0, self.modelled[name].shape)

    def residuals(self) -> Gather:
        """`modelled`, less the data in the same form."""
        muted = self._comparison.weights.muted(self._comparison.observed)
        sizes = self._sizes_of(muted)
        observed = self._weighted({name: array / sizes[name] for name, array in muted.items()})
        return {name: array - observed[name] for name, array in self.modelled.items()}

    def forward(self, change: Gather) -> NDArray:
        """W times a change of the simulated traces."""
        comparison = self._comparison
        filtered = comparison.filtered(comparison.shot.changed(change), self._taps)
        return self._beyond_wavelets(self._joined(self._scaled(filtered)))

    def transposed(self, vector: NDArray) -> Gather:
        """The transpose of `forward`, which is an adjoint source."""
        comparison = self._comparison
        rest = self._beyond_wavelets(vector)
        gather = {}
        for name, traces in self.modelled.items():
            samples, rest = np.split(rest, [traces.size])
            gather[name] = samples.reshape(traces.shape) / self._noise.get(name, 1.0)
        muted = comparison.weights.muted(self._at_unit_norm(self._weighted(gather)))
        return comparison.shot.transposed(comparison.filtered(muted, self._taps, transposed=True))

    def _scaled(self, change: Gather) -> Gather:
        return self._weighted(self._at_unit_norm(self._comparison.weights.muted(change)))

    def _at_unit_norm(self, change: Gather) -> Gather:
        """A trace d / |d| changes by (δ - u u·δ) / |d|, where u is that unit trace."""
        if not self._comparison.normalised:
            return change
        return {
            name: (change[name] - unit * dot(unit, change[name])) / self._sizes[name]
            for name, unit in self._units.items()
        }

    def _sizes_of(self, gather: Gather) -> Gather:
        size = norms if self._comparison.normalised else lambda _: np.ones(())
        return {name: size(array) for name, array in gather.items()}

    def _weighted(self, gather: Gather) -> Gather:
        weights = self._comparison.weights.traces
        return {name: np.sqrt(weights[name])[:, None] * array for name, array in gather.items()}

    def _joined(self, gather: Gather) -> NDArray:
        pieces = [gather[name].ravel() / self._noise.get(name, 1.0) for name in self.modelled]
        return np.concatenate(pieces)

    def _beyond_wavelets(self, vector: NDArray) -> NDArray:
        return vector - self._wavelets @ (vector @ self._wavelets)
