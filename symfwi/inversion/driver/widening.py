"""Let a stage take only as much of its band and offsets as its first model nearly fits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.records import Gather
from symfwi.data.survey import Survey
from symfwi.inversion.misfits.protocol import dot, unit
from symfwi.inversion.objective.comparison import Comparison
from symfwi.inversion.objective.data_misfit import DataMisfit
from symfwi.inversion.problem.bands import Band
from symfwi.inversion.problem.stages import Settings
from symfwi.inversion.problem.task import Task

# The shots that are looked at, and the ranges of offset into which their traces are sorted.
_SHOTS = 8
_RANGES = 8
# Traces that correlate so well on average are mostly within a quarter period of the data.
_NEAR = 0.3
# A stage reaches this factor beyond those, since its steps draw in the next traces.
_AHEAD = 1.25
# The upper corner falls by this factor, at most so often, until two ranges are near.
_LOWERING = 1.25
_LOWERINGS = 3


def allowed(task: Task, settings: Settings, model: Model, survey: Survey) -> tuple[Settings, float]:
    """A stage with its upper corner and far offset lowered as needed, and the work of finding out.

    If no band fits better, it keeps its own, and takes the nearest quarter of the traces.
    """
    places = np.linspace(0, len(task.training) - 1, _SHOTS).round().astype(int)
    shots = [task.training[k] for k in np.unique(places)]
    narrowed = []
    for band in _lower_bands(settings.band, survey):
        trial = replace(settings, band=band, coarsen=False, coupling=False)
        offsets, correlations = _correlations(task, trial, model, survey, shots)
        if len(offsets) < 2 * _RANGES:
            return settings, len(shots) / 2
        ranges = np.array_split(np.argsort(offsets), _RANGES)
        is_near = [correlations[traces].mean() >= _NEAR for traces in ranges]
        # Beside the source, the fit may be poor for reasons that do not carry on.
        count = 1 + [*is_near[1:], False].index(False)
        reach = _AHEAD * offsets[ranges[max(count, 2) - 1]].max()
        offset = settings.offset if reach >= offsets.max() else (settings.offset[0], float(reach))
        narrowed.append(replace(settings, band=band, offset=offset))
        if count >= 2:
            return narrowed[-1], len(narrowed) * len(shots) / 2
    return narrowed[0], len(narrowed) * len(shots) / 2


def _lower_bands(band: Band, survey: Survey) -> list[Band]:
    """The band, and some with lower upper corners that keep half an octave and two periods."""
    if band.high is None:
        return [band]
    least = max(2**0.5 * (band.low or 0), 2 / survey.times[-1])
    corners = [float(f"{band.high / _LOWERING ** (k + 1):.3g}") for k in range(_LOWERINGS)]
    return [band, *(Band(band.low, corner) for corner in corners if corner >= least)]


def _correlations(
    task: Task, settings: Settings, model: Model, survey: Survey, shots: list[int]
) -> NDArray:
    """The offset of each trace that counts, and its correlation with the data, as two rows."""
    data = DataMisfit(task, settings, model, survey, last=False)
    point = data.at(data.unknowns.first, shots, gradient=False, inspect=_by_trace)
    rows = []
    for index, by_component in point.inspected.items():
        shot = survey[index]
        for name, (correlations, counts) in by_component.items():
            offsets = np.linalg.norm(shot.positions[name] - shot.centre, axis=1)
            rows.append(np.array([offsets, correlations])[:, counts])
    return np.hstack(rows)


def _by_trace(
    comparison: Comparison, traces: Gather, misfit: float
) -> dict[str, tuple[NDArray, NDArray]]:
    """By component: each trace's correlation with the data, and whether it counts."""
    weights = comparison.weights
    modelled, observed = weights.muted(traces), weights.muted(comparison.observed)
    return {
        name: (dot(unit(modelled[name]), unit(observed[name]))[:, 0], weights.traces[name] > 0)
        for name in modelled
    }
