"""Run every shot once in a model, and hold its traces against the data."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import Gather
from symfwi.inversion.appraisal.conditions import Census
from symfwi.inversion.appraisal.share import Fit, Pairs, paired
from symfwi.inversion.appraisal.wavelet import ShortFilter
from symfwi.inversion.appraisal.yardstick import Yardstick, signed_offsets
from symfwi.inversion.multiscale.trace_cache import TraceCache
from symfwi.inversion.objective.comparison import Comparison, SharedFilter
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.inversion.optimizers.protocol import Point
from symfwi.inversion.problem.coupling import Coupling


class KeptPairs:
    """The compared traces of some shots, which go to the disk if they are many."""

    def __init__(self) -> None:
        self.kept: dict[int, dict[str, NDArray]] = {}
        self._wavelets: dict[int, ShortFilter] = {}
        self._traces = TraceCache()

    def __setitem__(self, shot: int, pairs: Pairs) -> None:
        self.kept[shot] = pairs.kept
        self._wavelets[shot] = pairs.wavelet
        self._traces[shot] = {"observed": pairs.observed, "modelled": pairs.modelled}

    def __getitem__(self, shot: int) -> Pairs:
        return Pairs(self.kept[shot], self._wavelets[shot], **self._traces[shot])


@dataclass
class Rating:
    """One model against the data.

    Attributes:
        coupling: The receivers' filters, which the modelled traces have passed.
        misfits: Each shot's, by the stage's own measure.
        fits: Each shot's, by the yardstick.
        wavelets: Those of the stage, indexed [shot][source].
        census: How much of the data counts.
        pairs: The compared traces of the shots that were asked for, if any of theirs count.
    """

    coupling: Coupling
    misfits: list[float] = field(default_factory=list)
    fits: list[Fit] = field(default_factory=list)
    wavelets: list[list[NDArray]] = field(default_factory=list)
    census: Census = field(default_factory=Census)
    pairs: KeptPairs = field(default_factory=KeptPairs)

    def fit(self, shots: Collection[int]) -> Fit:
        """That of some shots together."""
        return Fit.joined(self.fits[index] for index in shots)


def rate(objective: StageObjective, yardstick: Yardstick, keep: Collection[int]) -> Rating:
    """Rate the first model of a stage on the model's own grid, and keep some shots' traces."""
    task, data, vector = objective.task, objective.data, objective.unknowns.first
    shared = data._fitted_filter(data._run(vector, task.training))

    def look(index: int) -> partial[_Look]:
        offsets = signed_offsets(task.survey[index])
        return partial(_look, data._comparison(index), shared, yardstick, offsets, index in keep)

    rating = Rating(data.coupling)
    taps = {}
    for index, seen in enumerate(data._run(vector, range(len(task.survey))).forward(look)):
        rating.misfits.append(seen.misfit)
        rating.fits.append(seen.fit)
        rating.census += seen.census
        taps[index] = seen.taps
        if seen.pairs is not None and seen.census.kept:
            rating.pairs[index] = seen.pairs
    rating.wavelets = data.wavelets(Point(vector, 0.0, np.zeros(0), taps))
    return rating


class _Look(NamedTuple):
    """What a shot sends back from where it ran."""

    misfit: float
    taps: NDArray
    fit: Fit
    census: Census
    pairs: Pairs | None


def _look(
    comparison: Comparison,
    shared: SharedFilter | None,
    yardstick: Yardstick,
    offsets: Gather,
    keep: bool,
    traces: Gather,
) -> _Look:
    shot = comparison.shot
    predicted = shot.predicted(traces)
    misfit, _, taps = comparison.measure(predicted, shared)
    pairs = paired(predicted, comparison.observed, comparison.weights, shot.dt, yardstick)
    assert callable(shot.data)
    census = Census.of(shot.data(), comparison.observed, pairs)
    fit = Fit.of(pairs, offsets, shot.dt, yardstick)
    return _Look(misfit, taps, fit, census, pairs if keep else None)
