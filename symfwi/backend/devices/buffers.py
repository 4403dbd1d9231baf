"""Memory for runs on the processor's own cores."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Arrays start at a multiple of these bytes, which are a cache line and the widest vector.
ALIGNMENT = 64


class Buffers:
    """Aligned memory that is handed out again and again, because fresh pages are slow to touch."""

    def __init__(self) -> None:
        self._memory: dict[str, NDArray] = {}

    def take(
        self, name: str, shape: tuple[int, ...], dtype: np.dtype, *, clear: bool = True
    ) -> NDArray:
        """An array that stays valid until its name is taken again."""
        size = math.prod(shape) * dtype.itemsize
        if name not in self._memory or len(self._memory[name]) < size + ALIGNMENT:
            self._memory.pop(name, None)
            self._memory[name] = np.zeros(size + ALIGNMENT, np.uint8)
            clear = False
        memory = self._memory[name]
        start = -memory.ctypes.data % ALIGNMENT
        array = memory[start : start + size].view(dtype).reshape(shape)
        if clear:
            array.fill(0)
        return array

    def resident(
        self, name: str, shape: tuple[int, ...], dtype: np.dtype, *, clear: bool = True
    ) -> Any:
        """Like `take`, in the memory that kernels work on."""
        return self.take(name, shape, dtype, clear=clear)

    @property
    def nbytes(self) -> int:
        return sum(len(memory) for memory in self._memory.values())
