"""Figures of the explained fraction by shot, offset and frequency, and of the receivers' coupling.

Each takes ratings by title. The last is drawn in full, and any before it thinly.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from symfwi.inversion.appraisal.rating import Rating
from symfwi.inversion.appraisal.share import explained
from symfwi.inversion.appraisal.yardstick import Yardstick
from symfwi.inversion.problem.coupling import Coupling
from symfwi.inversion.problem.task import Task
from symfwi.plot import style
from symfwi.plot.traces import coordinate

# The most ranges of offset, and the fewest traces in each.
_RANGES = 12
_FEWEST = 5


def by_shot(ratings: Mapping[str, Rating], task: Task) -> Figure:
    """Against the place of the source."""
    along, label = coordinate(np.array([shot.centre for shot in task.survey]), "source")
    figure, axes = _panel(label)
    for rating, shots, look in _curves(ratings, task):
        shots = [index for index in shots if rating.fits[index].products.size]
        shares = [100 * rating.fits[index].explained for index in shots]
        look["linestyle"] = ""
        axes.plot(along[shots], shares, **look)
    return _with_legend(figure)


def by_offset(ratings: Mapping[str, Rating], task: Task) -> Figure:
    """In ranges that each hold as many traces."""
    farthest = max(np.abs(r.fit(task.training).offsets).max(initial=0) for r in ratings.values())
    scale, unit = style.scaled_unit(farthest or 1.0, "m")
    figure, axes = _panel(f"offset ({unit})")
    for rating, shots, look in _curves(ratings, task):
        fit = rating.fit(shots)
        offsets = np.abs(fit.offsets) / scale
        count = np.clip(len(offsets) // _FEWEST, 1, _RANGES)
        ranges = [rows for rows in np.array_split(np.argsort(offsets), count) if rows.size]
        shares = [100 * explained(fit.products[rows]) for rows in ranges]
        axes.plot([offsets[rows].mean() for rows in ranges], shares, **look)
    return _with_legend(figure)


def by_frequency(ratings: Mapping[str, Rating], task: Task, yardstick: Yardstick) -> Figure:
    """Above the part of the data's energy that lies at each frequency."""
    scale, unit = style.scaled_unit(yardstick.band[1], "Hz")
    edges = yardstick.parts / scale
    figure, axes = _panel(f"frequency ({unit})")
    for rating, shots, look in _curves(ratings, task):
        axes.plot(np.sqrt(edges[1:] * edges[:-1]), 100 * rating.fit(shots).by_frequency, **look)
    energy = rating.fit(task.training).spectra[1]
    shares = 100 * energy / (energy.sum() or 1.0)
    axes.stairs(shares, edges, fill=True, color="0.88", zorder=0)
    axes.set_xscale("log")
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 3, 5, 7)), minor_formatter=NullFormatter())
    axes.xaxis.set_major_formatter("{x:g}")
    return _with_legend(figure)


def coupling(filters: Coupling, frequency: float) -> Figure:
    """Each receiver's gain and phase at a frequency in Hz."""
    responses = filters.responses(frequency)
    components = np.array([component for component, _ in responses])
    along, label = coordinate(np.array([position for _, position in responses]), "receiver")
    gains = np.array(list(responses.values()))
    figure, (upper, lower) = plt.subplots(2, figsize=(7, 3.8), sharex=True, layout="constrained")
    for name in dict.fromkeys(components):
        own = components == name
        upper.plot(along[own], np.abs(gains[own]), ".", label=name)
        lower.plot(along[own], np.angle(gains[own], deg=True), ".")
    upper.set_ylabel("gain")
    upper.legend(frameon=False, fontsize="small")
    lower.set(xlabel=label, ylabel="phase lead (°)")
    for axes, plain in ((upper, 1), (lower, 0)):
        axes.axhline(plain, color="0.6", linewidth=0.8)
    return figure


def _curves(
    ratings: Mapping[str, Rating], task: Task
) -> Iterator[tuple[Rating, list[int], dict[str, Any]]]:
    """Each rating with each group of shots, and how to draw that."""
    groups = (("fitted", task.training, style.FITTED), ("held out", task.held_out, style.HELD_OUT))
    for title, rating in ratings.items():
        look: dict[str, Any] = {"marker": "o", "markersize": 4}
        if title != list(ratings)[-1]:
            look |= {"linestyle": ":", "linewidth": 1, "markerfacecolor": "none", "alpha": 0.6}
        for group, shots, colour in groups:
            if shots:
                yield rating, shots, look | {"color": colour, "label": f"{group}, {title}"}


def _panel(label: str) -> tuple[Figure, Axes]:
    figure, axes = plt.subplots(figsize=(3.9, 3.6), layout="constrained")
    axes.set(xlabel=label, ylabel="explained (%)", ylim=(-2, 102))
    axes.grid(alpha=0.3)
    return figure, axes


def _with_legend(figure: Figure) -> Figure:
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    figure.axes[0].legend(ncols=2, frameon=False, fontsize="small", columnspacing=1, **place)
    return figure
