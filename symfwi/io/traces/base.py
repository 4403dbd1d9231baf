"""The traces of one file, whatever its format."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.errors import FileError, OptionError
from symfwi.io.files import check_memory
from symfwi.io.traces.codes import AUXILIARY, DEAD
from symfwi.io.wording import extent, report, span


class StoredSamples(Protocol):
    """`count` traces in a file. It holds no open file, so threads share it and it pickles."""

    path: Path
    count: int
    nt: int
    dtype: np.dtype

    def load(self, indices: NDArray) -> NDArray:
        """A new array of the chosen traces, indexed (trace, time)."""


@dataclass(eq=False)
class TraceHeaders:
    """What a file says about its traces. An array has one entry for each trace."""

    dt: float | None = None
    delays: ArrayLike = 0.0
    sources: NDArray | None = None
    receivers: NDArray | None = None
    records: ArrayLike = 0
    channels: ArrayLike = 0
    codes: ArrayLike = 1
    components: NDArray | None = None
    ndim: int | None = None
    # A calibrated sample is (stored - zero) * gain. The first `marks` samples are not signal.
    gains: ArrayLike = 1.0
    zero: float = 0.0
    marks: int = 0
    # The samples that each trace has, where some have fewer than the longest.
    lengths: NDArray | None = None
    notes: list[str] = field(default_factory=list)
    # Each doubt becomes a warning, unless the option that it maps to was given.
    doubts: dict[str, str | None] = field(default_factory=dict)

    def doubt(self, message: str, unless: str | None = None) -> None:
        """Name a field that changes what the samples mean, and that cannot be applied safely."""
        self.doubts[message] = unless

    def differ(self, values: ArrayLike) -> bool:
        """Whether a field differs between live traces from one kind of sensor."""
        values, codes = np.broadcast_arrays(values, self.codes)
        kinds = np.setdiff1d(codes, DEAD + AUXILIARY)
        if not (values != values[0]).any():
            return False
        return any(len(np.unique(values[codes == kind])) > 1 for kind in kinds)


class Traces:
    """The traces of a file, in the file's order. `read_traces` makes them.

    Attributes:
        path: The file.
        format: The name of its format.
        nt: The number of samples in a trace: in the longest, if `lengths` differ.
        lengths: The number of samples that each trace has in the file. Zeros follow them.
        delays: The time of each trace's first sample, in seconds.
        sources: The source of each trace as (x, y, z) in metres, with z = -elevation; None if the
            file gives no positions in units of length.
        receivers: The receiver of each trace, likewise.
        records: The field record number of each trace.
        channels: The number of each trace within its record.
        codes: The SEG-Y identification code of each trace: 1 is a live trace and 2 a dead one.
        components: The name of each trace's component; None if the file names none.
        ndim: The number of space dimensions; None if the file does not say.
        notes: How the file was read, and what was assumed.
    """

    def __init__(self, format: str, store: StoredSamples, headers: TraceHeaders) -> None:
        def each(values: ArrayLike) -> NDArray:
            return np.broadcast_to(values, store.count)

        self.path = store.path
        self.format = format
        self.nt = store.nt
        self.sources = headers.sources
        self.receivers = headers.receivers
        self.delays = each(headers.delays)
        self.codes = each(headers.codes)
        self.records = each(headers.records)
        self.channels = each(headers.channels)
        self.components = headers.components
        self.ndim = headers.ndim
        self.lengths = each(store.nt if headers.lengths is None else headers.lengths)
        self.notes = tuple(headers.notes)
        self._store = store
        self._dt = headers.dt
        self._gains = each(headers.gains)
        self._zero = headers.zero
        self._marks = headers.marks

    @property
    def dt(self) -> float:
        """The sampling interval, in seconds."""
        if self._dt is None:
            raise FileError(f"{self.path} states no sampling interval. Give it as dt=, in seconds.")
        return self._dt

    @property
    def delay(self) -> float:
        """The time of the first sample, in seconds: the earliest, if `delays` differ."""
        return float(self.delays.min())

    @property
    def times(self) -> NDArray:
        """The times of the samples, in seconds."""
        return self.delay + self.dt * np.arange(self.nt)

    @cached_property
    def samples(self) -> NDArray:
        """Every stored value, indexed (trace, time). It is loaded on first use."""
        return self.read(slice(None))

    def read(self, indices: int | slice | ArrayLike, *, calibrated: bool = False) -> NDArray:
        """Some traces, as `samples[indices]` gives them, without loading the others.

        Args:
            indices: An index, a slice, a list of indices or a mask.
            calibrated: Apply the file's gains and zero level, and blank the dead traces.

        Returns:
            The samples, indexed (trace, time).

        Example:
            >>> fw.read_traces("shots.sgy").read([0, 5]).shape
            (2, 200)
        """
        try:
            chosen = np.asarray(_select(len(self), indices))
        except IndexError:
            raise OptionError(
                f"{self.path} has traces 0 to {len(self) - 1}, so {indices!r} cannot be read."
            ) from None
        flat = chosen.ravel()
        size = self._store.dtype.itemsize
        what = f"{flat.size} traces of {self.path}"
        check_memory(1.3 * size * flat.size * self.nt, what, "Read fewer at a time.")
        samples = self._store.load(flat)
        if calibrated:
            samples -= self._zero
            samples *= self._gains[flat, None]
            samples[:, : self._marks] = 0
            samples[np.isin(self.codes[flat], DEAD)] = 0
        finite = np.isfinite(samples)
        if not finite.all():
            trace, sample = np.unravel_index(finite.argmin(), finite.shape)
            raise FileError(
                f"{self.path}: trace {flat[trace]} (counted from 0) holds NaN or infinity at "
                f"sample {sample}. Repair the trace, or check the byte order and sample format."
            )
        return samples.reshape(*chosen.shape, self.nt)

    def describe(self) -> str:
        """What the file holds and how it was read. No samples are loaded.

        Returns:
            A few lines.

        Example:
            >>> "52 traces" in fw.read_traces("shots.sgy").describe()
            True
        """
        interval = "interval not stated" if self._dt is None else f"{self._dt:g} s apart"
        facts = [
            f"{len(self)} traces of {self.nt} samples, {interval}, the first at {self.delay:g} s",
            f"records: {len(np.unique(self.records))}, numbered {span(self.records)}",
        ]
        if self.components is not None:
            facts.append(f"components: {', '.join(dict.fromkeys(self.components))}")
        for label, points in (("sources", self.sources), ("receivers", self.receivers)):
            facts.append(f"{label}: {'no positions' if points is None else extent(points)}")
        if np.ptp(self.delays):
            facts.append(f"The traces start at different times, {span(self.delays)} s.")
        for label, codes in (("dead", DEAD), ("auxiliary", AUXILIARY)):
            if count := np.isin(self.codes, codes).sum():
                facts.append(f"{count} traces are marked as {label}.")
        return report(f"{self.path}: traces ({self.format})", [*facts, *self.notes])

    def __len__(self) -> int:
        return self._store.count

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "samples"}

    def __repr__(self) -> str:
        return f"<{len(self)} Traces of {self.nt} samples in {self.path.name}>"


def _select(count: int, indices: Any) -> NDArray:
    """An index, a slice, a list or a mask as indices from 0. Others raise IndexError."""
    if isinstance(indices, slice):
        return np.arange(*indices.indices(count))
    chosen = np.asarray(indices)
    if chosen.dtype == bool and chosen.shape == (count,):
        return np.flatnonzero(chosen)
    if chosen.size and chosen.dtype.kind not in "iu":
        raise IndexError
    if ((chosen < -count) | (chosen >= count)).any():
        raise IndexError
    return chosen.astype(int) % count
