"""Figures of wavefields."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from symfwi.data.model import Model
from symfwi.errors import OptionError
from symfwi.plot import style

_PERCENTILE = 99.5
# Cells below this share of a snapshot's peak count as silent, and have no say in its scale.
_SILENT = 1e-4


def snapshots(
    model: Model,
    frames: Mapping[str, NDArray],
    times: ArrayLike,
    *,
    field: str | None = None,
    y: float | None = None,
) -> Figure:
    """One field of `Solver.snapshots`, by default the first, with a panel and a scale per time."""
    name, titles = _choose(frames, times, field)
    columns = 1 if len(titles) < 3 else 2
    figure, axes = style.panels(model, math.ceil(len(titles) / columns), columns)
    for panel, frame, title in zip(axes.flat, frames[name], titles):
        sizes = np.abs(style.section(model, frame, y))
        colours = style.symmetric(np.ma.masked_less(sizes, _SILENT * sizes.max()), _PERCENTILE)
        style.draw(panel, model, frame, y, style.labelled(name), **colours)
        panel.set_title(title)
    for panel in axes.flat[len(titles) :]:
        panel.remove()
    return figure


def animate(
    model: Model,
    frames: Mapping[str, NDArray],
    times: ArrayLike,
    *,
    field: str | None = None,
    y: float | None = None,
) -> FuncAnimation:
    """One field of `Solver.snapshots` in motion. Keep it with `.save("waves.gif")`."""
    name, titles = _choose(frames, times, field)
    sections = np.ma.stack([style.section(model, frame, y) for frame in frames[name]])
    figure, ((axes,),) = style.panels(model, 1, 1)
    colours = style.symmetric(sections, _PERCENTILE if model.ndim > 1 else 100)
    artist = style.draw(axes, model, frames[name][0], y, style.labelled(name), **colours)
    if model.ndim == 1:
        axes.set_ylim(1.1 * colours["vmin"], 1.1 * colours["vmax"])

    def show(index: int) -> list:
        if model.ndim == 1:
            artist.set_ydata(style.curve(model, frames[name][index])[1])
        else:
            artist.set_array(sections[index].T)
        axes.set_title(titles[index])
        return [artist]

    return FuncAnimation(figure, show, frames=len(titles), interval=80)


def _choose(
    frames: Mapping[str, NDArray], times: ArrayLike, field: str | None
) -> tuple[str, list[str]]:
    name, instants = style.chosen(field, frames)[0], np.atleast_1d(times)
    if len(instants) != len(frames[name]):
        raise OptionError(f"There are {len(frames[name])} snapshots, but {len(instants)} times.")
    scale, letter = style.prefix(instants.max())
    return name, [f"t = {time / scale:.3g} {letter}s" for time in instants]
