"""The envelope of a migrated image, in decibels."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.units import scaled_unit

_RANGE = 40


def echoes(model: Model, decibels: NDArray, stations: NDArray) -> Figure:
    """Levels below the strongest echo on a 2D model's cells, to scale, under the stations."""
    scale, unit = scaled_unit(float(max(np.ptp(at) for at in model.coordinates)), "m")
    x, z = (at / scale for at in model.coordinates)
    width = np.clip(5.5 * np.ptp(x) / np.ptp(z), 2.5, 9)
    figure, axes = plt.subplots(figsize=(width + 1.8, 6), layout="compressed")
    mesh = axes.pcolormesh(x, z, decibels.T, vmin=-_RANGE, vmax=0, cmap="inferno", rasterized=True)
    axes.plot(*(stations / scale).T, "s", color="tab:blue", markersize=2, clip_on=False)
    axes.set(xlabel=f"x ({unit})", ylabel=f"z ({unit})", aspect="equal", ylim=(z[-1], z[0]))
    figure.colorbar(mesh, label="Envelope (dB)")
    return figure
