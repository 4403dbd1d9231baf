"""How the inverse Hessian's diagonal varies in space, from the physics that all waves share."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.modeling.discretise import checked_medium

# Values and speeds count up to this factor from their median.
_RANGE = 3.0
# The near field of a source or a receiver ends at this fraction of a wavelength.
_NEAR = 1 / (2 * np.pi)


class ExpectedSteps:
    """The pattern `m² c √(ds dr)` of a parameter m, in two or three dimensions.

    Waves feel relative changes, and so a positive parameter's steps go with m². They gather less
    phase where their slowest speed c is high. And they spread, so the misfit curves most sharply at
    small distances ds and dr from the nearest source and receiver. Under a line on the surface,
    `√(ds dr)` is the depth.
    """

    def __init__(self, objective: StageObjective) -> None:
        task = objective.task
        self._unknowns = objective.unknowns
        self._positive = task.solver.system.analysis.validity.nonnegative
        model = self._unknowns.start
        speeds = np.broadcast_to(checked_medium(task.solver, model).slowest, model.shape)
        shots = task.survey[task.training]
        near = _NEAR * np.min(speeds) / objective.settings.band.spectrum(shots).mean
        cells = np.stack(np.broadcast_arrays(*model.cells.centres), axis=-1)
        sources = [source.position for shot in shots for source in shot.sources]
        spreads = {group: group.positions for shot in shots for group in shot.receivers}
        self._shared = _relative(speeds)
        for stations in filter(None, (sources, list(spreads.values()))):
            distances, _ = KDTree(np.unique(np.vstack(stations), axis=0)).query(cells)
            self._shared *= np.sqrt(np.hypot(distances, near))

    def __call__(self, name: str) -> NDArray:
        """The pattern in a parameter's free cells."""
        free = self._unknowns.free[name]
        if not free.ndim:
            return np.ones(1)
        pattern = self._shared[free]
        if name in self._positive:
            pattern = pattern * _relative(self._unknowns.start[name][free]) ** 2
        return pattern


def _relative(values: NDArray) -> NDArray:
    """Values against their median, within a range. Zeros and infinities have no say in that."""
    usable = values[np.isfinite(values) & (values > 0)]
    if not usable.size:
        return np.ones(values.shape)
    return np.clip(values / np.median(usable), 1 / _RANGE, _RANGE)
