"""A compiled Program, callable on arrays from any thread."""

from __future__ import annotations

import ctypes
import hashlib
from collections.abc import Callable, Mapping
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from symfwi.backend.toolchain import compiler
from symfwi.backend.toolchain.library import Library, Source, library, source
from symfwi.backend.toolchain.targets import Target
from symfwi.backend.tuned.codegen import entry_point
from symfwi.backend.tuned.codegen.fitting import Fit, fitted
from symfwi.backend.tuned.offload.launches import Launches, plan_launches
from symfwi.backend.tuned.offload.source import fitted_source, write_source
from symfwi.backend.tuned.program import Program
from symfwi.discrete.grid import VECTOR


class _Array(ctypes.Structure):
    """The leading members of Devito's `struct dataobj`, and room for those that stay unread."""

    _fields_ = (
        ("data", ctypes.c_void_p),
        ("size", ctypes.c_void_p),
        ("rest", ctypes.c_void_p * 16),
    )


class Kernel:
    """The Devito Operator of a Program, which is lowered and compiled when first needed."""

    def __init__(self, program: Program, dtype: np.dtype, name: str, target: Target) -> None:
        self.program = program
        self.dtype = dtype
        self.name = name
        self.target = target
        self._lowered: Any = None
        self._libraries: dict[Fit, Library] = {}

    @property
    def operator(self) -> Any:
        """The `devito.Operator` itself."""
        compiler.check_system()
        return self._lower()

    @property
    def code(self) -> str:
        """The C source for any grid, which takes no compiler."""
        return self._source["code"]

    @property
    def arrays(self) -> list[str]:
        """The names of the arrays that it takes, in order."""
        return [name for name in self._source["parameters"] if name not in entry_point.BOUNDS]

    @cached_property
    def launches(self) -> Launches:
        """Its work on a device."""
        return plan_launches(self.program)

    def compile(self, fit: Fit) -> Library:
        """The binary for a kind of grid: from this process, the disk, or else the compiler."""
        if fit not in self._libraries:
            # A missing compiler is reported before Devito takes its time.
            compiler.command(self.target)
            self._libraries[fit] = library(self.whole_source(fit), self.target)
        return self._libraries[fit]

    def whole_source(self, fit: Fit) -> str:
        """What the compiler gets: the code for a kind of grid, and the function that calls it."""
        if self.target.offloads:
            return fitted_source(self.code, fit)
        return entry_point.wrapped(
            fitted(self.code, fit), self.name, self._source["parameters"], self.target.language
        )

    def bind(
        self, fit: Fit, arrays: Mapping[str, Any], threads: int = 1
    ) -> Callable[[int, int], None]:
        """A function that runs the tasks from one up to another, without holding the GIL."""
        function = getattr(self.compile(fit).loaded, entry_point.NAME)
        names = self.arrays
        shaped = [(arrays[name], np.array(arrays[name].shape, np.intc)) for name in names]
        structs = [_Array(_address(array), shape.ctypes.data) for array, shape in shaped]
        pointers = (ctypes.POINTER(_Array) * len(names))(*map(ctypes.pointer, structs))

        # The structs hold bare addresses, so the function must keep the arrays alive.
        def run(start: int, stop: int, _alive: object = shaped) -> None:
            function(pointers, int(start), int(stop) - 1, max(int(threads), 1))

        return run

    def _lower(self) -> Any:
        with compiler.DEVITO_LOCK:
            if self._lowered is None:
                if self.target.compiler:
                    # Devito looks for that compiler as it loads, and says less if it is missing.
                    compiler.command(self.target)
                if self.target.offloads:
                    from symfwi.backend.tuned.offload.listing import listing

                    self._lowered = listing(self.name, self.code)
                else:
                    from symfwi.backend.tuned.codegen.lowering import lower

                    self._lowered = lower(self.program, self.dtype, self.name, self.target.language)
        return self._lowered

    @cached_property
    def _source(self) -> Source:
        compiler.check_system()
        if self.target.offloads:
            return {"code": write_source(self.program, self.launches, self.dtype, self.name)}
        recipe = repr((self.program, self.dtype.name, self.name, self.target, _generator()))
        return source(recipe, self._write)

    def _write(self) -> Source:
        operator = self._lower()
        parameters = [parameter.name for parameter in operator.parameters]
        return {"code": str(operator), "parameters": parameters}


def _address(array: Any) -> int:
    assert array.flags.c_contiguous
    return int(array.ctypes.data)


@cache
def _generator() -> str:
    """What turns a Program into C: our own code, the width of a vector, and Devito."""
    folder = Path(__file__).parent
    files = [*sorted(folder.glob("codegen/*.py")), folder / "tables.py", folder / "program.py"]
    sources = hashlib.sha256(b"".join(file.read_bytes() for file in files))
    return f"{version('devito')} {VECTOR} {sources.hexdigest()}"
