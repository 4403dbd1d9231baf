"""The misfit of the picks and the roughness of the model, as an optimiser sees them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse

from symfwi.data.model import Model
from symfwi.inversion.optimizers.protocol import Block, Point
from symfwi.inversion.priors import Tikhonov
from symfwi.io.picks.picks import Picks
from symfwi.starting.rays.tracing import interpolation, ray_lengths, slowness_of
from symfwi.starting.robust import Peers, scatter

# The most by which one step changes the logarithm of a slowness.
_LONGEST_STEP = 1.0
# Residuals beyond this many standard deviations are outliers.
_OUTLYING = 4.0


def depths_below_ground(grid: Model) -> NDArray:
    """The depth of each node in metres. The air has that of the first node under it."""
    ground = grid.origin[-1] if grid.elevation is None else -grid.elevation[..., None]
    depths = np.broadcast_to(grid.coordinates[-1] - ground, grid.shape)
    return np.maximum(grid.cells.fill_air(depths), 0)


class Roughness:
    """The unknowns u, on a grid whose rows follow the ground, and the prior ∫ |∇u|² on them.

    Args:
        grid: The model's grid.
        width: The distance between columns of unknowns, in metres.
        flatness: How many times longer than thick the model's features are expected to be.

    Attributes:
        to_nodes: The matrix that takes the unknowns to the nodes of the model.
    """

    def __init__(self, grid: Model, width: float, flatness: float) -> None:
        lateral = [axis - axis.min() for axis in grid.cells.centres[:-1]]
        places = np.stack(np.broadcast_arrays(*lateral, depths_below_ground(grid)), axis=-1)
        spacing = np.append(np.maximum(grid.spacing[:-1], width), grid.spacing[-1])
        places = places.reshape(-1, grid.ndim) / spacing
        shape = np.ceil(places.max(axis=0)).astype(int) + 1
        self.to_nodes = interpolation(places, shape.tolist())
        spacing[-1] *= flatness
        self._zero = Model({"u": np.zeros(shape)}, spacing.tolist())
        self._prior = Tikhonov(weight=1.0, order=1, reference=self._zero)
        # Cosines are the prior's eigenvectors, so one spike in their space gives each eigenvalue.
        self._spectrum = self._cosines(self(self._cosines(np.ones(shape), inverse=True).ravel()))
        self._spectrum.flat[0] = np.sort(self._spectrum, axis=None)[1]

    def __call__(self, vector: NDArray) -> NDArray:
        """The prior's gradient, which is also its Hessian times the vector."""
        change = self._zero.replace(u=vector.reshape(self._zero.shape))
        return self._prior(change, self._zero)[1]["u"].ravel()

    def inverse(self, vector: NDArray) -> NDArray:
        """The inverse of that Hessian, which smooths."""
        return self._cosines(self._cosines(vector) / self._spectrum, inverse=True).ravel()

    def _cosines(self, values: NDArray, inverse: bool = False) -> NDArray:
        return (fft.idctn if inverse else fft.dctn)(values.reshape(self._zero.shape), norm="ortho")


class PickMisfit:
    """A `Minimand` of the change u in the logarithm of the slowness. For residuals r in errors,

        f(u) = Σ (c² / 2) ln(1 + r² / c²) + weight · roughness(u)

    The sum is that of least squares for small r, and all but ignores those far beyond c.

    Attributes:
        weight: That of the prior.
        limits: c for each pick, in errors.
    """

    shots: list[int] = []  # noqa: RUF012
    shared_wavelet = False

    def __init__(
        self, start: Model, free: NDArray, picks: Picks, errors: NDArray, roughness: Roughness
    ) -> None:
        self._start = start
        self._first_slowness = slowness_of(start, "vp")
        self._picks = picks
        self._errors = errors
        self._peers = Peers(picks.sources, picks.receivers)
        self._roughness = roughness
        self._to_nodes = sparse.diags_array(free.ravel().astype(float)) @ roughness.to_nodes
        self.blocks = [Block(slice(None), 1.0)]
        self.weight = 0.0
        self._trace(np.zeros(self._to_nodes.shape[1]))
        self.adapt()

    def adapt(self) -> None:
        """Set the limits anew. A residual that most picks or a pick's peers share is no outlier.

        Late picks may all follow one later wave, so their peers count only so far.
        """
        usual = max(scatter(self.residuals), 1.0)
        shared = np.nan_to_num(self._peers.median(self.residuals))
        self.limits = _OUTLYING * np.maximum(np.abs(np.maximum(shared, -2 * usual)), usual)

    def at(self, vector: NDArray, batch: Sequence[int] | None = None) -> Point:
        self.move(vector)
        squares = (self.residuals / self.limits) ** 2
        prior = self.weight * self._roughness(vector)
        value = self.limits**2 @ np.log1p(squares) / 2 + vector @ prior / 2
        gradient = self._jacobian.T @ (self.residuals / (1 + squares)) + prior
        return Point(vector, value, gradient, {})

    def towards(self, start: Point, step: NDArray) -> Point | None:
        return self.at(self.admissible(start.vector, step))

    def admissible(self, start: NDArray, step: NDArray) -> NDArray:
        return start + step / max(np.abs(step).max() / _LONGEST_STEP, 1)

    def movable(self, point: Point) -> NDArray:
        return np.ones(len(point.vector), bool)

    def curvature(self, point: Point, direction: NDArray) -> NDArray:
        self.move(point.vector)
        trust = 1 / (1 + (self.residuals / self.limits) ** 2)
        of_picks = self._jacobian.T @ (trust * (self._jacobian @ direction))
        return of_picks + self.weight * self._roughness(direction)

    def move(self, vector: NDArray) -> None:
        """Make `slowness`, `lengths` and `residuals` those of a vector."""
        if not np.array_equal(vector, self.vector):
            self._trace(vector)

    def _trace(self, vector: NDArray) -> None:
        picks = self._picks
        self.vector = vector
        change = (self._to_nodes @ vector).reshape(self._start.shape)
        self.slowness = self._first_slowness * np.exp(change)
        self.lengths = ray_lengths(self._start, self.slowness, picks.sources, picks.receivers)
        self.residuals = (self.lengths @ self.slowness.ravel() - picks.times) / self._errors
        by_unknown = sparse.diags_array(self.slowness.ravel()) @ self._to_nodes
        self._jacobian = sparse.diags_array(1 / self._errors) @ (self.lengths @ by_unknown)
