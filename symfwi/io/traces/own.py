"""symfwi's own trace format: HDF5 with any interval, any length and several components."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_positive
from symfwi.data.model import axis_names
from symfwi.data.records import Gather
from symfwi.data.survey import Survey
from symfwi.errors import FileError
from symfwi.io import hdf5
from symfwi.io.files import check_memory, check_unchanged, stamp
from symfwi.io.recognition.registry import trace_format
from symfwi.io.traces.base import TraceHeaders

# Writes a shot, given its index and its checked traces. Shots come in their order.
ShotWriter = Callable[[int, Gather], None]

KIND = "symfwi-traces"
_DESCRIPTION = (
    "samples[trace, n] is the value at t = n * dt seconds. source and receiver give each trace's "
    "positions in metres, along the named axes, with z down. shot counts from 1, and component "
    "indexes the attribute components. all_sources and all_sources_shot list every source."
)
SEVERAL_SOURCES = "Some shots have sources at several places; the first is given"


class Hdf5Samples:
    """The samples in a file of this format."""

    def __init__(self, path: Path, shape: tuple[int, int], dtype: np.dtype) -> None:
        self.path = path.absolute()
        self.stamp = stamp(path)
        self.count, self.nt = shape
        self.dtype = np.result_type(dtype, np.float32)

    def load(self, indices: NDArray) -> NDArray:
        """The chosen traces, indexed (trace, time)."""
        check_unchanged(self.path, self.stamp)
        samples = np.empty((len(indices), self.nt), self.dtype)
        # HDF5 reads a run of neighbours far faster than a list of them.
        edges = np.r_[np.flatnonzero(np.diff(indices, prepend=-2) != 1), len(indices)]
        with hdf5.opened(self.path) as file:
            stored = file["samples"]
            for start, end in pairwise(edges):
                in_file = np.s_[indices[start] : indices[start] + end - start]
                stored.read_direct(samples, in_file, np.s_[start:end])
        return samples


@trace_format(KIND, recognise=partial(hdf5.is_kind, kind=KIND))
def open_own(path: Path) -> tuple[Hdf5Samples, TraceHeaders]:
    """The samples and headers of a file that `own_writer` made."""
    with hdf5.opened(path, KIND) as file:
        arrays = {name: hdf5.checked(path, item) for name, item in hdf5.datasets(file).items()}
        store = Hdf5Samples(path, arrays["samples"].shape, arrays["samples"].dtype)
        check_memory(250 * store.count, f"The headers of {path}", "Split the file.")
        dt = float(file.attrs["dt"])
        ndim = len(hdf5.word(file, "axes"))
        fitting = arrays["source"].shape == arrays["receiver"].shape == (
            store.count,
            ndim,
        ) and arrays["shot"].shape == arrays["component"].shape == (store.count,)
        if not (fitting and is_positive(dt) and store.count and store.nt):
            raise FileError(f"{path} is damaged: its arrays or its dt do not fit. Write it again.")
        headers = TraceHeaders(dt, records=arrays["shot"][()], ndim=ndim)
        headers.sources = in_3d(arrays["source"][()])
        headers.receivers = in_3d(arrays["receiver"][()])
        if not np.isfinite([headers.sources, headers.receivers]).all():
            raise FileError(f"{path} has positions that are NaN or infinite. Write it again.")
        names = np.array([str(name) for name in file.attrs["components"]])
        headers.components = names[arrays["component"]]
        headers.notes.append(f"Format version {file.attrs['version']}, {ndim}D, {store.dtype}.")
        if len(arrays["all_sources"]) > len(np.unique(headers.records)):
            headers.doubt(f"{SEVERAL_SOURCES}. In a job, state them all as [data] together.")
    return store, headers


@contextlib.contextmanager
def own_writer(path: Path, survey: Survey) -> Iterator[ShotWriter]:
    """Write every component, shot by shot, in the precision of the first shot."""
    with hdf5.created(path, KIND, _DESCRIPTION) as file:
        shots = _write_geometry(file, survey)

        def write(index: int, gather: Gather) -> None:
            block = np.concatenate([gather[name] for name in survey[index].positions])
            if index == 0:
                dtype = np.result_type(block.dtype, np.float32)
                file.create_dataset("samples", (len(shots), survey.nt), dtype)
            samples = file["samples"]
            first = np.searchsorted(shots, index)
            samples[first : first + len(block)] = narrowed(block, samples.dtype, index)

        yield write


def _write_geometry(file: Any, survey: Survey) -> NDArray:
    """Write all but the samples. Gives the index of each trace's shot."""
    names = survey.components
    # The first three lists have an entry for each component of each shot.
    shot_indices = []
    component_indices = []
    receivers = []
    sources = []
    for index, shot in enumerate(survey):
        distinct = dict.fromkeys(tuple(source.position) for source in shot.sources)
        sources.append(list(distinct))
        for name, positions in shot.positions.items():
            shot_indices.append(index)
            component_indices.append(names.index(name))
            receivers.append(positions)
    trace_counts = [len(positions) for positions in receivers]
    source_counts = [len(positions) for positions in sources]
    shots = np.repeat(shot_indices, trace_counts)
    first_sources = np.array([positions[0] for positions in sources])

    file.attrs.update(dt=survey.dt, axes=axis_names(first_sources.shape[1]), components=names)
    file["shot"] = shots + 1
    file["component"] = np.repeat(component_indices, trace_counts)
    file["source"] = first_sources[shots]
    file["receiver"] = np.concatenate(receivers)
    file["all_sources"] = np.concatenate(sources)
    file["all_sources_shot"] = np.repeat(np.arange(len(survey)) + 1, source_counts)
    for name in ("source", "receiver", "all_sources"):
        file[name].attrs["units"] = "m"
    return shots


def narrowed(block: NDArray, dtype: np.dtype, shot: int) -> NDArray:
    """A shot's samples in the file's type, which must be able to hold them."""
    peak = max(float(block.max()), -float(block.min()))
    limits = np.finfo(dtype)
    if block.dtype != dtype and peak and not float(limits.tiny) <= peak <= float(limits.max):
        raise FileError(
            f"The samples of shot {shot} peak at {peak:.3g}, outside the range of {dtype}. Write "
            "float64 data to a .h5 file."
        )
    return np.ascontiguousarray(block, dtype)


def in_3d(points: NDArray) -> NDArray:
    """Positions of any dimension as (x, y, z)."""
    full = np.zeros((len(points), 3))
    full[:, ["xyz".index(name) for name in axis_names(points.shape[1])]] = points
    return full
