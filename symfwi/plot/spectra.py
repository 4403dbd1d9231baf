"""The figure of the records' signal and noise, with the bands of a job."""

from __future__ import annotations

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from symfwi.inversion.problem.bands import Band
from symfwi.plot import style
from symfwi.starting.quality.spectra import Spectra

# The frequencies shown reach this factor beyond the bands, and the amplitudes this far down in dB.
_AROUND = 3
_LOWEST = -60


def spectra(measured: Spectra, bands: Sequence[Band]) -> Figure:
    """Both spectra, above a bar for each stage's band."""
    corners = [corner for band in bands for corner in (band.low, band.high) if corner]
    scale, unit = style.scaled_unit(measured.high, "Hz")
    frequencies = measured.frequencies / scale
    first = max(min(measured.low, *corners, np.inf) / _AROUND / scale, frequencies[0])
    last = min(max(measured.high, *corners, 0) * _AROUND / scale, frequencies[-1])
    heights = [3, 0.2 * len(bands) + 0.1][: 1 + bool(bands)]
    figure = plt.figure(figsize=(7, sum(heights) + 0.6), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    curves = (("signal", measured.signal, style.FITTED), ("noise", measured.noise, "0.45"))
    for label, amplitudes, colour in curves:
        decibels = 20 * np.log10(np.maximum(amplitudes, 1e-6))
        axes[0].plot(frequencies, decibels, color=colour, label=label)
    usable = measured.low / scale, measured.high / scale
    axes[0].axvspan(*usable, color=style.FITTED, alpha=0.1, linewidth=0, label="usable band")
    axes[0].set(xscale="log", xlim=(first, last), ylim=(_LOWEST, 5), ylabel="amplitude (dB)")
    axes[0].legend(frameon=False)
    for number, band in enumerate(bands, 1):
        ends = (band.low or 0) / scale or first, (band.high or 0) / scale or last
        axes[1].plot(ends, [number] * 2, color=style.FITTED, linewidth=5, solid_capstyle="butt")
    if bands:
        axes[1].set(ylabel="stage", yticks=range(1, len(bands) + 1), ylim=(len(bands) + 0.6, 0.4))
    axes[-1].set_xlabel(f"frequency ({unit})")
    axes[-1].xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    axes[-1].xaxis.set_major_formatter("{x:g}")
    return figure
