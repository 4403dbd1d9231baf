"""A compiled Program, callable on arrays from any thread."""

from __future__ import annotations

import ctypes
import hashlib
import threading
from collections.abc import Callable, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from symfwi.backend.devices.openacc import DeviceArray
from symfwi.backend.toolchain import compiler
from symfwi.backend.toolchain.library import Header, Library, library
from symfwi.backend.toolchain.targets import Target
from symfwi.backend.tuned.codegen import entry_point
from symfwi.backend.tuned.program import Program
from symfwi.discrete.grid import VECTOR

_LOWERING = threading.Lock()  # Devito's caches are not safe to share between threads.


class _Array(ctypes.Structure):
    """The leading members of Devito's `struct dataobj`, and room for those that stay unread."""

    _fields_ = (
        ("data", ctypes.c_void_p),
        ("size", ctypes.c_void_p),
        ("rest", ctypes.c_void_p * 16),
    )


class _Lowered(NamedTuple):
    operator: Any
    code: str
    resident: list[str]


class Kernel:
    """The Devito Operator of a Program, which is lowered and compiled when first needed."""

    def __init__(self, program: Program, dtype: np.dtype, name: str, target: Target) -> None:
        self.program = program
        self.dtype = dtype
        self.name = name
        self.target = target
        self._lowered: _Lowered | None = None
        self._library: Library | None = None

    @property
    def operator(self) -> Any:
        """The `devito.Operator` itself."""
        return self._lower().operator

    @property
    def code(self) -> str:
        """The C source, which takes no compiler."""
        return self._library.header["code"] if self._library else self._lower().code

    def compile(self) -> Library:
        """The binary, from this process, from the disk, or else from the compiler."""
        if self._library is None:
            recipe = repr((self.program, self.dtype.name, self.name, self.target, _generator()))
            self._library = library(recipe, self.target, self._source_and_header)
        return self._library

    @property
    def resident(self) -> list[str]:
        """The arrays that must lie in the device's memory. All others stay in the host's."""
        return self.compile().header["resident"]

    def bind(self, arrays: Mapping[str, Any], threads: int = 1) -> Callable[[int, int], None]:
        """A function that runs the tasks from one up to another, without holding the GIL."""
        binary = self.compile()
        function = getattr(binary.loaded, entry_point.NAME)
        names = binary.header["arrays"]
        assert {n for n in names if isinstance(arrays[n], DeviceArray)} == set(self.resident)
        shaped = [(arrays[name], np.array(arrays[name].shape, np.intc)) for name in names]
        structs = [_Array(_address(array), shape.ctypes.data) for array, shape in shaped]
        pointers = (ctypes.POINTER(_Array) * len(names))(*map(ctypes.pointer, structs))

        # The structs hold bare addresses, so the function must keep the arrays alive.
        def run(start: int, stop: int, _alive: object = shaped) -> None:
            function(pointers, int(start), int(stop) - 1, max(int(threads), 1))

        return run

    def _lower(self) -> _Lowered:
        with _LOWERING:
            if self._lowered is None:
                compiler.check_system()
                if self.target.compiler:
                    # Devito looks for that compiler as it loads, and says less if it is missing.
                    compiler.command(self.target)
                from symfwi.backend.tuned.codegen.lowering import lower

                operator, resident = lower(
                    self.program, self.dtype, self.name, self.target.language
                )
                self._lowered = _Lowered(operator, str(operator), resident)
        return self._lowered

    def _source_and_header(self) -> tuple[str, Header]:
        operator, code, resident = self._lower()
        parameters = [parameter.name for parameter in operator.parameters]
        arrays = [name for name in parameters if name not in entry_point.BOUNDS]
        source = entry_point.wrapped(code, self.name, parameters, self.target.language)
        return source, {"code": code, "arrays": arrays, "resident": resident}


def _address(array: Any) -> int:
    if isinstance(array, DeviceArray):
        return array.address
    assert array.flags.c_contiguous
    return int(array.ctypes.data)


@cache
def _generator() -> str:
    """What turns a Program into C: our own code, the width of a vector, and Devito."""
    folder = Path(__file__).parent
    files = [*sorted(folder.glob("codegen/*.py")), folder / "tables.py", folder / "program.py"]
    sources = hashlib.sha256(b"".join(file.read_bytes() for file in files))
    return f"{version('devito')} {VECTOR} {sources.hexdigest()}"
