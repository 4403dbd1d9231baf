"""What the data say of a prior's modes, gathered probe by probe.

In the prior's modes, the posterior's covariance is (I + AᵀA)⁻¹, where A is the whitened Jacobian. A
probe z gives each group of shots one pattern of data, A z. Made orthogonal to that group's earlier
patterns and of unit norm, it is q, and an adjoint run gives the row b = Aᵀq. So a probe adds as
many rows as there are groups, and the matrix B of all rows has

    BᵀB ≤ AᵀA

That is Nyström's approximation, for each group. It is the exact posterior of the data's parts along
the q, and so can only overstate the uncertainty. Each probe is drawn from the posterior so far,
which leads it to what is still unknown. The squared norm of its new patterns is then an estimate of
trace(covariance · (AᵀA - BᵀB)): the information that is still missed.
"""

from __future__ import annotations

import math

import numpy as np
import scipy
from numpy.typing import NDArray

from symfwi.inversion.multiscale.trace_cache import TraceCache
from symfwi.inversion.trust.gaussian import GaussianPrior
from symfwi.inversion.trust.probing import Probing

# A pattern with less than this fraction of its norm left, once it is orthogonal, is round-off.
_SPENT = 1e-5


class Sketch:
    """The rows B, and the patterns of data that they belong to.

    Attributes:
        rows: B, indexed (row, mode).
    """

    def __init__(self, probing: Probing, prior: GaussianPrior) -> None:
        self._probing = probing
        self._prior = prior
        self.rows = np.zeros((0, prior.size))
        self._gram = np.zeros((0, 0))
        # For each probe, every shot's part of its group's q.
        self._patterns: list[TraceCache] = []

    @property
    def decided(self) -> float:
        """The number of patterns that the data decide so far: Σ λ / (1 + λ)."""
        return float(np.trace(scipy.linalg.cho_solve(self._factor, self._gram)))

    def draw(self, random: np.random.Generator) -> NDArray:
        """A sample of the posterior so far: ξ - Bᵀ (I + B Bᵀ)⁻¹ (B ξ + η), for white ξ and η."""
        rows = self.rows
        sample = random.normal(size=self._prior.size)
        if not len(rows):
            return sample
        misfit = rows @ sample + random.normal(size=len(rows))
        return sample - scipy.linalg.cho_solve(self._factor, misfit) @ rows

    def add(self, probe: NDArray) -> float:
        """Add a probe's rows, and return the squared norm of what was new in its data."""
        probing = self._probing
        patterns = TraceCache()
        pending: dict[int, NDArray] = {}
        groups = iter(probing.groups)
        group = next(groups)
        missed = 0.0
        for index, vector in probing.forward(self._prior.forward(probe)):
            pending[index] = vector
            if index == group[-1]:
                missed += self._orthonormalise(pending, patterns)
                pending = {}
                group = next(groups, group)
        self._patterns.append(patterns)

        gradients = probing.transposed(lambda index: patterns[index][""])
        new = np.array([self._prior.transposed(gradient) for gradient in gradients])
        crossed = self.rows @ new.T
        self._gram = np.block([[self._gram, crossed], [crossed.T, new @ new.T]])
        self.rows = np.vstack([self.rows, new])
        self._factor = scipy.linalg.cho_factor(np.eye(len(self.rows)) + self._gram)
        return missed

    def _orthonormalise(self, vectors: dict[int, NDArray], patterns: TraceCache) -> float:
        """Store one group's new pattern, by Gram and Schmidt. Return its squared norm before."""
        vector = np.concatenate(list(vectors.values()))
        whole = np.linalg.norm(vector)
        for earlier in self._patterns:
            known = np.concatenate([earlier[index][""] for index in vectors])
            vector -= (known @ vector) * known
        norm = float(np.linalg.norm(vector))
        vector /= norm if norm > _SPENT * whole else math.inf
        ends = np.cumsum([len(part) for part in vectors.values()])
        for index, part in zip(vectors, np.split(vector, ends[:-1])):
            patterns[index] = {"": part}
        return norm**2


class LowRank:
    """The covariance  I - V diag(λ / (1 + λ)) Vᵀ,  where BᵀB = V diag(λ) Vᵀ."""

    def __init__(self, prior: GaussianPrior, rows: NDArray) -> None:
        self._prior = prior
        _, roots, self._vectors = scipy.linalg.svd(rows, full_matrices=False, lapack_driver="gesvd")
        self.eigenvalues = roots**2

    def std(self) -> dict[str, NDArray]:
        """The standard deviation of each parameter in each cell."""
        variances = {name: std**2 for name, std in self._prior.std.items()}
        for eigenvalue, vector in zip(self.eigenvalues, self._vectors):
            for name, pattern in self._prior.forward(vector).items():
                variances[name] = variances[name] - eigenvalue / (1 + eigenvalue) * pattern**2
        return {name: np.sqrt(np.maximum(variance, 0)) for name, variance in variances.items()}

    def draw(self, random: np.random.Generator) -> dict[str, NDArray]:
        """A change of the model with this covariance."""
        sample = random.normal(size=self._prior.size)
        shrinking = 1 - 1 / np.sqrt(1 + self.eigenvalues)
        return self._prior.forward(sample - (shrinking * (self._vectors @ sample)) @ self._vectors)
