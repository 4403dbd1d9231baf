"""Put traces on the time axis t = n * dt, whenever their recording began."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import Gather
from symfwi.errors import FileError, FileWarning
from symfwi.io.files import check_memory
from symfwi.io.traces import Traces, span

_RADIUS, _BETA = 12, 9.0
# A delay this close to a whole number of samples is one.
_WHOLE = 1e-4


def time_axis(files: Sequence[Traces]) -> tuple[float, int, list[str]]:
    """The interval that files share, the number of samples that all reach, and notes."""
    dt, notes = files[0].dt, []
    for traces in files:
        if abs(traces.dt - dt) > 1e-7 * dt:
            raise FileError(
                f"{files[0].path} is sampled every {dt:g} s, but {traces.path} every "
                f"{traces.dt:g} s. Read and resample them separately."
            )
    delays = np.concatenate([np.unique(traces.delays) for traces in files])
    ends = np.concatenate([np.unique(traces.delays) / dt + traces.nt for traces in files])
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
        warnings.warn(notes[-1], FileWarning, stacklevel=3)
    return dt, nt, notes


def load_shot(parts: Mapping[str, tuple[Traces, NDArray]], nt: int) -> Gather:
    """Each component's traces, calibrated and aligned."""
    gather = {}
    for name, (traces, indices) in parts.items():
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
            moved, first = _shifted(samples[rows], float(shift))
            part = moved[:, max(-first, 0) : max(nt - first, 0)]
            gather[name][rows, max(first, 0) : max(first, 0) + part.shape[1]] = part
    return gather


def _shifted(samples: NDArray, shift: float) -> tuple[NDArray, int]:
    """Traces that start `shift` samples late, at whole samples; and the index of their first."""
    first = round(shift)
    if abs(shift - first) < _WHOLE:
        return samples, first
    from scipy.ndimage import correlate1d

    lags = np.arange(-_RADIUS, _RADIUS + 1) - (first - shift)
    weights = np.sinc(lags) * np.i0(_BETA * np.sqrt(1 - (lags / (_RADIUS + 1)) ** 2))
    return correlate1d(samples, weights / weights.sum(), mode="nearest"), first
