"""A compiled Program, callable on NumPy arrays from any thread."""

from __future__ import annotations

import ctypes
import hashlib
import tempfile
import threading
from collections.abc import Callable, Mapping
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.backend import cache as disk
from symfwi.backend import compiler
from symfwi.backend.program import Program
from symfwi.errors import CompilerError

_LOWERING = threading.Lock()  # Devito's caches are not safe to share between threads.
_LOADED: dict[str, tuple[dict[str, Any], ctypes.CDLL]] = {}
_C = ctypes.CDLL(None)


class _Array(ctypes.Structure):
    """The leading members of Devito's `struct dataobj`, and room for those that stay unread."""

    _fields_ = (
        ("data", ctypes.c_void_p),
        ("size", ctypes.c_void_p),
        ("rest", ctypes.c_void_p * 16),
    )


class Kernel:
    """The Devito Operator of a Program, compiled at most once per machine."""

    def __init__(self, program: Program, dtype: np.dtype, name: str) -> None:
        self.program, self.dtype, self.name = program, dtype, name
        command = compiler.command()
        recipe = repr((program, dtype.name, name, _generator(), compiler.identity(command)))
        key = hashlib.sha256(recipe.encode()).hexdigest()
        if key not in _LOADED:
            entry = disk.load(key)
            if entry is None:
                entry = self._build(command)
                disk.store(key, *entry)
            _LOADED[key] = entry[0], _open(entry[1])
        header, library = _LOADED[key]
        self.code: str = header["code"]
        self._parameters: list[str] = header["parameters"]
        self._function = getattr(library, name)

    @cached_property
    def operator(self) -> Any:
        """The `devito.Operator` itself."""
        with _LOWERING:
            from symfwi.backend.lowering import lower

            return lower(self.program, self.dtype, self.name)

    def bind(self, arrays: Mapping[str, NDArray]) -> Callable[[int, int], None]:
        """A function that runs the tasks from one up to another, without holding the GIL."""
        held = {
            n: (a, np.array(a.shape, np.intc)) for n, a in arrays.items() if n in self._parameters
        }
        assert all(array.flags.c_contiguous for array, _ in held.values())
        pointers = {
            name: ctypes.pointer(_Array(array.ctypes.data, size.ctypes.data))
            for name, (array, size) in held.items()
        }

        def run(start: int, stop: int, _alive: object = held) -> None:
            arguments = {**pointers, "task_m": int(start), "task_M": int(stop) - 1}
            # The kernel flushes subnormal numbers to zero, which must not outlast it.
            environment = ctypes.create_string_buffer(256)
            _C.fegetenv(environment)
            self._function(*(arguments[name] for name in self._parameters))
            _C.fesetenv(environment)

        return run

    def _build(self, command: tuple[str, ...]) -> tuple[dict[str, Any], bytes]:
        operator = self.operator
        with _LOWERING:
            header = {"code": str(operator), "parameters": [p.name for p in operator.parameters]}
        return header, compiler.build(str(header["code"]), command)


@cache
def _generator() -> str:
    """What turns a Program into C: our own code and Devito."""
    sources = (Path(__file__).with_name(name).read_bytes() for name in ("lowering.py", "tables.py"))
    return version("devito") + hashlib.sha256(b"".join(sources)).hexdigest()


def _open(library: bytes) -> ctypes.CDLL:
    """Load a library from a private copy, which no other process can replace or remove."""
    with tempfile.TemporaryDirectory(prefix="symfwi-load-") as folder:
        path = Path(folder, "kernel.so")
        path.write_bytes(library)
        try:
            return ctypes.CDLL(str(path))
        except OSError as problem:
            raise CompilerError(
                f"A compiled kernel could not be loaded: {problem}. If programs may not run from "
                "the temporary folder, set TMPDIR to one where they may."
            ) from None
