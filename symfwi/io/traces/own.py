"""symfwi's own trace format: HDF5 with any interval, any length and several components."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_positive
from symfwi.data.model import axis_names
from symfwi.data.records import Gather
from symfwi.data.survey import Survey
from symfwi.errors import FileError, FileWarning
from symfwi.io import hdf5
from symfwi.io.files import check_memory, check_unchanged, stamp
from symfwi.io.traces.base import Headers

# Writes a shot, given its index and its checked traces. Shots come in their order.
ShotWriter = Callable[[int, Gather], None]

KIND = "symfwi-traces"
_DESCRIPTION = (
    "samples[trace, n] is the value at t = n * dt seconds. source and receiver give each trace's "
    "positions in metres, along the named axes, with z down. shot counts from 1, and component "
    "indexes the attribute components. all_sources and all_sources_shot list every source."
)


class Hdf5Store:
    """The samples in a file of this format."""

    def __init__(self, path: Path, shape: tuple[int, int], dtype: np.dtype) -> None:
        self.path, self.stamp = path.absolute(), stamp(path)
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
            for a, b in pairwise(edges):
                stored.read_direct(samples, np.s_[indices[a] : indices[a] + b - a], np.s_[a:b])
        return samples


def open_own(path: Path) -> tuple[Hdf5Store, Headers]:
    """The samples and headers of a file that `own_writer` made."""
    with hdf5.opened(path, KIND) as file:
        arrays = {name: hdf5.checked(path, item) for name, item in hdf5.datasets(file).items()}
        store = Hdf5Store(path, arrays["samples"].shape, arrays["samples"].dtype)
        check_memory(250 * store.count, f"The headers of {path}", "Split the file.")
        dt, ndim = float(file.attrs["dt"]), len(hdf5.word(file, "axes"))
        each, points = (store.count,), (store.count, ndim)
        shapes = {"source": points, "receiver": points, "shot": each, "component": each}
        fitting = all(arrays[name].shape == shape for name, shape in shapes.items())
        if not (fitting and is_positive(dt) and store.count and store.nt):
            raise FileError(f"{path} is damaged: its arrays or its dt do not fit. Write it again.")
        found = Headers(dt, records=arrays["shot"][()], ndim=ndim)
        found.sources, found.receivers = (in_3d(arrays[k][()]) for k in ("source", "receiver"))
        if not np.isfinite([found.sources, found.receivers]).all():
            raise FileError(f"{path} has positions that are NaN or infinite. Write it again.")
        found.components = np.array(list(map(str, file.attrs["components"])))[arrays["component"]]
        found.notes.append(f"Format version {file.attrs['version']}, {ndim}D, {store.dtype}.")
        if len(arrays["all_sources"]) > len(np.unique(found.records)):
            found.notes.append("Some shots have sources at several places; the first is given.")
            warnings.warn(f"{path}: {found.notes[-1]}", FileWarning, stacklevel=3)
    return store, found


@contextlib.contextmanager
def own_writer(path: Path, survey: Survey) -> Iterator[ShotWriter]:
    """Write every component, shot by shot, in the precision of the first shot."""
    names = survey.components
    groups = [(n, name, at) for n, s in enumerate(survey) for name, at in s.positions.items()]
    counts = [len(at) for _, _, at in groups]
    shots = np.repeat([n for n, _, _ in groups], counts)
    places = [list(dict.fromkeys(tuple(s.position) for s in shot.sources)) for shot in survey]
    with hdf5.created(path, KIND, _DESCRIPTION) as file:
        file.attrs.update(dt=survey.dt, axes=axis_names(len(places[0][0])), components=names)
        file["shot"] = shots + 1
        file["component"] = np.repeat([names.index(name) for _, name, _ in groups], counts)
        file["source"] = np.array([own[0] for own in places])[shots]
        file["receiver"] = np.concatenate([at for _, _, at in groups])
        file["all_sources"] = np.concatenate(places)
        file["all_sources_shot"] = np.repeat(np.arange(len(survey)) + 1, list(map(len, places)))
        for name in ("source", "receiver", "all_sources"):
            file[name].attrs["units"] = "m"

        def write(index: int, gather: Gather) -> None:
            block = np.concatenate([gather[name] for name in survey[index].positions])
            if not index:
                dtype = np.result_type(block.dtype, np.float32)
                file.create_dataset("samples", (len(shots), survey.nt), dtype)
            samples, first = file["samples"], np.searchsorted(shots, index)
            samples[first : first + len(block)] = narrowed(block, samples.dtype, index)

        yield write


def narrowed(block: NDArray, dtype: np.dtype, shot: int) -> NDArray:
    """A shot's samples in the file's type, which must be able to hold them."""
    peak, limits = max(float(block.max()), -float(block.min())), np.finfo(dtype)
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
