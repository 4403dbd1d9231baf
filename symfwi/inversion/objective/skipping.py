"""Tell which modelled traces arrive more than half a period from the observed ones."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from symfwi.data.records import Gather
from symfwi.data.survey import Survey
from symfwi.errors import CycleSkipWarning
from symfwi.inversion.misfits.protocol import dot
from symfwi.inversion.objective.comparison import Comparison
from symfwi.inversion.problem.bands import Band

# The share of the traces that may be more than half a period off.
_SHARE = 0.25
# An arrival has a lag if it is this much like the data there, where 1 is equal.
_ALIKE = 0.5
# A lag beyond half a period must leave no more than this part of what a shorter one leaves.
_CLEARLY = 0.6
# The strongest arrival is measured, unless another leaves this share of its energy unexplained.
_MINOR = 0.1
# The standard deviation of an arrival's Gaussian window, in periods.
_WINDOW = 1.0
# The samples in a period, as lags are measured.
_SAMPLES = 16


@dataclass(frozen=True)
class Lags:
    """How far the modelled traces lie from the observed ones, at the start of a stage.

    There is an entry for each trace that has weight, and resembles the data at some lag.

    Attributes:
        shots: The index of the trace's shot.
        offsets: Its distance from the source in metres, negative on the side of smaller x.
        periods: Its lag in periods, positive where the model is too slow.
    """

    shots: NDArray
    offsets: NDArray
    periods: NDArray

    @property
    def skipped(self) -> float:
        """The share of the traces whose lag exceeds half a period."""
        return float(np.mean(np.abs(self.periods) > 0.5)) if len(self.periods) else 0.0


def trace_lags(comparison: Comparison, traces: Gather) -> Gather:
    """The lag of each of a shot's traces in periods, or NaN where it has none."""
    lags = {}
    for name, modelled in traces.items():
        roots = comparison.weights.roots(name)
        lags[name] = lags_between(modelled * roots, comparison.observed[name] * roots)
    return lags


def survey_lags(by_shot: Mapping[int, Gather], survey: Survey) -> Lags:
    """The `trace_lags` of some shots together."""
    rows = []
    for index, lags in by_shot.items():
        centre = np.mean([source.position for source in survey[index].sources], axis=0)
        for name, periods in lags.items():
            apart = survey[index].positions[name] - centre
            offsets = np.copysign(np.linalg.norm(apart, axis=1), apart[:, 0])
            rows.append(np.c_[np.full(len(periods), index), offsets, periods])
    table = np.concatenate(rows)
    return Lags(*table[np.isfinite(table[:, 2])].T)


def warn_of_skipping(lags: Lags, band: Band) -> None:
    """Warn if too many lags exceed half a period."""
    if lags.skipped > _SHARE:
        sizes = np.abs(lags.periods)
        warnings.warn(
            f"The stage's start is probably cycle-skipped ({band}): {lags.skipped:.0%} of the "
            f"traces are more than half a period off, typically by "
            f"{np.median(sizes[sizes > 0.5]):.1f}. Begin with a lower band or shorter offsets, or "
            "with misfit='adaptive' or 'transport'. plot.lags(result.lags) shows the traces.",
            CycleSkipWarning,
            stacklevel=2,
        )


def lags_between(modelled: NDArray, observed: NDArray) -> NDArray:
    """The lag of each modelled trace's worst-fitting arrival, in that trace's mean periods.

    A direct wave that fits so hides no weaker wave that is skipped. It is NaN where a trace is
    silent, or its arrival is nowhere in the data.
    """
    lags = np.full(len(modelled), np.nan)
    sizes = np.sqrt(dot(modelled, modelled) * dot(observed, observed))[:, 0]
    loud = sizes > 1e-6 * sizes.mean()
    if not loud.any():
        return lags
    count = modelled.shape[1]
    power = np.abs(fft.rfft(modelled[loud], 2 * count)) ** 2
    cycles = count * (power @ fft.rfftfreq(2 * count)) / power.sum(axis=1)
    count = int(np.clip(_SAMPLES * np.median(cycles), _SAMPLES, 4 * count))
    u, d = (_unit(signal.resample(traces[loud], count, axis=1)) for traces in (modelled, observed))
    windows = _worst_arrivals(u, d, _WINDOW * count / np.median(cycles))
    shifts = np.arange(1 - count, count) * (cycles / count)[:, None]
    lags[loud] = _best_shifts(_likeness(u, d, windows), shifts)
    return lags


def _unit(traces: NDArray) -> NDArray:
    return traces / np.sqrt(dot(traces, traces))


def _worst_arrivals(u: NDArray, d: NDArray, width: float) -> NDArray:
    """For each trace, a window where most of the modelled energy is unexplained."""
    energy = ndimage.gaussian_filter1d(u**2, width, mode="constant")
    residual = ndimage.gaussian_filter1d((u - d) ** 2, width, mode="constant")
    centres = np.argmax(np.minimum(residual, energy) + _MINOR * energy, axis=1)
    return np.exp(-0.5 * ((np.arange(u.shape[1]) - centres[:, None]) / width) ** 2)


def _likeness(u: NDArray, d: NDArray, windows: NDArray) -> NDArray:
    """`1 - |u - d|² / (|u|² + |d|²)` within the windows, for each delay of d."""
    products = signal.fftconvolve(windows * u, d[:, ::-1], axes=1)
    energies = signal.fftconvolve(windows, d[:, ::-1] ** 2, axes=1)
    return 2 * products / (dot(windows * u, u) + energies)


def _best_shifts(likeness: NDArray, shifts: NDArray) -> NDArray:
    """The shift of the highest peak, or of one within half a period that is about as good."""
    is_peak = likeness == ndimage.maximum_filter1d(likeness, 3)
    near = np.where(is_peak & (np.abs(shifts) <= 0.5), likeness, -1.0)
    highest = likeness.max(axis=1)
    far = 1 - highest < _CLEARLY * (1 - near.max(axis=1))
    chosen = np.where(far, likeness.argmax(axis=1), near.argmax(axis=1))
    return np.where(highest > _ALIKE, shifts[np.arange(len(shifts)), chosen], np.nan)
