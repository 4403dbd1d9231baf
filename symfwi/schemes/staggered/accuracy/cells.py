"""How many cells take the place of a model's along each axis."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete.stability import rounded_down
from symfwi.schemes.protocol import AccuracyRequest
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.slabs import slab_rows

# Wider cells must gain this factor, or the model keeps its own.
_GAIN = 1.1
# Fewer of them than this could not give snapshots on the model's.
_FEWEST = 12
# The cells that lie between a source and a receiver, at the least. Closer in, the field is wrong.
_NEAREST = 8
# How many more cells than the fewest are tried, to put a sea floor in its place.
_SPARE = 0.1


def computing_shape(request: AccuracyRequest, limit: float, *, may_widen: bool) -> tuple[int, ...]:
    """The model's shape, with cells no wider than a limit, or wider ones where that pays."""
    model = request.medium.model
    shape = []
    for axis, (count, own) in enumerate(zip(model.shape, model.spacing)):
        if own > limit:
            shape.append(_keeping_contacts(request, axis, _count(request, axis, limit)))
            continue
        wider = min(limit, _resolving(request)) if may_widen and not request.lasting else own
        wider = max(min(wider, _smooth_over(request, axis)), own) if wider > own else own
        fewer = max(_count(request, axis, wider), _FEWEST)
        shape.append(fewer if _GAIN * fewer <= count else count)
    return tuple(shape)


def spacings(request: AccuracyRequest, shape: tuple[int, ...]) -> list[float]:
    """Those of a grid of some shape over the model, in metres."""
    return [
        _extent(request, axis) / (count - _ends(request, axis)) for axis, count in enumerate(shape)
    ]


def _resolving(request: AccuracyRequest) -> float:
    """The widest spacing that still holds the scattered waves, and those next to a source.

    What sends a wave back has half its length. So Born modelling and gradients need four points in
    a wavelength, for all of the band that counts at the accuracy.
    """
    above = np.cumsum(request.shares[::-1])[::-1]
    top = request.frequencies[above > request.accuracy**2].max()
    return rounded_down(min(request.slowest / (4 * top), request.nearest / _NEAREST), 16)


def _smooth_over(request: AccuracyRequest, axis: int) -> float:
    """The spacing h over which no parameter m bends by more than the accuracy: h² |m''| / |m|."""
    medium = request.medium
    shape = medium.model.shape
    cells = medium.find(medium.parameters, np.argmin, np.argmax)
    extremes = medium.in_cells(np.unravel_index(cells, shape))
    varying = [symbol for symbol in medium.parameters if np.ptp(extremes[symbol])]
    # Beyond its ends a model is constant or mirrored, unless it wraps around.
    mode = "wrap" if axis in request.faces.periodic else "edge"
    bend = 0.0
    for rows, symbol in itertools.product(slab_rows(shape, least=4), varying):
        lines = _padded_lines(medium, symbol, rows, axis, mode)
        size = np.maximum(np.abs(lines[1:-1]), 1e-9 * np.abs(extremes[symbol]).max())
        bend = max(bend, float(np.max(np.abs(np.diff(lines, 2, axis=0)) / size)))
    if not bend:
        return math.inf
    return medium.model.spacing[axis] * rounded_down(math.sqrt(request.accuracy / bend), 4)


def _padded_lines(medium: Medium, symbol: sp.Symbol, rows: slice, axis: int, mode: Any) -> NDArray:
    """A parameter in some rows, with an axis first and one more cell at both ends of that."""
    lines = np.moveaxis(medium.in_rows(rows)[symbol], axis, 0)
    if axis:
        return np.pad(lines, [(1, 1)] + [(0, 0)] * (lines.ndim - 1), mode)
    count = medium.model.shape[0]
    first, stop, _ = rows.indices(count)
    neighbours = np.pad(np.arange(count), 1, mode)[[first, stop + 1]]
    before, after = (medium.in_rows(slice(row, row + 1))[symbol] for row in neighbours)
    return np.concatenate([before, lines, after])


def _keeping_contacts(request: AccuracyRequest, axis: int, fewest: int) -> int:
    """Few narrower cells, between which a contact such as the sea floor moves the least."""
    kinds = request.medium.wave_kinds
    if kinds is None:
        return fewest
    others = tuple(k for k in range(kinds.ndim) if k != axis)
    crossings = np.sum(np.diff(kinds, axis=axis) != 0, axis=others)
    between: NDArray = (np.arange(len(crossings)) + 0.5) * request.medium.model.spacing[axis]

    def displacement(count: int) -> float:
        h = _extent(request, axis) / (count - _ends(request, axis))
        return float(np.sum(crossings * np.abs(between / h % 1 - 0.5)))

    return min(range(fewest, math.ceil((1 + _SPARE) * fewest) + 1), key=displacement)


def _count(request: AccuracyRequest, axis: int, spacing: float) -> int:
    return math.ceil(_extent(request, axis) / spacing) + _ends(request, axis)


def _extent(request: AccuracyRequest, axis: int) -> float:
    model = request.medium.model
    return model.spacing[axis] * (model.shape[axis] - _ends(request, axis))


def _ends(request: AccuracyRequest, axis: int) -> int:
    """By how many the nodes along an axis outnumber the gaps between them."""
    return 0 if axis in request.faces.periodic else 1
