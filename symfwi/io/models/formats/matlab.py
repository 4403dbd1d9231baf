"""Read one array from a MATLAB file."""

from __future__ import annotations

from pathlib import Path

from symfwi.io import matlab
from symfwi.io.datasets import choose
from symfwi.io.models.grid import StoredGrid
from symfwi.io.recognition.registry import grid_format


@grid_format("matlab", recognise=matlab.is_matlab, suffixes=(".mat",))
def open_matlab(path: Path, *, dataset: str | None = None) -> StoredGrid:
    """An array with the size that it has in MATLAB."""
    arrays = matlab.arrays(path)
    chosen = choose(path, {name: array.shape for name, array in arrays.items()}, dataset)
    stored = StoredGrid(arrays[chosen], [f"The array is {chosen}."])
    if stored.values.ndim > 1:
        stored.doubt(
            f"its array has the size {stored.values.shape}, and MATLAB does not name axes. Give "
            "order='zx' if its rows are depths, as in a picture, or else order='xz'.",
            "order",
        )
    return stored
