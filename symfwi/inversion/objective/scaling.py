"""Scale the unknowns by the curvature that the misfit shows, so that nothing needs tuning."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from symfwi.inversion.objective.expected import ExpectedSteps
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.inversion.optimizers.protocol import Optimizer, Point
from symfwi.inversion.problem.unknowns import WAVELETS, Unknowns

# A probe changes a parameter by at most this fraction of its size.
_PROBE = 0.01
# It changes the misfit by about this fraction.
_PROBE_MISFIT = 0.05
# Cells that the data barely see are scaled as if they had this fraction of the typical curvature.
_WATER_LEVEL = 0.03
# Amplitudes are averaged over a Gaussian of this many radians of the gradient's own wavelength.
_SMOOTH = 3.0
# Edge cells are not slowed to less than this fraction of the mean scale.
_LEAST_AT_EDGES = 0.1


class Preconditioner:
    """A first inverse Hessian: a diagonal `scale` around the stage's smoothing."""

    def __init__(self, objective: StageObjective, scale: NDArray) -> None:
        self.scale = scale
        self._unknowns = objective.unknowns
        self._widths = np.divide(objective.settings.smoothing, objective.unknowns.start.spacing)
        near = objective.unknowns.start.cells.neighbourhood
        self._blur = near.blur if objective.task.first_release else near.blur_along_ground

    def __call__(self, vector: NDArray) -> NDArray:
        if not self._widths.any():
            return self.scale * vector
        root = np.sqrt(self.scale)
        # On a mesh, smoothing is symmetric only under the volumes.
        weights = np.sqrt(volumes(self._unknowns))
        return root * weights * self.smooth(root / weights * vector)

    def smooth(self, vector: NDArray) -> NDArray:
        """Two Gaussians in turn, which unlike a single one that is cut off stay positive."""
        smoothed = vector.copy()
        if not self._widths.any():
            return smoothed
        unknowns = self._unknowns
        widths = self._widths / np.sqrt(2)
        for name, free in unknowns.free.items():
            if free.ndim:
                once = self._blur(unknowns.unpack(vector, name), widths)
                smoothed[unknowns.parts[name]] = self._blur(once, widths)[free]
        return smoothed


def scale_for(optimizer: Optimizer, objective: StageObjective, point: Point) -> NDArray:
    """The diagonal of an optimiser's preconditioner, at a stage's first point."""
    if not optimizer.needs_curvature:
        return np.ones(1)
    batches = objective.batches
    if batches:
        random = np.random.default_rng([objective.task.seed, 3])
        objective = objective.on([batches.draw(batches.first_size, 1, random)])
        point = objective.at(point.vector)
    return inverse_curvature(objective, point)


def inverse_curvature(objective: StageObjective, point: Point) -> NDArray:
    """A positive estimate of the inverse Hessian's diagonal, for changes like the gradient.

    The preconditioner prescribes how the diagonal varies in space. Each parameter is probed once,
    along its gradient times that pattern, and the change of the gradient gives the pattern its
    size. All of that is done with densities, so that the sizes of a mesh's elements play no part.

    In 1D, where waves do not spread, "curvature" is the local ratio of the probe to the change. So
    it is in a run of the first release.
    """
    unknowns = objective.unknowns
    scale = np.zeros(len(point.vector))
    probes = _Probes(objective, point)
    for name, entries in unknowns.parts.items():
        if not probes.gradient[entries].any():
            continue
        if name == WAVELETS:
            scale[entries] = _wavelet_scale(objective, point).ravel()
        else:
            scale[entries] = probes.scale(name)
    return scale / probes.volumes


def illumination(
    unknowns: Unknowns, name: str, noise: NDArray, radians: float = _SMOOTH
) -> NDArray:
    """One parameter's part of the Hessian's diagonal, from the gradient for white residuals."""
    density = noise / volumes(unknowns)
    return _floored(_LocalRms(unknowns, name, density)(density, radians) ** 2)


def volumes(unknowns: Unknowns) -> NDArray:
    """The size of each entry's cell, against the mean. A gradient over that is its density."""
    by_cell = unknowns.start.cells.neighbourhood.volumes
    by_entry = np.ones(len(unknowns.first))
    for name, free in unknowns.free.items():
        if free.ndim:
            by_entry[unknowns.parts[name]] = np.broadcast_to(by_cell, free.shape)[free]
    return by_entry


class _Probes:
    """Small steps from a point, each in one parameter, that show the curvature there.

    Attributes:
        volumes: The size of each entry's cell.
        gradient: The smoothed density of the point's gradient.
    """

    def __init__(self, objective: StageObjective, point: Point) -> None:
        self._objective = objective
        self._point = point
        self._unknowns = objective.unknowns
        self._smooth = Preconditioner(objective, np.ones(1)).smooth
        by_curvature = objective.task.preconditioner == "curvature"
        spreads = self._unknowns.start.ndim > 1
        self._is_local = by_curvature and (objective.task.first_release or not spreads)
        self._expected = ExpectedSteps(objective) if by_curvature and not self._is_local else None
        self.volumes = volumes(self._unknowns)
        self.gradient = self._smooth(point.gradient / self.volumes)
        self._noise = None
        if objective.task.preconditioner == "illumination" and self._unknowns.free:
            self._noise = objective.data.scrambled_gradient(point.vector, objective.shots)

    def scale(self, name: str) -> NDArray | float:
        """One parameter's inverse curvature, for densities."""
        point = self._point
        unknowns = self._unknowns
        entries = unknowns.parts[name]
        local_rms = _LocalRms(unknowns, name, self.gradient)
        pattern = self._pattern(name, local_rms)
        step = np.zeros(len(point.vector))
        step[entries] = -pattern * self.gradient[entries]
        length = self._length(step, entries)
        if not np.isfinite(length):
            return 0.0
        probe = self._objective.towards(point, length * step)
        if probe is None or np.array_equal(probe.gradient[entries], point.gradient[entries]):
            # No curvature shows, so the first step gets the probe's size.
            steepest = np.abs(point.gradient / self.volumes)[entries].max()
            return length * np.abs(step).max() / steepest

        change = probe.vector - point.vector
        response = self._smooth((probe.gradient - point.gradient) / self.volumes)
        if self._is_local:
            scale = 1 / _floored(local_rms(response) / _floored(local_rms(change)))
        else:
            change_power = self.volumes[entries] @ (change[entries] ** 2 / pattern)
            response_power = self.volumes[entries] @ (response[entries] ** 2 * pattern)
            scale = pattern * np.sqrt(change_power / response_power)
        return self._with_edges(name, scale, step)

    def _with_edges(self, name: str, scale: NDArray, step: NDArray) -> NDArray:
        """A scale that is smaller in edge cells, each of which acts for an absorbing layer too.

        An edge at the stations has small steps already. Still smaller ones would leave it behind
        its neighbours, which would ripple to make up for it.
        """
        unknowns = self._unknowns
        early = self._objective.task.first_release
        shown = unknowns.unpack(self.gradient if early else step, name)
        edges = unknowns.start.cells.neighbourhood.edge_factors(shown)[unknowns.free[name]]
        least = 0.0 if early else np.minimum(scale, _LEAST_AT_EDGES * scale.mean())
        return np.maximum(scale / edges**2, least)

    def _pattern(self, name: str, local_rms: _LocalRms) -> NDArray:
        """The factors that even out the amplitude of one parameter's gradient."""
        entries = self._unknowns.parts[name]
        if self._is_local:
            return 1 / _floored(local_rms(self.gradient))
        if self._expected is not None:
            # A rough pattern would undo the stage's smoothing.
            pattern, ones = np.zeros((2, len(self.gradient)))
            pattern[entries] = self._expected(name)
            ones[entries] = 1
            pattern = self._smooth(pattern)[entries] / self._smooth(ones)[entries]
            return pattern / pattern.mean()
        if self._noise is not None and self._noise[entries].any():
            pattern = 1 / illumination(self._unknowns, name, self._noise)
            return pattern / pattern.mean()
        return np.ones(entries.stop - entries.start)

    def _length(self, step: NDArray, entries: slice) -> float:
        """The multiple of a step that changes neither the misfit nor the parameter by too much."""
        point = self._point
        by_misfit = _PROBE_MISFIT * abs(point.value / (step @ point.gradient or np.inf))
        size = np.abs(point.vector[entries]).mean()
        by_size = _PROBE * (size or np.inf) / np.abs(step).max()
        return min(by_misfit or np.inf, by_size)


def _wavelet_scale(objective: StageObjective, point: Point) -> NDArray:
    """The inverse curvature of each wavelet at each frequency, from a probe of white noise."""
    unknowns = objective.unknowns
    gradient = unknowns.spectra(point.gradient)
    size = _PROBE * _PROBE_MISFIT * (abs(point.value) or 1.0) / np.linalg.norm(gradient)
    step = np.zeros(len(point.vector))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], gradient.size)
    step[unknowns.parts[WAVELETS]] = size * signs
    response = unknowns.spectra(objective.at(point.vector + step).gradient) - gradient
    if not response.any():
        return np.full(gradient.shape, size / np.abs(gradient).max())
    unit = np.abs(response).max()
    curvature = unit / size * np.sqrt(gaussian_filter((response / unit) ** 2, (0, _SMOOTH)))
    # The floor follows the frequencies that hold the misfit, not those with the most curvature.
    shares = (gradient / np.abs(gradient).max()) ** 2 / (curvature + 1e-6 * curvature.max())
    floor = _WATER_LEVEL * np.average(curvature, weights=shares)
    # Frequencies that the data do not see stay as they are.
    return curvature / (curvature + floor) ** 2


class _LocalRms:
    """The local RMS of one parameter's part of a vector, over some wavelengths of a gradient."""

    def __init__(self, unknowns: Unknowns, name: str, gradient: NDArray) -> None:
        self._unknowns = unknowns
        self._name = name
        self._gradient = unknowns.unpack(gradient, name)

    def __call__(self, vector: NDArray, radians: float = _SMOOTH) -> NDArray:
        neighbourhood = self._unknowns.start.cells.neighbourhood
        width = radians * neighbourhood.wavelength(self._gradient)
        array = self._unknowns.unpack(vector, self._name)
        free = self._unknowns.free[self._name]
        size = np.abs(array).max() or 1.0
        power = neighbourhood.blur((array / size) ** 2, width)[free]
        return size * np.sqrt(power / neighbourhood.blur(1.0 * free, width)[free])


def _floored(values: NDArray) -> NDArray:
    return values + _WATER_LEVEL * values.mean()
