"""Put traces on the time axis t = n * dt, whenever their recording began."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import Gather
from symfwi.errors import FileError, OptionError, choices
from symfwi.io.files import check_memory, warn
from symfwi.io.traces.base import Traces
from symfwi.io.wording import span

# The time of the first sample in seconds: for all shots, or by their names.
Delay = float | Mapping[str, float]
# The name that stands for every shot that is not named.
OTHERS = "*"
# For each component of a shot, its file and its traces there.
ShotTraces = dict[str, tuple[Traces, NDArray]]

# The half-width in samples and the shape of the Kaiser window that tapers the sinc.
_RADIUS = 12
_BETA = 9.0
# A delay this close to a whole number of samples is one.
_WHOLE = 1e-4


def delayed(shots: Mapping[str, ShotTraces], delays: Mapping[str, float]) -> list[ShotTraces]:
    """Shots whose first samples lie at other times. Their files' `Traces` are left as they are."""
    for name, delay in delays.items():
        if name != OTHERS and name not in shots:
            raise OptionError(f"delay= names {name!r}, which is no shot. {_hint(name, shots)}")
        if not isinstance(delay, int | float | np.integer | np.floating) or not np.isfinite(delay):
            raise OptionError(f"The delay of {name!r} must be a time in seconds, not {delay!r}.")
    copies: dict[Traces, Traces] = {}
    moved = []
    for name, shot in shots.items():
        moved_shot = {}
        for component, (traces, indices) in shot.items():
            if traces not in copies:
                copies[traces] = copy.copy(traces)
                copies[traces].delays = traces.delays.astype(float)
            if name in delays or OTHERS in delays:
                copies[traces].delays[indices] = delays[name if name in delays else OTHERS]
            moved_shot[component] = (copies[traces], indices)
        moved.append(moved_shot)
    return moved


def _hint(name: object, shots: Mapping[str, ShotTraces]) -> str:
    names = list(shots)
    if len(names) <= 10:
        return choices(name, names)
    nearest = choices(name, names).partition("'. ")[2]
    return f"The names run from {names[0]!r} to {names[-1]!r}. {nearest}".strip()


def shared_interval(files: Sequence[Traces]) -> float:
    """The sampling interval, which all files must have in common."""
    dt = files[0].dt
    for traces in files:
        if abs(traces.dt - dt) > 1e-7 * dt:
            raise FileError(
                f"{files[0].path} is sampled every {dt:g} s, but {traces.path} every "
                f"{traces.dt:g} s. Read and resample them separately."
            )
    return dt


def shared_length(
    shots: Sequence[ShotTraces], dt: float, *, by_shot: bool
) -> tuple[int, list[str]]:
    """The number of samples from t = 0 that all traces reach, and notes.

    With delays given `by_shot`, records of one length are bound to end at different times.
    """
    files = []
    starts = []
    for shot in shots:
        for traces, indices in shot.values():
            files.append(traces)
            starts.append(np.unique(traces.delays[indices]))
    notes = []
    delays = np.concatenate(starts)
    ends = np.concatenate([start / dt + traces.nt for start, traces in zip(starts, files)])
    if not 1 <= ends.min() + _WHOLE < 2**31:
        raise FileError(
            f"With a recording delay of {span(delays)} s, a trace of {files[0].path} or its "
            "fellows ends before t = 0 or absurdly late. Pass the right delay=, in seconds."
        )
    nt = int(ends.min() + _WHOLE)
    if delays.any():
        notes.append(f"The recording delay of {span(delays)} s was applied; t starts at 0.")
    if ends.max() >= nt + 2:
        notes.append(f"Traces end at {span((ends - 1) * dt)} s, and were cut to the shortest.")
        expected = by_shot and len({traces.nt for traces in files}) == 1 and 2 * nt > ends.max()
        if not expected:
            warn(notes[-1])
    return nt, notes


def load_shot(shot: ShotTraces, nt: int) -> Gather:
    """Each component's traces, calibrated and aligned."""
    gather = {}
    for name, (traces, indices) in shot.items():
        samples = traces.read(indices, calibrated=True)
        shifts = traces.delays[indices] / traces.dt
        if not shifts.any():
            gather[name] = np.ascontiguousarray(samples[:, :nt])
            continue
        what = f"A shot of {traces.path}, with {nt} samples from t = 0,"
        size = samples.itemsize * nt * len(indices) + 2 * samples.nbytes
        check_memory(size, what, "Check the recording delay, or pass delay=.")
        gather[name] = np.zeros((len(indices), nt), samples.dtype)
        for shift in np.unique(shifts):
            rows = shifts == shift
            moved, first = shifted(samples[rows], float(shift))
            kept = moved[:, max(-first, 0) : max(nt - first, 0)]
            start = max(first, 0)
            gather[name][rows, start : start + kept.shape[1]] = kept
    return gather


def shifted(samples: NDArray, shift: float) -> tuple[NDArray, int]:
    """Traces that start `shift` samples late, at whole samples; and the index of their first.

    A part of a sample is interpolated with a Kaiser-windowed sinc (Hicks, 2002). At a lag of l
    samples the weight is sinc(l) I₀(β sqrt(1 - (l / (r + 1))²)), scaled so that all add up to one.
    """
    first = round(shift)
    if abs(shift - first) < _WHOLE:
        return samples, first
    from scipy.ndimage import correlate1d

    lags = np.arange(-_RADIUS, _RADIUS + 1) - (first - shift)
    weights = np.sinc(lags) * np.i0(_BETA * np.sqrt(1 - (lags / (_RADIUS + 1)) ** 2))
    return correlate1d(samples, weights / weights.sum(), mode="nearest"), first
