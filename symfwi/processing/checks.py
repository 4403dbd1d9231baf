"""Check the arguments that every step shares."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array, is_positive
from symfwi.errors import OptionError, SurveyError


def checked_traces(traces: ArrayLike) -> NDArray:
    """A float64 copy of one trace or of several."""
    array = finite_array(traces, "The array of traces", SurveyError)
    if array.ndim not in (1, 2) or not array.size:
        raise SurveyError(f"Traces are indexed (trace, time), but these have shape {array.shape}.")
    return array


def checked_offsets(offsets: ArrayLike, traces: NDArray) -> NDArray:
    """The distance of each trace from its source, as a column."""
    array = np.abs(finite_array(offsets, "The array of offsets", SurveyError))
    if array.shape != traces.shape[:-1]:
        raise SurveyError(
            f"Traces of shape {traces.shape} need one offset each, not an array of {array.shape}."
        )
    return array[..., None]


def check_positive(**values: object) -> None:
    """Refuse an option that is not one positive number."""
    for name, value in values.items():
        if not is_positive(value):
            raise OptionError(f"{name}={value!r} must be a positive number, in SI units.")


def check_positive_if_given(**values: object) -> None:
    """`check_positive`, for options that may be None."""
    check_positive(**{name: value for name, value in values.items() if value is not None})


def pair(name: str, value: Any, meaning: str) -> tuple[Any, Any]:
    """The two entries of an option."""
    entries = tuple(value) if np.iterable(value) and not isinstance(value, str) else ()
    if len(entries) != 2:
        raise OptionError(f"{name}={value!r} must be a pair: {meaning}.")
    return entries[0], entries[1]
