"""One array of a model, and its resampling."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import axis_names
from symfwi.io.traces.base import report


@dataclass(frozen=True, eq=False)
class Grid:
    """Values on a regular grid, as `read_grid` returns them.

    Attributes:
        values: Indexed `[x]`, `[x, z]` or `[x, y, z]`; in SI units if `units` is known.
        spacing: The size of a cell along each axis in metres, or None if nothing states it.
        origin: The position of the first entry in metres, or None if nothing states it.
        units: The unit that the values were converted from, or None if nothing states it.
        elevation: The height of the ground for each column in metres, if the file holds one.
        path: The file.
        format: The name of its format.
        notes: How the file was read, and what was assumed.
    """

    values: NDArray
    spacing: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None
    units: str | None = None
    elevation: NDArray | None = None
    path: Path | None = None
    format: str = "array"
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return self.values.shape

    def describe(self) -> str:
        """What the grid holds and how it was read."""
        values = self.values
        facts = [
            f"shape {self.shape}, indexed [{', '.join(axis_names(values.ndim))}]",
            f"values {values.min():.6g} to {values.max():.6g}, mean {values.mean(dtype=float):.7g}",
            f"spacing {self.spacing} m" if self.spacing else "spacing not stated",
            f"origin {self.origin} m" if self.origin else "origin not stated",
        ]
        if self.units is None and 1 <= values.max() < 20:
            facts.append("A velocity of this size is in km/s, a density in g/cm3: pass units=.")
        return report(f"{self.path}: a grid ({self.format})", [*facts, *self.notes])

    def __repr__(self) -> str:
        return f"<Grid of shape {self.shape}, spacing {self.spacing}, origin {self.origin}>"


@dataclass(eq=False)
class Stored:
    """An array as a file holds it. The other fields follow its axes, slowest first."""

    values: NDArray
    notes: list[str]
    order: str | None = None
    spacing: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None
    units: str | None = None
    elevation: NDArray | None = None
    doubts: list[tuple[str, str]] = field(default_factory=list)

    def doubt(self, message: str, option: str = "") -> None:
        """Have `read_grid` warn, unless its caller has settled the matter with that option."""
        self.doubts.append((message, option))


def resample_axis(values: NDArray, axis: int, places: NDArray, step: float, method: str) -> NDArray:
    """Values at fractional indices that lie `step` apart. Beyond the ends, the edge repeats.

    "linear" interpolates, and on a coarser grid averages over each new cell. Its weights are
    positive and centred, so it never overshoots and it keeps a constant gradient.
    """
    last = values.shape[axis] - 1
    places = np.clip(np.round(places, 9), 0, last)
    if method == "nearest" or (step <= 1 + 1e-9 and not (places % 1).any()):
        return values.take(np.floor(places + 0.5).astype(int), axis)
    # The old samples are averages already, so only the rest of the new cell's width is added.
    width = np.minimum(math.sqrt(max(step**2 - 1, 0)), 2 * np.minimum(places, last - places))
    count = max(1, math.ceil(2 * width.max()))
    shape = [-1 if k == axis else 1 for k in range(values.ndim)]
    base = values.take(np.floor(places).astype(int), axis).astype(float)
    change = np.zeros_like(base)
    for part in (np.arange(count) + 0.5) / count - 0.5:
        at = places + part * width
        below = np.floor(at).astype(int)
        low, high = (values.take(np.minimum(k, last), axis) - base for k in (below, below + 1))
        # Summing differences leaves a uniform region, such as water, exactly as it was.
        change += low + (at - below).reshape(shape) * (high - low)
    return base + change / count
