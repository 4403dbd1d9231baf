"""The text of a file of picks."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import axis_names

# The first line of a table begins with these words and this version.
KIND = "symfwi-picks"
VERSION = 1


def sgt_text(
    points: NDArray, sources: NDArray, receivers: NDArray, times: NDArray, errors: NDArray | None
) -> str:
    """pyGIMLi's unified data format: points with their elevation, then picks between them."""
    number = {tuple(point): index for index, point in enumerate(points.tolist(), 1)}
    ends = [[number[tuple(point)] for point in end.tolist()] for end in (sources, receivers)]
    values = [times] if errors is None else [times, errors]
    lines = [f"{len(points)} # shot and geophone points", f"#{_point_names(points)}"]
    lines += _rows([*points.T[:-1], 0.0 - points[:, -1]], "\t")
    lines += [f"{len(times)} # measurements", "#s g t" if errors is None else "#s g t err"]
    lines += _rows([*ends, *values], "\t")
    return "\n".join(lines) + "\n"


def csv_text(sources: NDArray, receivers: NDArray, times: NDArray, errors: NDArray | None) -> str:
    """A row for each pick."""
    axes = axis_names(sources.shape[1])
    names = [f"{end}_{axis}" for end in ("source", "receiver") for axis in axes]
    values = {"time": times} if errors is None else {"time": times, "error": errors}
    lines = [f"# {KIND} version {VERSION}: metres and seconds with z down"]
    lines.append(",".join([*names, *values]))
    lines += _rows([*sources.T, *receivers.T, *values.values()], ",")
    return "\n".join(lines) + "\n"


def _point_names(points: NDArray) -> str:
    """pyGIMLi keeps a line's elevation in y. Boreholes and flat maps need plainer names."""
    if points.shape[1] == 3:
        return "x y z" if points[:, 2].any() else "x y elevation"
    _, shared = np.unique(points[:, 0], return_counts=True)
    return "x y" if (shared > 1).sum() <= 2 or points[:, 1].max() > 0 else "x z"


def _rows(columns: Iterable[Iterable[float]], delimiter: str) -> list[str]:
    return [delimiter.join(f"{value:.12g}" for value in row) for row in zip(*columns)]
