"""Ranges and lists of facts in words, for descriptions and messages."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import NDArray

from symfwi.data.model import axis_names


def span(values: NDArray) -> str:
    """The range of some values, in words."""
    # Adding zero turns -0.0 into 0.0.
    low = values.min() + 0
    high = values.max() + 0
    return f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}"


def extent(points: NDArray) -> str:
    """The range of positions along each axis, in words."""
    names = axis_names(points.shape[1])
    return ", ".join(f"{name} {span(column)} m" for name, column in zip(names, points.T))


def report(title: str, facts: Sequence[str]) -> str:
    """A title with indented lines below it."""
    return "\n  ".join([title, *facts])
