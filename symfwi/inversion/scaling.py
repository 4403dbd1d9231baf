"""Scale the unknowns by the curvature that the misfit shows, so that nothing needs tuning."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from symfwi.inversion.objective import Objective, Point

# A probe changes a parameter by at most this share of its size, and the misfit by about this share.
_PROBE, _PROBE_MISFIT = 0.01, 0.05
# Cells that the data barely see are scaled as if they had this share of the typical curvature.
_WATER_LEVEL = 0.03
# Amplitudes are averaged over a Gaussian of this many radians of the gradient's own wavelength.
_SMOOTH = 3.0


def inverse_curvature(objective: Objective, point: Point) -> NDArray:
    """A positive estimate of the inverse Hessian's diagonal, for changes like the gradient.

    Each parameter is probed once, along its gradient with the amplitude evened out. The local ratio
    of the probe to the change of the gradient then accounts for units, spreading and illumination
    at once, whatever the physics and the geometry.
    """
    unknowns, scale = objective.unknowns, np.zeros(len(point.vector))
    for name, part in unknowns.parts.items():
        gradient, free = unknowns.unpack(point.gradient, name), unknowns.free[name]
        if not gradient.any():
            continue
        width = _SMOOTH * _wavelength(gradient)

        def envelope(array: NDArray, width: float = width, free: NDArray = free) -> NDArray:
            size = np.abs(array).max() or 1.0
            power = (
                gaussian_filter((array / size) ** 2, width)[free]
                / gaussian_filter(1.0 * free, width)[free]
            )
            return size * np.sqrt(power)

        level = envelope(gradient)
        step = np.zeros(len(scale))
        step[part] = -point.gradient[part] / (level + _WATER_LEVEL * level.mean())
        length = _PROBE_MISFIT * abs(point.value / (step @ point.gradient))
        size = np.abs(point.vector[part]).mean() or np.inf
        step *= min(length or np.inf, _PROBE * size / np.abs(step).max())
        probe = objective.towards(point, step)
        if probe is None or np.array_equal(probe.gradient[part], point.gradient[part]):
            scale[part] = np.abs(step).max() / np.abs(point.gradient[part]).max()
            continue
        change = envelope(unknowns.unpack(probe.vector - point.vector, name))
        response = envelope(unknowns.unpack(probe.gradient - point.gradient, name))
        curvature = response / (change + _WATER_LEVEL * change.mean())
        scale[part] = 1 / (curvature + _WATER_LEVEL * curvature.mean())
    return scale


def _wavelength(array: NDArray) -> float:
    """The typical wavelength of an array over 2π, in cells."""
    if array.ndim == 0:
        return 0.0
    unit = array / np.abs(array).max()
    slopes = sum(np.sum(np.diff(unit, axis=axis) ** 2) for axis in range(array.ndim))
    return float(min(np.sqrt(np.sum(unit**2) / (slopes or 1e-30)), max(array.shape)))
