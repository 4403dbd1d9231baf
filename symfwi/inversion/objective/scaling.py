"""Scale the unknowns by the curvature that the misfit shows, so that nothing needs tuning."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from symfwi.inversion.objective.data_misfit import Point
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.inversion.problem.unknowns import WAVELETS, Unknowns
from symfwi.inversion.regularisation.neighbourhood import neighbourhood

# A probe changes a parameter by at most this share of its size, and the misfit by about this share.
_PROBE, _PROBE_MISFIT = 0.01, 0.05
# Cells that the data barely see are scaled as if they had this share of the typical curvature.
_WATER_LEVEL = 0.03
# Amplitudes are averaged over a Gaussian of this many radians of the gradient's own wavelength.
_SMOOTH = 3.0


class Preconditioner:
    """A first inverse Hessian: a diagonal `scale` around the stage's smoothing."""

    def __init__(self, objective: StageObjective, scale: NDArray) -> None:
        self.scale, self._unknowns = scale, objective.unknowns
        spacing = objective.unknowns.start.spacing
        self._widths = np.divide(objective.settings.smoothing, spacing)

    def __call__(self, vector: NDArray) -> NDArray:
        if not self._widths.any():
            return self.scale * vector
        root = np.sqrt(self.scale)
        # On a mesh, smoothing is symmetric only under the volumes.
        weights = np.sqrt(volumes(self._unknowns))
        return root * weights * self.smooth(root / weights * vector)

    def smooth(self, vector: NDArray) -> NDArray:
        """Two Gaussians in turn, which unlike a single one that is cut off stay positive."""
        result, unknowns = vector.copy(), self._unknowns
        for name, free in unknowns.free.items():
            if free.ndim and self._widths.any():
                blur, widths = neighbourhood(unknowns.start).blur, self._widths / np.sqrt(2)
                result[unknowns.parts[name]] = blur(
                    blur(unknowns.unpack(vector, name), widths), widths
                )[free]
        return result


def volumes(unknowns: Unknowns) -> NDArray:
    """The size of each entry's cell, against the mean. A gradient over that is its density."""
    sizes, found = neighbourhood(unknowns.start).volumes, np.ones(len(unknowns.first))
    for name, free in unknowns.free.items():
        if free.ndim:
            found[unknowns.parts[name]] = np.broadcast_to(sizes, free.shape)[free]
    return found


def inverse_curvature(objective: StageObjective, point: Point) -> NDArray:
    """A positive estimate of the inverse Hessian's diagonal, for changes like the gradient.

    Each parameter is probed once, along its gradient with the amplitude evened out. The local ratio
    of the probe to the change of the gradient then accounts for units, spreading and illumination
    at once, whatever the physics and the geometry. The other preconditioners prescribe how the
    diagonal varies in space, and take only its size from the probe. All of that is done with
    densities, so that the sizes of a mesh's elements play no part.
    """
    unknowns, kind = objective.unknowns, objective.task.preconditioner
    scale = np.zeros(len(point.vector))
    smooth, sizes = Preconditioner(objective, scale).smooth, volumes(unknowns)
    gradient = smooth(point.gradient / sizes)
    noise = None
    if kind == "illumination" and unknowns.free:
        noise = objective.data.scrambled_gradient(point.vector, objective.shots)
    for name, part in unknowns.parts.items():
        if not gradient[part].any():
            continue
        if name == WAVELETS:
            scale[part] = _wavelet_scale(objective, point).ravel()
            continue
        envelope, local = _Envelope(unknowns, name, gradient), kind == "curvature"
        shape = np.ones(part.stop - part.start)
        if local:
            shape = 1 / _floored(envelope(gradient))
        elif noise is not None and noise[part].any():
            shape = 1 / illumination(unknowns, name, noise)
            shape /= shape.mean()

        step = np.zeros(len(scale))
        step[part] = -shape * gradient[part]
        length = _PROBE_MISFIT * abs(point.value / (step @ point.gradient or np.inf))
        size = np.abs(point.vector[part]).mean()
        length = min(length or np.inf, _PROBE * (size or np.inf) / np.abs(step).max())
        if not np.isfinite(length):
            continue
        probe = objective.towards(point, length * step)
        if probe is None or np.array_equal(probe.gradient[part], point.gradient[part]):
            scale[part] = length * np.abs(step).max() / np.abs(point.gradient / sizes)[part].max()
            continue
        change, response = (
            probe.vector - point.vector,
            smooth((probe.gradient - point.gradient) / sizes),
        )
        if local:
            scale[part] = 1 / _floored(envelope(response) / _floored(envelope(change)))
        else:
            ratio = (
                sizes[part]
                @ (change[part] ** 2 / shape)
                / (sizes[part] @ (response[part] ** 2 * shape))
            )
            scale[part] = shape * np.sqrt(ratio)
        edges = neighbourhood(unknowns.start).edge_factors(unknowns.unpack(gradient, name))
        scale[part] /= edges[unknowns.free[name]] ** 2
    return scale / sizes


def _wavelet_scale(objective: StageObjective, point: Point) -> NDArray:
    """The inverse curvature of each wavelet at each frequency, from a probe of white noise."""
    unknowns, part = objective.unknowns, objective.unknowns.parts[WAVELETS]
    gradient = unknowns.spectra(point.gradient)
    size = _PROBE * _PROBE_MISFIT * (abs(point.value) or 1.0) / np.linalg.norm(gradient)
    step = np.zeros(len(point.vector))
    step[part] = size * np.random.default_rng(0).choice([-1.0, 1.0], gradient.size)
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


def illumination(unknowns: Unknowns, name: str, noise: NDArray) -> NDArray:
    """One parameter's part of the Hessian's diagonal, from the gradient for white residuals."""
    density = noise / volumes(unknowns)
    return _floored(_Envelope(unknowns, name, density)(density) ** 2)


class _Envelope:
    """The local RMS of one parameter's part of a vector, over some wavelengths of the gradient."""

    def __init__(self, unknowns: Unknowns, name: str, gradient: NDArray) -> None:
        self._unknowns, self._name, self._gradient = unknowns, name, gradient

    def __call__(self, vector: NDArray) -> NDArray:
        unknowns, name, near = self._unknowns, self._name, neighbourhood(self._unknowns.start)
        width = _SMOOTH * near.wavelength(unknowns.unpack(self._gradient, name))
        array, free = unknowns.unpack(vector, name), unknowns.free[name]
        size = np.abs(array).max() or 1.0
        power = near.blur((array / size) ** 2, width)[free]
        return size * np.sqrt(power / near.blur(1.0 * free, width)[free])


def _floored(values: NDArray) -> NDArray:
    return values + _WATER_LEVEL * values.mean()
