"""The cells, the order and the weights that meet an accuracy at the least cost.

The work grows with the spacing to the power of the dimension plus one, and only in proportion to
the order. So the cells are as wide as any order and the model allow, and the order is then the
lowest that serves on them.
"""

from __future__ import annotations

import bisect
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

from symfwi.discrete.fitting import Reading
from symfwi.errors import ResolutionWarning
from symfwi.schemes.protocol import AccuracyRequest
from symfwi.schemes.staggered.accuracy.cells import computing_shape, spacings
from symfwi.schemes.staggered.accuracy.errors import ErrorModel
from symfwi.schemes.staggered.surface.choice import LEAST_RADIUS

# The fractions of the accuracy that stencils, and sources with receivers, may take. Layers get 0.3
# and the step 0.5, and the squares of all add up to less than one.
_STENCILS, _READINGS = 0.7, 0.4
_MOST_RADIUS = 8
# Below this radius, absorbing layers match the stencil of a second derivative poorly.
_LEAST_COMPACT_RADIUS = 4
# Beyond this radius a closure's own error is the larger.
_MOST_CLOSED_RADIUS = 4
_HALF_WIDTHS = range(4, 7)
# Spacings go in steps, so that a small change of the model or the wavelet leaves the choice alone.
_PER_OCTAVE = 16
# A lasting choice has room for waves of this fraction of the slowest speed, if the cells allow
# that.
_SLOWER = 0.85


@dataclass(frozen=True)
class Choice:
    """A scheme for an accuracy.

    Attributes:
        radius: How many cells a stencil reaches to each side.
        points: The points per wavelength to which its weights are fitted, or None if classical.
        reading: The weights of sources and receivers, unless they are the usual ones.
        shape: The cells that take the place of the model's.
    """

    radius: int
    points: float | None
    reading: Reading | None
    shape: tuple[int, ...]


def choose(request: AccuracyRequest) -> Choice:
    """The cheapest scheme whose predicted error meets a request."""
    errors = ErrorModel(request)
    if request.faces.ground is not None and not errors.closed:
        warnings.warn(
            f"accuracy={request.accuracy:g} may be missed next to the ground, which cuts the cells "
            "at first order: the model has water or cliffs, or is too thin for rows that follow "
            "it. In 2D, space=DG(3) follows any ground.",
            ResolutionWarning,
            stacklevel=7,
        )
    if request.lasting:
        roomy = replace(request, slowest=_SLOWER * request.slowest)
        choice = _cheapest(roomy, ErrorModel(roomy))
        # Other cells than those of a plain simulation would change the traces next to a source.
        if choice.shape == request.medium.model.shape:
            return choice
    return _cheapest(request, errors)


def _cheapest(request: AccuracyRequest, errors: ErrorModel) -> Choice:
    radii = range(_LEAST_COMPACT_RADIUS if errors.compact else 2, _MOST_RADIUS + 1)
    if errors.closed:
        radii = range(LEAST_RADIUS, _MOST_CLOSED_RADIUS + 1)

    def stencils_serve(radius: int, spacing: float) -> bool:
        return errors.stencils(radius, spacing)[0] <= _STENCILS * request.accuracy

    def readings_serve(half_width: int, spacing: float) -> bool:
        return errors.readings(half_width, spacing)[0] <= _READINGS * request.accuracy

    def serves(spacing: float) -> bool:
        return stencils_serve(radii[-1], spacing) and readings_serve(_HALF_WIDTHS[-1], spacing)

    limit = _widest(serves, request.slowest / request.frequencies.max())
    shape = computing_shape(request, limit, may_widen=errors.fits)
    spacing = max(spacings(request, shape))
    radius = next((r for r in radii if stencils_serve(r, spacing)), radii[-1])
    half_width = next((n for n in _HALF_WIDTHS if readings_serve(n, spacing)), _HALF_WIDTHS[-1])

    # A stencil must fit between two walls.
    fewest = [2 * radius + 1 if request.faces.reflects(axis) else 0 for axis in range(len(shape))]
    return Choice(
        radius=radius,
        points=errors.stencils(radius, spacing)[1],
        reading=errors.readings(half_width, spacing)[1] if errors.fits else None,
        shape=tuple(map(max, shape, fewest)),
    )


def _widest(serves: Callable[[float], bool], shortest_wave: float) -> float:
    """The widest spacing that serves, within ten octaves of the shortest wave's length."""
    middle = round(_PER_OCTAVE * math.log2(shortest_wave))
    rungs = range(middle - 10 * _PER_OCTAVE, middle + 10 * _PER_OCTAVE)
    failing = bisect.bisect(rungs, False, key=lambda rung: not serves(2 ** (rung / _PER_OCTAVE)))
    return 2 ** (rungs[max(failing - 1, 0)] / _PER_OCTAVE)
