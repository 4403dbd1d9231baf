"""By how much a slope, thin rows and the closure raise the highest frequency of a flat grid.

That is the norm of the divergence on a uniform slope, for waves of any length. `slope` is the
tangent of the rows' angle, and `stretch` their height over the last of the spacings.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete import stencils
from symfwi.schemes.staggered.surface.closures import closure

_PHASES = np.linspace(np.pi / 2, np.pi, 9)


@cache
def gain_at_top(radius: int, spacing: tuple[float, ...], slope: float, stretch: float) -> float:
    """In the rows of the closure."""
    rows = closure(radius)
    nodes, halves = np.sqrt(rows.node_norm), np.sqrt(rows.half_norm)
    sheared = slope / spacing[-1] * rows.midpoint(True) @ rows.derivative(False, False)
    vertical = rows.derivative(True, False) / (stretch * spacing[-1])
    largest = 0.0
    for difference, midpoint in zip(*_symbols(radius)):
        horizontal = 1j * difference * _sideways(spacing) * np.eye(len(nodes)) - midpoint * sheared
        divergence = nodes[:, None] * np.hstack([horizontal / nodes, vertical / halves])
        largest = max(largest, float(np.linalg.norm(divergence, 2)))
    return _over_flat(largest, radius, spacing)


def gain_below(radius: int, spacing: tuple[float, ...], slope: float, stretch: float) -> float:
    """In the rows below those, where each stencil is a number for each wavelength."""
    difference, midpoint = _symbols(radius)
    sheared = slope / spacing[-1] * np.outer(midpoint, midpoint * difference)
    horizontal = difference[:, None] * _sideways(spacing) + sheared
    vertical = difference / (stretch * spacing[-1])
    return _over_flat(float(np.hypot(horizontal, vertical).max()), radius, spacing)


def _symbols(radius: int) -> tuple[NDArray, NDArray]:
    """The gains of a difference and of a midpoint, for waves of two to four cells."""
    weights = stencils.weights(radius, (1.0,))
    angles = np.outer(_PHASES, np.arange(radius) + 0.5)
    return 2 * np.sin(angles) @ weights["difference 0"], 2 * np.cos(angles) @ weights["midpoint"]


def _sideways(spacing: tuple[float, ...]) -> float:
    return math.hypot(*(1 / size for size in spacing[:-1]))


def _over_flat(norm: float, radius: int, spacing: tuple[float, ...]) -> float:
    difference, _ = _symbols(radius)
    return max(norm / (difference[-1] * math.hypot(_sideways(spacing), 1 / spacing[-1])), 1.0)
