"""Figures of files as they are read, for `symfwi plot`."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from symfwi import io, processing
from symfwi.data.model import Model
from symfwi.errors import FileError
from symfwi.plot import models, style
from symfwi.plot.picks import draw_times
from symfwi.plot.traces import FEW


def traces(file: io.Traces, rows: NDArray, *, balance: bool) -> Figure:
    """Some traces by their number in the file; by sample too, if the file states no interval."""
    samples = file.read(rows, calibrated=True)
    samples = processing.balance(samples) if balance else samples
    try:
        scale, unit = style.scaled_unit(np.abs(file.times).max(), "s")
        times = file.times / scale
        label = f"time ({unit})"
    except FileError:
        times = np.arange(file.nt)
        label = "sample"
    figure, axes = plt.subplots(figsize=(9, 6 if len(rows) > FEW else 3.5), layout="constrained")
    name = "amplitude / RMS of its trace" if balance else "amplitude"
    if len(rows) <= FEW:
        axes.plot(times, samples.T, linewidth=0.8)
        axes.set(xlabel=label, ylabel=name)
        return figure
    extent = (0.5, len(rows) + 0.5, times[-1], times[0])
    image = axes.imshow(samples.T, extent=extent, aspect="auto", **style.symmetric(samples, 98))
    axes.set(xlabel="trace", ylabel=label)
    figure.colorbar(image, label=name)
    return figure


def grid(file: io.Grid) -> Figure:
    """A grid; by its cells, if nothing states their size."""
    model = Model({"value": file.values}, file.spacing or 1.0, file.origin or 0.0)
    figure = models.model(model)
    if file.spacing is None:
        axes = figure.axes[0]
        unit = " (thousands of cells)" if "km" in axes.get_xlabel() else " (cells)"
        axes.set_xlabel("x" + unit)
        axes.set_ylabel("z" + unit if model.ndim > 1 else "value")
    return figure


def picks(file: io.Picks) -> Figure:
    """Travel times, with a curve for each shot."""
    figure, axes = plt.subplots(figsize=(9, 4.5), layout="constrained")
    draw_times(axes, file)
    return figure


def table(file: io.Table) -> Figure:
    """Each column against the first one, or a single column against its rows."""
    names = list(file)
    if len(names) > 1:
        label = names.pop(0)
        along = file[label]
    else:
        label = "row"
        along = np.arange(len(file[names[0]]))
    figure, axes = plt.subplots(
        len(names),
        figsize=(8, 1 + 2 * len(names)),
        layout="constrained",
        squeeze=False,
        sharex=True,
    )
    for panel, name in zip(axes.flat, names):
        panel.plot(along, file[name], ".-")
        panel.set_ylabel(f"column {name}" if name.isdigit() else name, parse_math=False)
    axes[-1, 0].set_xlabel(f"column {label}" if label.isdigit() else label, parse_math=False)
    return figure
