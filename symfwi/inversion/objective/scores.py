"""What each kind of run makes of one shot's traces. It runs with the shot, perhaps elsewhere."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import Gather
from symfwi.inversion.multiscale.band_limited import BandLimitedShot
from symfwi.inversion.objective.comparison import Comparison, SharedFilter
from symfwi.inversion.problem.coupling import trace_products
from symfwi.modeling.runs.gradient import Score

# Second derivatives of misfits and priors are differences over this share of the traces or model.
NUDGE = 1e-4

# Makes something of a shot's comparison, its traces with the estimated wavelet, and its misfit.
Inspection = Callable[[Comparison, Gather, float], Any]


class Note(NamedTuple):
    """What a shot sends back beside its misfit."""

    taps: NDArray
    inspected: Any


def scored(
    comparison: Comparison,
    shared: SharedFilter | None,
    gradient: bool,
    inspect: Inspection | None,
    traces: Gather,
) -> Score:
    predicted = comparison.shot.predicted(traces)
    value, derivative, taps = comparison.measure(predicted, shared)
    inspected = inspect(comparison, comparison.matched(predicted, taps), value) if inspect else None
    adjoint_source = comparison.shot.transposed(derivative) if gradient else {}
    return Score(value, adjoint_source, Note(taps, inspected))


def responded(
    comparison: Comparison, shared: SharedFilter | None, traces: Gather, change: Gather
) -> Gather:
    """The change of the misfit's derivative with a change of the traces, by differences."""
    predicted = comparison.shot.predicted(traces)
    step = comparison.shot.changed(change)
    relative_sizes = []
    for name in predicted:
        size = np.abs(step[name]).max()
        if size:
            relative_sizes.append(size / (np.abs(predicted[name]).max() or size))
    nudge = NUDGE / max(relative_sizes, default=1.0)

    def derivative_at(length: float) -> Gather:
        moved = {name: predicted[name] + length * step[name] for name in predicted}
        return comparison.measure(moved, shared).derivative

    ahead = derivative_at(nudge)
    behind = derivative_at(-nudge)
    return {name: (ahead[name] - behind[name]) / (2 * nudge) for name in predicted}


def given(shot: BandLimitedShot, derivative: Gather, _: Gather) -> Score:
    return Score(0.0, shot.transposed(derivative))


def scrambled(comparison: Comparison, seed: int, traces: Gather) -> Score:
    random = np.random.default_rng(seed)
    noise = {
        name: comparison.weights.roots(name) * random.normal(size=array.shape)
        for name, array in comparison.observed.items()
    }
    return given(comparison.shot, noise, traces)


def filter_equations(comparison: Comparison, traces: Gather) -> tuple[Gather, NDArray]:
    predicted = comparison.shot.predicted(traces)
    return predicted, comparison.equations(predicted)


def coupling_products(
    comparison: Comparison, shared: SharedFilter | None, lags: NDArray, traces: Gather
) -> Gather:
    predicted = comparison.shot.predicted(traces)
    matched = comparison.matched(predicted, comparison.measure(predicted, shared).taps)
    return trace_products(
        matched, comparison.observed, comparison.weights, lags, normalised=comparison.normalised
    )
