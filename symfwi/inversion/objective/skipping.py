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

# The fraction of the traces that may be more than half a period off.
_SHARE = 0.15
# An arrival has a lag if it is this much like the data there, where 1 is equal.
_ALIKE = 0.5
# A lag beyond half a period must be this much more alike than a shorter one.
_CLEARLY = 0.3
# The strongest arrival is measured, unless another leaves this fraction of its energy unexplained.
_MINOR = 0.1
# An onset has this fraction of the trace's highest energy, and this many times that of the noise.
_FAINT = 5e-3
_ABOVE_NOISE = 30.0
# A trace is quiet below this fraction of that.
_QUIET = 0.1
# The standard deviations of the energy's blur, and of an arrival's window, in periods.
_BLUR = 0.3
_WINDOW = 1.0
# The samples in a period, as lags are measured.
_SAMPLES = 12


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
        """The fraction of the traces whose lag exceeds half a period."""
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
        for name, periods in lags.items():
            apart = survey[index].positions[name] - survey[index].centre
            offsets = np.copysign(np.linalg.norm(apart, axis=1), apart[:, 0])
            rows.append(np.c_[np.full(len(periods), index), offsets, periods])
    table = np.concatenate(rows)
    return Lags(*table[np.isfinite(table[:, 2])].T)


def warn_of_skipping(lags: Lags, band: Band) -> None:
    """Warn if too many lags exceed half a period."""
    if lags.skipped > _SHARE:
        sizes = np.abs(lags.periods)
        warnings.warn(
            f"The stage's first model is probably cycle-skipped ({band}): {lags.skipped:.0%} of "
            "the traces are more than half a period off, typically by "
            f"{np.median(sizes[sizes > 0.5]):.1f}. Begin with a lower band or shorter offsets, or "
            "with misfit='adaptive' or 'transport'. plot.lags(result.lags) shows the traces.",
            CycleSkipWarning,
            stacklevel=2,
        )


def lags_between(modelled: NDArray, observed: NDArray) -> NDArray:
    """The lag of each modelled trace's worst-fitting arrival, or of its onset, in its periods.

    So a direct wave that fits hides no weaker wave that is skipped. It is NaN where a trace is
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
    period = count / np.median(cycles)
    energies = ndimage.gaussian_filter1d(np.square([u, d, u - d]), _BLUR * period, mode="constant")
    windows = _worst_arrivals(energies[0], energies[2], _WINDOW * period)
    shifts = np.arange(1 - count, count) * (cycles / count)[:, None]
    worst = _best_shifts(_likeness(u, d, windows), shifts)
    first = _onset_gaps(energies[0], energies[1]) * cycles / count
    lags[loud] = np.where(np.abs(first) > 0.5, first, worst)
    return lags


def _unit(traces: NDArray) -> NDArray:
    return traces / np.sqrt(dot(traces, traces))


def _worst_arrivals(energy: NDArray, residual: NDArray, width: float) -> NDArray:
    """For each trace, a window where most of the modelled energy is unexplained."""
    centres = np.argmax(np.minimum(residual, energy) + _MINOR * energy, axis=1)
    return np.exp(-0.5 * ((np.arange(energy.shape[1]) - centres[:, None]) / width) ** 2)


def _onset_gaps(modelled: NDArray, observed: NDArray) -> NDArray:
    """By how many samples each modelled trace's energy sets in after the observed one's.

    It is zero unless one is still quiet when the other is loud, so amplitudes may differ.
    """
    # The noise is the lower quartile of what mutes have left.
    highest = observed.max(axis=1, keepdims=True)
    muted = np.sum(observed < 1e-8 * highest, axis=1, keepdims=True)
    noise = np.take_along_axis(np.sort(observed), (3 * muted + observed.shape[1]) // 4, axis=1)
    level = np.maximum(_ABOVE_NOISE * noise, _FAINT * highest)

    def onsets(share: float) -> list[NDArray]:
        return [np.argmax(energy >= share * level, axis=1) for energy in (modelled, observed)]

    (u_loud, d_loud), (u_quiet, d_quiet) = onsets(1), onsets(_QUIET)
    both = np.minimum(modelled.max(axis=1), observed.max(axis=1)) >= level[:, 0]
    return np.where(both & ((u_quiet > d_loud) | (d_quiet > u_loud)), u_loud - d_loud, 0)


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
    far = highest > near.max(axis=1) + _CLEARLY
    chosen = np.where(far, likeness.argmax(axis=1), near.argmax(axis=1))
    return np.where(highest > _ALIKE, shifts[np.arange(len(shifts)), chosen], np.nan)
