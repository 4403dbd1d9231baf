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
from symfwi.plot.sections import section_of

_PERCENTILE = 99.5
# Cells below this fraction of a snapshot's peak count as silent, and have no say in its scale.
_SILENT = 1e-4


def snapshots(
    model: Model,
    frames: Mapping[str, NDArray],
    times: ArrayLike,
    *,
    field: str | None = None,
    y: float | None = None,
) -> Figure:
    """One field of `Solver.snapshots`, by default the first, with a panel and a scale per time.

    Args:
        model: The model, in SI units.
        frames: What `Solver.snapshots` returned.
        times: The times, in seconds.
        field: The name of the one to draw; by default the first.
        y: Where a 3D model is cut, in metres. The default is its middle.

    Returns:
        A Matplotlib figure.

    Example:
        >>> times = [0.15, 0.2]
        >>> figure = fw.plot.snapshots(model, solver.snapshots(model, survey, times), times)
    """
    name = style.chosen(field, frames)[0]
    titles = _titles(times, len(frames[name]))
    columns = 1 if len(titles) < 3 else 2
    section = section_of(model, y)
    figure, axes = section.panels(math.ceil(len(titles) / columns), columns)
    for panel, frame, title in zip(axes.flat, frames[name], titles):
        sizes = np.abs(section.shown(frame))
        colours = style.symmetric(np.ma.masked_less(sizes, _SILENT * sizes.max()), _PERCENTILE)
        section.draw(panel, frame, style.labelled(name), **colours)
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
    """One field of `Solver.snapshots` in motion. Keep it with `.save("waves.gif")`.

    Args:
        model: The model, in SI units.
        frames: What `Solver.snapshots` returned.
        times: The times, in seconds.
        field: The name of the one to draw; by default the first.
        y: Where a 3D model is cut, in metres. The default is its middle.

    Returns:
        A Matplotlib animation.

    Example:
        >>> times = np.linspace(0.1, 0.3, 5)
        >>> fw.plot.animate(model, solver.snapshots(model, survey, times), times).save("waves.gif")
    """
    name = style.chosen(field, frames)[0]
    titles = _titles(times, len(frames[name]))
    section = section_of(model, y)
    shown = np.ma.stack([section.shown(frame) for frame in frames[name]])
    colours = style.symmetric(shown, _PERCENTILE if model.ndim > 1 else 100)
    figure, panels = section.panels(1, 1)
    axes = panels[0, 0]
    artist = section.draw(axes, frames[name][0], style.labelled(name), **colours)
    if model.ndim == 1:
        axes.set_ylim(1.1 * colours["vmin"], 1.1 * colours["vmax"])

    def show(index: int) -> list:
        section.redraw(artist, frames[name][index])
        axes.set_title(titles[index])
        return [artist]

    # One layout serves all frames, or the axes would shift with each title.
    show(len(titles) - 1)
    figure.draw_without_rendering()
    figure.set_layout_engine(None)
    return FuncAnimation(figure, show, frames=len(titles), interval=80)


def _titles(times: ArrayLike, count: int) -> list[str]:
    """The titles of `count` snapshots."""
    instants = np.atleast_1d(times)
    if len(instants) != count:
        raise OptionError(f"There are {count} snapshots, but {len(instants)} times.")
    scale, unit = style.scaled_unit(instants.max(), "s")
    return [f"t = {time / scale:.3g} {unit}" for time in instants]
