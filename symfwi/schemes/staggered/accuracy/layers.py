"""Absorbing layers that are just thick enough for an accuracy."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from symfwi.discrete.boundaries.cpml import CPML
from symfwi.discrete.boundaries.resolve import Placed
from symfwi.discrete.stability import rounded_down
from symfwi.schemes.protocol import AccuracyRequest
from symfwi.schemes.staggered.accuracy.errors import usual_slope

# The fraction of the accuracy that a matched layer's echo may have, and that of an unmatched one.
# The second is predicted for the weakest component, and so needs no room to spare.
_MATCHED, _UNMATCHED = 0.3, 0.6
# Widths go in steps, since each has a Step of its own.
_WIDTHS = 4
# The most powers of ten by which a layer damps.
_DECADES = 12
# With a multiaxial share s, a layer of n of the longest wavelengths echoes s * _ECHO / n**_FALL.
# That is measured on Lamb's problem, on flat and on sloping ground.
_ECHO, _FALL = 0.018, 1.4


def absorbing_layers(request: AccuracyRequest, spacings: Sequence[float]) -> Placed:
    """A layer for each face that is only said to absorb."""
    echo = _MATCHED * request.accuracy
    alpha = 2 * np.pi * _lowest(request, echo)
    mean = np.average(request.frequencies, weights=request.shares)
    wavelength = float(request.medium.speeds.fastest / mean)
    layers = {}
    for axis, side in request.absorbing:
        points = wavelength / spacings[axis]
        cells = max(
            _matched_cells(echo, points), points * _unmatched_thickness(request, axis, side)
        )
        for width in itertools.count(_WIDTHS * math.ceil(cells / _WIDTHS), _WIDTHS):
            # A layer that is designed for a reflection R returns R^cos(a) at an angle a.
            reflection = 10 ** -min(2 + width / 4, _DECADES)
            if reflection ** _least_cosine(request, axis, side, width * spacings[axis]) <= echo:
                break
        layers[axis, side] = CPML(width, reflection, alpha=alpha)
    return layers


def _matched_cells(echo: float, points: float) -> float:
    """The fewest cells whose own steps echo little enough, at some points per wavelength.

    Both bounds are measured. The second is that of second derivatives of order 8, which a layer
    matches less well the longer a wave is.
    """
    return max(8, -6 * math.log10(echo) - 8, 8 * (4e-5 * points / echo) ** (1 / 7))


def _least_cosine(request: AccuracyRequest, axis: int, side: int, thickness: float) -> float:
    """That of the angle at which a recorded echo meets the far side of a layer."""
    face = request.medium.model.coordinates[axis][-side]
    sources, receivers = request.source_boxes, request.receiver_boxes
    # For each shot, the shortest way there and back, and the longest along the face.
    across = np.abs(sources[:, side, axis] - face) + np.abs(receivers[:, side, axis] - face)
    across += 2 * thickness
    offsets = np.maximum(receivers[:, 1] - sources[:, 0], sources[:, 1] - receivers[:, 0])
    along = np.linalg.norm(np.delete(offsets, axis, axis=1), axis=1)
    reach = request.duration * request.medium.speeds.fastest
    return float(np.min(across / np.minimum(np.hypot(across, along), reach)))


def _unmatched_thickness(request: AccuracyRequest, axis: int, side: int) -> float:
    """The wavelengths over which multiaxial damping must set in, to echo little enough."""
    medium, faces = request.medium, request.faces
    walls = max((faces.walls(other) for other in range(faces.ndim) if other != axis), default=0)
    share = CPML().field_share(medium, axis, side, walls, usual_slope(medium.model))
    return float((share * _ECHO / (_UNMATCHED * request.accuracy)) ** (1 / _FALL))


def _lowest(request: AccuracyRequest, echo: float) -> float:
    """The frequency in Hz, in octaves, below which a layer need not absorb."""
    counting = np.cumsum(request.shares) > echo**2
    return rounded_down(request.frequencies[counting][0], 1)
