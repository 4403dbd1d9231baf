"""Turn user input into checked arrays."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray


def finite_array(
    value: ArrayLike, label: str, error: Callable[[str], Exception], *, copy: bool = True
) -> NDArray:
    """The value as real numbers; a float64 copy by default. Anything else raises `error`."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as problem:
        raise error(f"{label} is not an array of numbers: {problem}") from None
    if array.dtype.kind not in "fiub":
        raise error(f"{label} must hold real numbers, not {array.dtype}.")
    if np.ma.is_masked(value):
        raise error(f"{label} has masked entries. Fill them with values.")
    if not is_finite(array):
        finite = np.isfinite(array)
        first = tuple(np.argwhere(~finite)[0].tolist()) if array.ndim else ()
        raise error(
            f"{label} has {array.size - finite.sum()} NaN or infinite values, the first at index "
            f"{first}. Replace them with finite ones."
        )
    return np.array(array, float, order="C") if copy else array


def is_finite(array: NDArray) -> bool:
    """Whether all values are finite. No array of their size is made."""
    return math.isfinite(magnitude(array))


def magnitude(array: NDArray | float) -> float:
    """The largest absolute value, or NaN if there is one. No array of their size is made."""
    return max(abs(float(np.max(array, initial=0))), abs(float(np.min(array, initial=0))))


def is_count(value: object, least: int = 1) -> bool:
    """Whether a value is a whole number, and at least `least`."""
    return (
        isinstance(value, int | np.integer) and not isinstance(value, bool) and int(value) >= least
    )


def is_positive(value: object) -> bool:
    """Whether a value is one finite number above zero."""
    return isinstance(value, int | float | np.integer | np.floating) and 0 < float(value) < np.inf


def readable(size: float) -> str:
    """A number of bytes, for people."""
    return f"{size / 1e9:.3g} GB" if size >= 999.5e6 else f"{size / 1e6:.3g} MB"


def ratio(numerator: ArrayLike, denominator: NDArray) -> NDArray:
    """A quotient that is zero wherever the denominator is not positive."""
    zeros = np.zeros(np.broadcast_shapes(np.shape(numerator), np.shape(denominator)))
    return np.divide(numerator, denominator, out=zeros, where=denominator > 0)
