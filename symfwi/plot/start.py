"""The figure of a starting model."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from symfwi.errors import ModelError, check_kind
from symfwi.plot import style
from symfwi.plot.sections import section_of
from symfwi.starting.model import StartingModel


def starting_model(start: StartingModel, *, y: float | None = None) -> Figure:
    """A panel for each parameter that varies, under its origin, and a line for each other one.

    Args:
        start: What `starting_model` made.
        y: Where a 3D model is cut, in metres. The default is its middle.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = fw.plot.starting_model(fw.starting_model(line, solver.system, picks=picks))
    """
    check_kind(start, StartingModel, "what fw.starting_model gives", ModelError)
    section = section_of(start, y)
    varying = [name for name in start if np.ptp(start[name]) > 0] or list(start)[:1]
    varying.sort(key=lambda name: not start.origins[name].startswith(("Tomography", "Dispersion")))
    figure, axes = section.panels(len(varying), 1)
    width, height = figure.get_size_inches()
    letters = int(13 * width)
    for panel, name in zip(axes.flat, varying):
        # Soil would be all one colour beside rock.
        norm = PowerNorm(0.4) if 0 < 5 * start[name].min() < start[name].max() else None
        label = style.labelled(name, start)
        section.draw(panel, start[name], label, cmap=style.SEQUENTIAL, norm=norm)
        panel.set_title(textwrap.fill(start.origins[name], letters), size=9, loc="left")
    lines = []
    for name in (name for name in start if name not in varying):
        value = f"{start[name].flat[0]:.3g} {style.unit_of(name, start)}".strip()
        lines += textwrap.wrap(f"{name} = {value}. {start.origins[name]}", letters)
    if lines:
        figure.supxlabel("\n".join(lines), size=9, x=0.05, ha="left")
    figure.set_size_inches(width + 1, height + 0.3 * len(varying) + 0.2 * len(lines))
    return figure
