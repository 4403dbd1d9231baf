"""Lossy compression of a wavefield to 8 bits a value.

Each block of 16 neighbours is scaled by its largest magnitude, so no value is off by more than
1/254 of that. The errors are unbiased, and mostly cancel in a gradient's sum over time.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

_BLOCK = 16
# The values that are coded at a time, and stay in the cache through all the passes.
_CHUNK = 2**16
# A byte for each value, and a float32 for each block.
BYTES_PER_VALUE = 1 + 4 / _BLOCK


class CompressedStore:
    """A `SegmentStore` in memory, for arrays whose length is a multiple of the block's.

    A value u becomes the integer round(u / q), where its block's quantum q is max |u| / 127.
    """

    def __init__(self) -> None:
        self._segments: list[tuple[NDArray, NDArray]] = []

    def push(self, array: NDArray) -> None:
        codes = np.empty(len(array), np.int8)
        quanta = np.empty(len(array) // _BLOCK, np.float32)
        for start in range(0, len(array), _CHUNK):
            stop = start + _CHUNK
            # With a block in each column, NumPy's loops run along long rows.
            blocks = array[start:stop].reshape(-1, _BLOCK).T.copy()
            peaks = np.maximum(blocks.max(axis=0), -blocks.min(axis=0)).astype(np.float32)
            quantum = np.maximum(peaks / 127, np.float32(1e-36))
            blocks *= 1 / quantum
            codes[start:stop] = np.rint(blocks, out=blocks).ravel()
            quanta[start // _BLOCK : stop // _BLOCK] = quantum
        self._segments.append((codes, quanta))

    def pop(self, out: NDArray) -> None:
        codes, quanta = self._segments.pop()
        for start in range(0, len(out), _CHUNK):
            stop = start + _CHUNK
            blocks = codes[start:stop].reshape(_BLOCK, -1)
            quantum = quanta[start // _BLOCK : stop // _BLOCK]
            out[start:stop].reshape(-1, _BLOCK)[...] = (blocks * quantum).T
