"""Predict the relative L2 error that a staggered grid leaves in a trace.

A relative error ε of the speed turns each frequency ω by a phase ω t ε in a time t. With the
fraction p of the trace's power at each frequency, the trace is then off by

    √(Σ p min(ω t ε, 2)²)

Here t is the whole record, and ε the worst that any direction and any speed of the model can have.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.discrete.boundaries.wall import Wall
from symfwi.discrete.fitting import Reading, stencil_error
from symfwi.schemes.differences.arrangement import has_only_curvatures
from symfwi.schemes.protocol import AccuracyRequest
from symfwi.schemes.staggered.surface.choice import fitted_grid
from symfwi.schemes.staggered.surface.flat import mirror_is_exact
from symfwi.symbolic.structure.staggering import moved

# The phases per cell at which errors are tabulated, and the bands, in points per wavelength.
_PHASES = np.linspace(0, np.pi, 1025)
_STENCIL_BANDS = tuple(np.geomspace(2.2, 50, 64).round(2).tolist())
_READING_BANDS = _STENCIL_BANDS[:32]
# Amplitudes are wrong too. That counts as much as this phase, in radians, on top of ω t.
_AMPLITUDE = 20
# The errors of a Rayleigh wave's speed, over θ⁴ under a fitted surface and over θ² under an image.
# They are twice those of Lamb's problem in a Poisson solid, which leaves room for softer ground.
_FITTED, _IMAGE = 0.005, 0.035


class ErrorModel:
    """The errors of the schemes that could serve a request, by the widest spacing in metres.

    Attributes:
        closed: Whether the model gets a fitted surface.
        fits: Whether weights may be fitted. Closures and cut cells build on the classical ones.
        compact: Whether second derivatives take a stencil of their own.
    """

    def __init__(self, request: AccuracyRequest) -> None:
        medium, faces = request.medium, request.faces
        self.closed = fitted_grid(medium, faces) is not None
        self.fits = not self.closed and faces.ground is None
        self._shares = request.shares
        self._turns = 2 * np.pi * request.frequencies * request.duration + _AMPLITUDE
        self._kinds = _stencil_kinds(request, self.closed)
        self.compact = "curvature" in self._kinds

        slope = usual_slope(medium.model)
        # Along a slope the nodes lie further apart.
        self._wavenumbers = 2 * np.pi * request.frequencies / request.slowest * math.hypot(1, slope)
        self._fitted = _FITTED * self.closed
        self._image = _IMAGE * _has_inexact_image(request, self.closed)

    def stencils(self, radius: int, spacing: float) -> tuple[float, float | None]:
        """The least error from stencils of a radius, and the points to fit them to for that."""
        bands = _STENCIL_BANDS if self.fits else (None,)
        phase = self._wavenumbers * spacing
        speed_errors = _stencil_errors(self._kinds, radius, bands)[:, _tabulated(phase)]
        speed_errors += self._fitted * phase**4 + self._image * phase**2
        return self._least(self._turns * speed_errors, phase, bands)

    def readings(self, half_width: int, spacing: float) -> tuple[float, Reading]:
        """The least error from a source's and a receiver's weights, and those weights."""
        phase = self._wavenumbers * spacing
        errors = 2 * _reading_errors(half_width)[:, _tabulated(phase)]
        error, points = self._least(errors, phase, _READING_BANDS)
        assert points is not None
        return error, Reading(half_width, points)

    def _least(
        self, errors: NDArray, phase: NDArray, bands: tuple[float | None, ...]
    ) -> tuple[float, float | None]:
        """The best of some bands, from their errors at each frequency."""
        squares = np.where(phase < np.pi, np.minimum(errors, 2), 2) ** 2
        totals = np.sqrt(np.sum(squares * self._shares, axis=1))
        best = int(totals.argmin())
        return float(totals[best]), bands[best]


@cache
def _stencil_errors(
    kinds: tuple[str, ...], radius: int, bands: tuple[float | None, ...]
) -> NDArray:
    def error(points: float | None) -> NDArray:
        return np.sum([np.abs(stencil_error(kind, radius, points, _PHASES)) for kind in kinds], 0)

    return _worst_so_far(error, bands)


@cache
def _reading_errors(half_width: int) -> NDArray:
    return _worst_so_far(lambda points: Reading(half_width, points).error(_PHASES), _READING_BANDS)


def _worst_so_far(error: Callable[..., NDArray], bands: tuple[float | None, ...]) -> NDArray:
    """The greatest error up to each phase, by band. Faster or oblique waves have those below it."""
    return np.maximum.accumulate(np.abs([error(points) for points in bands]), axis=1)


def _tabulated(phase: NDArray) -> NDArray:
    return np.searchsorted(_PHASES, np.minimum(phase, np.pi))


def _stencil_kinds(request: AccuracyRequest, closed: bool) -> tuple[str, ...]:
    """The stencils that a wave's speed depends on."""
    analysis = request.medium.system.analysis
    places = analysis.staggering.places
    compact = not closed and request.faces.compact and has_only_curvatures(analysis.rates)
    kinds = ("curvature",) if compact else ("difference",)
    couplings = analysis.rates.couplings()
    meet = all(moved(places[term.field], term.axes) == places[state] for state, term in couplings)
    return kinds if meet and request.faces.ground is None else (*kinds, "midpoint")


def usual_slope(model: Model) -> float:
    """The slope of the ground, but for its steepest tenth."""
    if model.elevation is None:
        return 0.0
    slopes = [np.gradient(model.elevation, h, axis=k) for k, h in enumerate(model.spacing[:-1])]
    return float(np.quantile(np.linalg.norm(slopes, axis=0), 0.9))


def _has_inexact_image(request: AccuracyRequest, closed: bool) -> bool:
    """Whether cells are cut, or any wall mirrors fields that are not their own images."""
    medium, faces = request.medium, request.faces
    if faces.ground is not None and not closed:
        return True
    under_water = medium.is_under_water(1)
    for axis, (low, high) in enumerate(faces.sides):
        is_held = axis == faces.ndim - 1 and (closed or under_water)
        for face in (high,) if is_held else (low, high):
            if isinstance(face, Wall) and not mirror_is_exact(medium.system, face, axis):
                return True
    return False
