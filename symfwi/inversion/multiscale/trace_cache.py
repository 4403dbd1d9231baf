"""Traces that are kept for every shot: in memory if they are few, or else in a temporary file."""

from __future__ import annotations

import os
import tempfile
import threading

import numpy as np

from symfwi.data.records import Gather
from symfwi.errors import ResourceError

# The bytes that stay in memory. The system's cache keeps the file there too, while it has room.
_IN_MEMORY = 2**20


class TraceCache:
    """Gathers by shot, in float64. Any thread may put and get them."""

    def __init__(self) -> None:
        self._held: dict[int, Gather] = {}
        # The first byte and the shape of each gather in the file, by shot and component.
        self._places: dict[int, dict[str, tuple[int, tuple[int, ...]]]] = {}
        self._size = 0
        self._lock = threading.Lock()
        self._file = tempfile.TemporaryFile(prefix="symfwi-traces-", buffering=0)  # noqa: SIM115

    def __setitem__(self, index: int, gather: Gather) -> None:
        gather = {name: np.ascontiguousarray(traces, float) for name, traces in gather.items()}
        with self._lock:
            self._size += sum(traces.nbytes for traces in gather.values())
            if self._size <= _IN_MEMORY:
                self._held[index] = gather
                return
            self._places[index] = {}
            for name, traces in gather.items():
                self._places[index][name] = self._file.seek(0, os.SEEK_END), traces.shape
                try:
                    traces.tofile(self._file)
                except OSError:
                    raise ResourceError(
                        f"The traces of a stage do not fit into {tempfile.gettempdir()}. Set "
                        "TMPDIR to a folder with more room."
                    ) from None

    def __getitem__(self, index: int) -> Gather:
        if index in self._held:
            return self._held[index]
        gather = {}
        with self._lock:
            for name, (start, shape) in self._places[index].items():
                self._file.seek(start)
                gather[name] = np.fromfile(self._file, float, np.prod(shape)).reshape(shape)
        return gather

    def __del__(self) -> None:
        self._file.close()
