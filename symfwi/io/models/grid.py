"""One array of a model: as a file holds it, and in symfwi's axes and units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from numpy.typing import NDArray

from symfwi.data.model import axis_names
from symfwi.io.wording import report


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

    Example:
        >>> np.save("vp.npy", model["vp"])
        >>> "(40, 30)" in fw.read_grid("vp.npy").describe()
        True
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
        """What the grid holds and how it was read.

        Returns:
            A few lines.
        """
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
class StoredGrid:
    """An array as a file holds it, which `read_grid` turns into a `Grid`.

    Attributes:
        values: The array, with the file's slowest axis first.
        notes: How the file was read.
        order: The names of its axes, such as "zx", if they are not the model's.
        spacing: The size of a cell along each of those axes, in metres.
        origin: The position of the first entry along each, in metres.
        units: The unit of the values, as the file spells it.
        elevation: The height of the ground for each column, in metres.
        doubts: What `doubt` has collected.
    """

    values: NDArray
    notes: list[str] = field(default_factory=list)
    order: str | None = None
    spacing: Sequence[float] | None = None
    origin: Sequence[float] | None = None
    units: str | None = None
    elevation: NDArray | None = None
    doubts: list[tuple[str, str]] = field(default_factory=list)

    def doubt(self, message: str, option: str = "") -> None:
        """Have `read_grid` warn, unless its caller has settled the matter with that option."""
        self.doubts.append((message, option))
