"""The figure of an inversion's cycle skipping."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from symfwi.errors import OptionError
from symfwi.inversion.objective.skipping import Lags
from symfwi.plot import style

_COLUMNS = 3
# The colours are pale within half a period, and strong beyond.
_EDGES = (-1, -0.5, -0.15, 0.15, 0.5, 1)
_COLOURS = ("#053061", "#2b7bba", "#cfe3f0", "#e4e4e4", "#fad9c6", "#d6483d", "#67001f")
# The most traces that a panel shows.
_MOST = 20_000


def lags(lags: Mapping[int, Lags]) -> Figure:
    """Each trace's lag by shot and offset, at the start of each stage, from `result.lags`.

    Args:
        lags: Those of a `Result`.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = fw.plot.lags(fw.invert(solver, model, survey, observed, iterations=1).lags)
    """
    if not (isinstance(lags, Mapping) and lags):
        raise OptionError("Give result.lags, of an inversion that has begun a stage.")
    columns = min(len(lags), _COLUMNS)
    rows = -(-len(lags) // columns)
    figure = plt.figure(figsize=(2.5 + 3 * columns, 0.4 + 2.6 * rows), layout="constrained")
    colours: dict[str, Any] = {
        "cmap": ListedColormap(_COLOURS),
        "norm": BoundaryNorm(_EDGES, len(_COLOURS), extend="both"),
    }
    farthest = max(np.abs(stage.offsets).max(initial=0) for stage in lags.values())
    scale, unit = style.scaled_unit(farthest, "m")
    for number, (index, stage) in enumerate(sorted(lags.items()), 1):
        axes = figure.add_subplot(rows, columns, number)
        shown = slice(None, None, 1 + len(stage.periods) // _MOST)
        size = np.clip(110 / (1 + np.ptp(np.r_[0, stage.shots])), 1, 8) ** 2
        places = stage.offsets[shown] / scale, stage.shots[shown]
        dots = axes.scatter(*places, size, stage.periods[shown], marker="s", lw=0, **colours)
        axes.set(xlabel=f"offset ({unit})", ylabel="shot")
        axes.set_title(f"stage {index + 1}: {stage.skipped:.0%} skipped", size=10)
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.colorbar(dots, ax=figure.axes, label="modelled lag (periods)")
    return figure
