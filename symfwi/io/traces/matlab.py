"""Read traces from a MATLAB file: a plain array, or the matrix capture of an ultrasonic array.

A capture is a struct in the layout of the University of Bristol's BRAIN and arim. `time_data` has a
column for each pair of the elements that `tx` and `rx` number from 1, and `time` is in seconds.
`array.el_xc`, `el_yc` and `el_zc` are the elements' centres in metres, with z into the specimen.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError
from symfwi.io import matlab
from symfwi.io.datasets import choose
from symfwi.io.recognition.registry import trace_format
from symfwi.io.traces.base import TraceHeaders

_SAMPLES = "time_data"
# Where older and newer captures state the speed.
_SPEEDS = ("/ph_velocity", "/vel_spherical_harmonic_coeffs")
_CENTRES = ("array/el_xc", "array/el_yc", "array/el_zc")


class _LoadedSamples:
    """Traces in memory, since a compressed array cannot be read in parts."""

    def __init__(self, path: Path, traces: NDArray) -> None:
        self.path = path.absolute()
        self.count, self.nt = traces.shape
        self.dtype = np.result_type(traces, np.float32)
        self._traces = traces

    def load(self, indices: NDArray) -> NDArray:
        return self._traces[indices].astype(self.dtype)


@trace_format("matlab", recognise=matlab.is_matlab, suffixes=(".mat",))
def open_matlab(path: Path, *, dataset: str | None = None) -> tuple[_LoadedSamples, TraceHeaders]:
    """The traces of an array of the size (time), (time, trace) or (time, receiver, shot)."""
    arrays = matlab.arrays(path)
    captures = [name for name in arrays if name.rpartition("/")[2] == _SAMPLES]
    if dataset is None and len(captures) == 1:
        dataset = captures[0]
    chosen = choose(path, {name: array.shape for name, array in arrays.items()}, dataset)
    samples = arrays[chosen]
    if samples.ndim not in (1, 2, 3):
        raise FileError(
            f"{path}: {chosen} has the size {samples.shape}. Traces have the axes (time, trace) or "
            "(time, receiver, shot): reshape it, or pick another array with dataset=."
        )
    store = _LoadedSamples(path, samples.T.reshape(-1, len(samples)))
    headers = TraceHeaders(notes=[f"The array is {chosen}, with time down its columns."])
    shot, receiver = np.divmod(np.arange(store.count), (*samples.shape, 1)[1])
    headers.records = shot + 1
    headers.channels = receiver + 1

    struct = chosen.removesuffix(_SAMPLES)
    fields = {name.removeprefix(struct): arrays[name] for name in arrays if name.startswith(struct)}
    if chosen in captures and fields.keys() >= {"time", "tx", "rx"}:
        _times(headers, store, fields["time"])
        _elements(headers, store, fields)
    return store, headers


def stated_speed(path: Path) -> float | None:
    """The specimen's speed of sound in m/s, if a capture states one."""
    for name, value in matlab.arrays(path).items():
        if name.endswith(_SPEEDS) and value.size == 1 and 0 < value < np.inf:
            return float(value)
    return None


def _times(headers: TraceHeaders, store: _LoadedSamples, times: NDArray) -> None:
    intervals = np.diff(np.atleast_1d(times).astype(float))
    is_even = times.shape == (store.nt,) and np.allclose(intervals, intervals[0], 1e-3, atol=0)
    if not (is_even and intervals[0] > 0):
        raise FileError(
            f"{store.path}: time must rise evenly, with one entry for each of the {store.nt} rows "
            f"of {_SAMPLES}. Mend it, or remove it and pass dt= and geometry=."
        )
    headers.dt = float(intervals.mean())
    headers.delays = float(times[0])


def _elements(headers: TraceHeaders, store: _LoadedSamples, fields: Mapping[str, NDArray]) -> None:
    """Each transmitting element is a record, and each receiving one a channel."""
    centres = [np.atleast_1d(fields[name]) for name in _CENTRES if name in fields]
    is_placed = len(centres) == 3 and len({axis.shape for axis in centres}) == 1
    count = len(centres[0]) if is_placed else np.inf
    numbers = []
    for name in ("tx", "rx"):
        elements = np.atleast_1d(fields[name])
        is_valid = (elements >= 1) & (elements <= count) & (elements == np.round(elements))
        if elements.shape != (store.count,) or not is_valid.all():
            raise FileError(
                f"{store.path}: {name} must give an element of the array, counted from 1, for each "
                f"of the {store.count} columns of {_SAMPLES}. Mend it, and save the file again."
            )
        numbers.append(elements.astype(int))
    sending, receiving = numbers
    headers.records = sending
    headers.channels = receiving
    if is_placed:
        positions = np.column_stack(centres).astype(float)
        headers.sources = positions[sending - 1]
        headers.receivers = positions[receiving - 1]
    if (sending <= receiving).all() or (sending >= receiving).all():
        headers.notes.append("Each pair of elements is stored once, without its reciprocal.")
