"""A Gaussian prior on a model, as a linear map from independent standard normal numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from symfwi.data.cells.protocol import Cells

# Along an axis, a mode with less than this fraction of the largest variance is left out.
_NEGLIGIBLE = 1e-7
# The knots in a correlation length, from which the modes are found.
_KNOTS = 2


class GaussianPrior:
    """The map L for which L Lᵀ is the covariance of each parameter between the places x and y,

        std(x) std(y) exp(-Σ (x - y)² / (2 length²))        summed over the axes.

    That kernel is a product of one for each axis, whose modes are found apart. Parameters are
    independent of each other, and one that is a single number has a single mode.

    Args:
        cells: The model's.
        std: By parameter, an array of its shape. It is zero in cells that are fixed.
        lengths: Along each axis, in metres.

    Attributes:
        size: The number of modes of all parameters.
    """

    def __init__(self, cells: Cells, std: Mapping[str, NDArray], lengths: Sequence[float]) -> None:
        self.std = std
        self._on_mesh = cells.mesh is not None
        self._modes = [_modes(np.ravel(x), length) for x, length in zip(cells.centres, lengths)]
        self._shape = tuple(modes.shape[1] for modes in self._modes)
        self._counts = [math.prod(self._shape) if array.ndim else 1 for array in std.values()]
        self.size = sum(self._counts)

    def forward(self, vector: NDArray) -> dict[str, NDArray]:
        """The change of the model for some amplitudes of the modes."""
        parts = np.split(vector, np.cumsum(self._counts)[:-1])
        return {
            name: std * (self._field(part.reshape(self._shape)) if std.ndim else part[0])
            for (name, std), part in zip(self.std.items(), parts)
        }

    def transposed(self, gradient: Mapping[str, NDArray]) -> NDArray:
        """The transpose of `forward`."""
        parts = []
        for name, std in self.std.items():
            scaled = std * gradient[name]
            parts.append(np.ravel(self._amplitudes(scaled) if std.ndim else scaled))
        return np.concatenate(parts)

    def _field(self, amplitudes: NDArray) -> NDArray:
        if self._on_mesh and len(self._modes) == 2:
            across, down = self._modes
            return np.sum((across @ amplitudes) * down, axis=1)
        # Each product turns the first axis into the last.
        for modes in self._modes:
            amplitudes = np.tensordot(amplitudes, modes, (0, 1))
        return amplitudes

    def _amplitudes(self, field: NDArray) -> NDArray:
        if self._on_mesh and len(self._modes) == 2:
            across, down = self._modes
            return across.T @ (field[:, None] * down)
        for modes in self._modes:
            field = np.tensordot(field, modes, (0, 0))
        return field


def _modes(positions: NDArray, length: float) -> NDArray:
    """The matrix F, indexed (position, mode), for which F Fᵀ is the kernel between the positions.

    With the kernel's eigenvalues λ and vectors U among some knots, F = K(positions, knots) U / √λ.
    """

    def kernel(first: NDArray, second: NDArray) -> NDArray:
        return np.exp(-0.5 * ((first[:, None] - second) / length) ** 2)

    knots = np.unique(positions)
    count = math.ceil(_KNOTS * np.ptp(positions) / length) + 6
    if count < len(knots):
        knots = np.linspace(knots[0], knots[-1], count)
    variances, vectors = np.linalg.eigh(kernel(knots, knots))
    kept = variances > _NEGLIGIBLE * variances[-1]
    return kernel(positions, knots) @ (vectors[:, kept] / np.sqrt(variances[kept]))
