"""Figures of dispersion curves, and of the profiles that explain them."""

from __future__ import annotations

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from symfwi.errors import check_kind
from symfwi.starting.surface_waves.curve import DispersionCurve
from symfwi.starting.surface_waves.profiles import Profile

_COLUMNS = 3


def dispersion(curves: DispersionCurve | Sequence[DispersionCurve]) -> Figure:
    """A curve with its errors on its phase-velocity image, or a panel for each of some windows.

    Args:
        curves: One `DispersionCurve`, or a list of them.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = fw.plot.dispersion(curve)
    """
    listed = list(curves) if isinstance(curves, Sequence) and curves else [curves]
    columns = min(len(listed), _COLUMNS)
    rows = -(-len(listed) // columns)
    figure = plt.figure(figsize=(3 + 3.4 * columns, 1 + 3 * rows), layout="constrained")
    for number, curve in enumerate(listed, 1):
        check_kind(curve, DispersionCurve, "what fw.dispersion gives")
        assert isinstance(curve, DispersionCurve)
        draw_curve(figure.add_subplot(rows, columns, number), curve)
    return figure


def profile(profile: Profile) -> Figure:
    """The shear velocity with depth, beside its dispersion and the curve that it explains.

    Args:
        profile: What `invert_dispersion` found.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = fw.plot.profile(fw.invert_dispersion(curve))
    """
    check_kind(profile, Profile, "what fw.invert_dispersion gives")
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(9, 4), width_ratios=(2, 1), layout="constrained"
    )
    draw_curve(left, profile.curve)
    label = f"the profile's, {profile.misfit:.1%} off"
    left.plot(profile.curve.frequencies, profile.velocities, "k", lw=1, zorder=3, label=label)
    left.legend(loc="lower left")
    (depths,) = profile.model.coordinates
    right.plot(profile.model["vs"], depths, "k")
    right.axhspan(profile.depth, depths[-1], color="0.9", label="beyond the waves' reach")
    right.set(xlabel="vs (m/s)", ylabel="depth (m)", ylim=(depths[-1], 0))
    right.grid(alpha=0.3)
    right.legend(loc="lower left", fontsize=8)
    return figure


def draw_curve(axes: Axes, curve: DispersionCurve) -> None:
    """Draw a curve on its image, in which each frequency is scaled to its highest power."""
    if curve.image is not None:
        highest = curve.image.max(axis=1, keepdims=True)
        scaled = curve.image / np.where(highest > 0, highest, 1.0)
        image_axes = np.asarray(curve.image_frequencies), np.asarray(curve.image_velocities)
        axes.pcolormesh(*image_axes, scaled.T, cmap="Blues", vmin=0, vmax=1.3, rasterized=True)
    axes.errorbar(
        curve.frequencies, curve.velocities, curve.errors, fmt=".", color="C1", ms=4, lw=0.8
    )
    doubt = ": perhaps a higher mode" if curve.doubts else ""
    axes.set(xscale="log", yscale="log", xlabel="frequency (Hz)", ylabel="phase velocity (m/s)")
    axes.set_title(f"{curve.wave.title()} waves at x = {curve.position:.4g} m{doubt}", size=10)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
