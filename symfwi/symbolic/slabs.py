"""Cut large arrays along their first axis, so that NumPy's intermediate results stay in the cache.

A formula on a whole 3D model spends most of its time on fetching and clearing fresh memory.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from symfwi.symbolic.numeric import Values

_CELLS = 2**15


def common_shape(arrays: Iterable[Any]) -> tuple[int, ...]:
    """The shape to which some arrays and numbers broadcast."""
    return np.broadcast_shapes(*{np.shape(array) for array in arrays})


def slab_rows(shape: tuple[int, ...], least: int = 1) -> list[slice]:
    """The rows of each slab of an array, `least` or more. A line or a small array is one slab."""
    if len(shape) < 2:
        return [slice(None)]
    thickness = max(_CELLS // math.prod(shape[1:]), least, 1)
    if 2 * thickness > shape[0]:
        return [slice(None)]
    # The last slab takes the rows that are left over.
    cuts = [*range(0, shape[0] - thickness + 1, thickness), shape[0]]
    return [slice(start, stop) for start, stop in pairwise(cuts)]


def in_rows(values: Values, rows: slice, shape: tuple[int, ...]) -> Values:
    """Some rows of arrays that broadcast to a shape. One that is the same in all stays whole."""
    if rows == slice(None):
        return values
    return {
        symbol: array[rows] if np.ndim(array) == len(shape) and len(array) > 1 else array
        for symbol, array in values.items()
    }
