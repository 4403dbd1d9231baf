"""Shots that fire together into one spread. Waves add up, so their data do too."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from symfwi.data.records import Gather, GatherReader
from symfwi.data.survey import Shot, Source, Survey

# The sign of each shot, by its index.
Blend = Mapping[int, float]


def fired_together(survey: Survey, blends: Iterable[Blend]) -> Survey:
    """A survey with one shot for each blend."""
    shots = []
    for blend in blends:
        sources = [
            Source(source.field, source.position, sign * source.wavelet)
            for index, sign in blend.items()
            for source in survey[index].sources
        ]
        initial = signed_sum((sign, survey[index].initial) for index, sign in blend.items())
        shots.append(Shot(sources, survey[min(blend)].receivers, initial=initial))
    return Survey(shots, survey.dt, survey.nt)


def signed_sum(terms: Iterable[tuple[float, Gather]]) -> Gather:
    """The sum of some gathers, each times its sign, in float64."""
    total: Gather = {}
    for sign, gather in terms:
        for name, traces in gather.items():
            total[name] = total.get(name, 0.0) + np.multiply(sign, traces, dtype=float)
    return total


def read_together(readers: Iterable[tuple[float, GatherReader]]) -> Gather:
    """`signed_sum` of records, which are read one at a time."""
    return signed_sum((sign, read()) for sign, read in readers)
