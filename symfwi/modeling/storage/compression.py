"""Lossy compression of a wavefield to 8 bits a value.

Each block of 16 neighbours is scaled by its largest magnitude, so no value is off by more than
1/254 of that. The errors are unbiased, and mostly cancel in a gradient's sum over time.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

_BLOCK, _CHUNK = 16, 2**16
BYTES_PER_VALUE = 1 + 4 / _BLOCK


class Stack:
    """Takes arrays whose length is a multiple of the block's, and gives them back last first."""

    def __init__(self) -> None:
        self._items: list[tuple[NDArray, NDArray]] = []

    def push(self, array: NDArray) -> None:
        codes, steps = np.empty(len(array), np.int8), np.empty(len(array) // _BLOCK, np.float32)
        # In chunks that stay in the cache through all the passes.
        for start in range(0, len(array), _CHUNK):
            blocks = array[start : start + _CHUNK].reshape(-1, _BLOCK).T.copy()
            step = np.maximum(blocks.max(axis=0), -blocks.min(axis=0)).astype(np.float32) / 127
            step = steps[start // _BLOCK :][: len(step)] = np.maximum(step, np.float32(1e-36))
            blocks *= 1 / step
            codes[start : start + _CHUNK] = np.rint(blocks, out=blocks).ravel()
        self._items.append((codes, steps))

    def pop(self, out: NDArray) -> None:
        codes, steps = self._items.pop()
        for start in range(0, len(out), _CHUNK):
            blocks = codes[start : start + _CHUNK].reshape(_BLOCK, -1)
            step = steps[start // _BLOCK :][: blocks.shape[1]]
            out[start : start + _CHUNK].reshape(-1, _BLOCK)[...] = (blocks * step).T
