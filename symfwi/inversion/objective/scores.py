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
from symfwi.modeling.runs.hessian import change_of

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
    """The change of the misfit's derivative with a change of the traces."""
    shot = comparison.shot
    return change_of(
        lambda predicted: comparison.measure(predicted, shared).derivative,
        shot.predicted(traces),
        shot.changed(change),
    )


def slope(comparison: Comparison, shared: SharedFilter | None, traces: Gather) -> Gather:
    """The misfit's derivative by the simulated traces."""
    return dict(scored(comparison, shared, True, None, traces).residuals)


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
