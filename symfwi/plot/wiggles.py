"""The figure of one shot's observed and modelled traces on top of each other."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from symfwi.data.survey import Survey
from symfwi.inversion.appraisal.share import Pairs
from symfwi.inversion.appraisal.wavelet import unit_norm
from symfwi.plot import style
from symfwi.plot.traces import abscissa

# The most traces in a panel.
_WIGGLES = 24
# The time axis leaves out this fraction of the energy at each end, and then gets a margin.
_QUIET = 0.005
_MARGIN = 0.12


def wiggles(pairs: Pairs, survey: Survey, shot: int) -> Figure:
    """A panel for each component, with every trace at unit norm, as in the explained fraction."""
    observed, modelled = (pairs.gather(unit_norm(a)) for a in (pairs.observed, pairs.modelled))
    names = [name for name, traces in observed.items() if len(traces)]
    figure, axes = plt.subplots(
        len(names), figsize=(5.6, 4.8 * len(names)), layout="constrained", squeeze=False
    )
    for panel, name in zip(axes.flat, names):
        positions = survey[shot].positions[name][pairs.kept[name]]
        _draw(panel, observed[name], modelled[name], positions, survey.times)
        panel.set_title(name, loc="left", size="medium", parse_math=False)
    return figure


def _draw(
    panel: Axes, observed: NDArray, modelled: NDArray, positions: NDArray, times: NDArray
) -> None:
    order = np.argsort(positions[:, np.ptp(positions, axis=0).argmax()], kind="stable")
    rows = order[:: -(-len(order) // _WIGGLES)]
    along, label = abscissa(positions[rows])
    if label == "receiver":
        along = rows
    busy = _busy(np.sum(observed[rows] ** 2 + modelled[rows] ** 2, axis=0))
    scale, unit = style.scaled_unit(times[busy][-1] / 2 or 1.0, "s")
    times = times[busy] / scale
    interval = np.median(np.abs(np.diff(along))) if len(rows) > 1 else 1.0
    peaks = np.abs(np.hstack([observed[rows], modelled[rows]])).max(axis=1, keepdims=True)
    # Receivers down a hole stand at their depths, and time then runs to the right.
    is_hole = label.startswith("receiver z")
    layers = (("observed", observed, "black", 1.0), ("modelled", modelled, "red", 0.7))
    for title, traces, colour, width in layers:
        curves = along[:, None] + 0.85 * interval * traces[rows, busy] / peaks
        points = (times, curves.T) if is_hole else (curves.T, times)
        panel.plot(*points, color=colour, linewidth=width)[0].set_label(title)
    labels = [label, f"time ({unit})"]
    panel.set(xlabel=labels[is_hole], ylabel=labels[not is_hole])
    panel.margins(*((0, 0.02) if is_hole else (0.02, 0)))
    panel.invert_yaxis()
    panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)


def _busy(energy: NDArray) -> slice:
    """The samples in which something happens."""
    first, last = np.searchsorted(np.cumsum(energy) / energy.sum(), [_QUIET, 1 - _QUIET])
    margin = int(_MARGIN * (last - first)) + 1
    return slice(max(first - margin, 0), last + margin)
