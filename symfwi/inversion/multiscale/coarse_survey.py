"""The shots of a coarse level: their wavelets within its band, and their places on its grid."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc

from symfwi.data.survey import Receivers, Shot, Source, Survey
from symfwi.inversion.problem.wavelets import wavelets_of
from symfwi.modeling.time.spectrum import filtered


def low_wavelets(survey: Survey, corner: float, step: int) -> tuple[int, NDArray]:
    """Every `step`-th sample of the wavelets without what lies far above a corner.

    The filter rings ahead of t = 0; the first result is the number of samples that hold that. The
    second has a row for each source of each shot.
    """
    lead = math.ceil(2 / (corner * step * survey.dt))

    def response(frequency: NDArray) -> NDArray:
        return 0.5 * erfc((frequency / corner - 1.8) / 0.45)

    wavelets = np.concatenate(wavelets_of(survey))
    padded = np.pad(wavelets, ((0, 0), (lead * step, step - 1)))
    limited = filtered(padded, survey.dt, response, lead * step)[:, ::step]
    loud = np.abs(limited) > 3e-3 * np.abs(limited).max(axis=1, keepdims=True)
    first = min(int(loud.any(axis=0).argmax()), lead)
    return lead - first, limited[:, first:]


def moved_shots(
    survey: Survey, wavelets: NDArray, move: Callable[[NDArray], NDArray]
) -> list[Shot]:
    """The shots at moved positions, with a new wavelet for each source in turn."""
    rows = iter(wavelets)
    # Shots that share their receivers go on sharing them.
    moved: dict[Receivers, Receivers] = {}
    shots = []
    for shot in survey:
        for group in shot.receivers:
            if group not in moved:
                moved[group] = Receivers(group.components, move(group.positions))
        sources = [
            Source(source.field, move(source.position[None])[0], next(rows))
            for source in shot.sources
        ]
        shots.append(Shot(sources, [moved[group] for group in shot.receivers]))
    return shots
