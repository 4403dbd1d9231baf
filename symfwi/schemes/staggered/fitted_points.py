"""Sources and receivers whose weights are fitted to a band."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from symfwi.schemes.staggered.points import Samples, StaggeredPoints


class FittedPoints(StaggeredPoints):
    """Reads fields with the grid's own `reading`, wherever there is room for it."""

    def _weights(self, samples: Samples, derivative: int = 0) -> tuple[NDArray, NDArray]:
        assert self._grid.reading is not None
        index, weights = self._grid.reading.weights(samples.position, derivative)
        cramped = (index[:, 0] < samples.low) | (index[:, -1] > samples.high)
        if cramped.any():
            usual_index, usual = super()._weights(samples, derivative)
            spare = (0, 0), (0, index.shape[1] - usual.shape[1])
            index[cramped] = np.pad(usual_index[cramped], spare, "edge")
            weights[cramped] = np.pad(usual[cramped], spare)
        return index, weights
