"""Figures of first breaks, and of the model that explains them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter
from numpy.typing import NDArray
from scipy.ndimage import binary_closing
from scipy.spatial import KDTree

from symfwi.errors import OptionError, SurveyError, check_kind
from symfwi.io.picks.picks import Picks, checked
from symfwi.io.shots.records import Records
from symfwi.plot import style
from symfwi.plot.sections import section_of
from symfwi.starting.picking.first_breaks import chosen_component
from symfwi.starting.rays.invert import Tomogram
from symfwi.starting.robust import station_interval

_SHOTS = 5
# More traces than this are drawn as an image.
_WIGGLES = 100


def first_breaks(
    records: Records,
    picks: Picks,
    shots: Iterable[int | str] | None = None,
    *,
    component: str | None = None,
) -> Figure:
    """Some gathers with their picks and errors, beside the times of all shots.

    Each trace is scaled to its early waves and clipped, so that weak onsets show. Time counts from
    the picks' time zero. The default is five shots, spread over the survey.

    Args:
        records: The shots.
        picks: What `first_breaks` found in them.
        shots: The indices of those to draw.
        component: The one that was picked; by default as in `first_breaks`.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = fw.plot.first_breaks(line, picks, shots=[0, 4])
    """
    check_kind(records, Records, "Records, as read_records gives them", SurveyError)
    picks = checked(picks)
    component = chosen_component(records, component)
    recorded = [k for k, spread in enumerate(records.receivers) if component in spread]
    if shots is None:
        recorded = [k for k in recorded if len(records.receivers[k][component]) > 1] or recorded
        places = np.linspace(0, len(recorded) - 1, _SHOTS).round().astype(int)
        shots = [recorded[place] for place in np.unique(places)]
    shown = records.select(shots)
    if not len(shown) or any(component not in spread for spread in shown.receivers):
        raise OptionError(f"Choose shots that recorded {component!r}.")
    if picks.sources.shape[1] != records.sources.shape[1]:
        raise SurveyError("The picks and the records differ in their number of dimensions.")
    columns = min(len(shown) + 1, 3)
    rows = len(shown) // columns + 1
    figure = plt.figure(figsize=(4.6 * columns, 3.8 * rows), layout="constrained")
    for index in range(len(shown)):
        _draw_gather(figure.add_subplot(rows, columns, index + 1), shown, index, component, picks)
    panel = figure.add_subplot(rows, columns, len(shown) + 1)
    draw_times(panel, picks)
    panel.invert_yaxis()
    panel.set_title(repr(picks)[1:-1])
    return figure


def tomogram(result: Tomogram, *, y: float | None = None) -> Figure:
    """The model, faded where no ray runs; its coverage; the fit; and each pick's residual.

    Args:
        result: What `tomography` found.
        y: Where a 3D model is cut, in metres. The default is its middle.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = fw.plot.tomogram(fw.tomography(picks))
    """
    check_kind(result, Tomogram, "what fw.tomography gives")
    section = section_of(result.model, y)
    x, *_, z = result.model.coordinates
    figure, axes = section.panels(*((1, 2) if np.ptp(z) > np.ptp(x) else (2, 1)), extra=3.4)
    figure.set_figwidth(max(figure.get_figwidth(), 9))
    speeds, rays = axes.flat
    # Gaps of a few cells between rays are bridged by the smoothing.
    covered = binary_closing(
        np.pad((result.coverage > 0) | result.model.air, 3, "edge"), iterations=3
    )
    covered = covered[(slice(3, -3),) * result.model.ndim]
    known = result.model["vp"][result.coverage > 0]
    wide = known.max() > 4 * known.min()
    norm = (LogNorm if wide else Normalize)(known.min(), known.max())
    image = section.draw(speeds, result.model["vp"], "speed (m/s)", cmap="turbo", norm=norm)
    image.set_alpha(np.where(section.shown(covered).T, 1.0, 0.3))
    if wide:
        plain = LogFormatter(minor_thresholds=(3, 0.5))
        image.colorbar.ax.yaxis.set(major_formatter=plain, minor_formatter=plain)
    figure.suptitle(repr(result)[1:-1])
    lengths = np.where(result.coverage > 0, result.coverage, np.nan)
    norm = LogNorm(*np.nanpercentile(lengths, [2, 100]))
    section.draw(rays, lengths, "rays in a cell (m)", cmap="Greys", norm=norm)
    for panel in (speeds, rays):
        x, z = result.picks.points[:, [0, -1]].T / section.scale
        panel.plot(x, z, ".", color="black", markersize=2, clip_on=False)
    fit, residuals = figure.subfigs[1].subplots(1, 2)
    draw_times(fit, result.picks, result.times)
    fit.set_title("picked (dots) and modelled (lines)")
    _draw_residuals(residuals, result)
    return figure


def time_fit(picks: Picks, modelled: Mapping[str, NDArray]) -> Figure:
    """Picks with the last of some times by title, beside the residuals of all by offset."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    *_, last = modelled
    draw_times(left, picks, modelled[last])
    left.set_title(f"picked (dots) and in the {last} (lines)", size="medium")
    worst = max(np.abs(picks.times - times).max() for times in modelled.values())
    scale, unit = style.scaled_unit(worst / 2 or 1.0, "s")
    for title, times in modelled.items():
        colour = style.FITTED if title == last else "0.7"
        right.plot(picks.offsets, (picks.times - times) / scale, ".", c=colour, ms=3, label=title)
    right.axhline(0, color="black", linewidth=0.6)
    right.set(xlabel="offset (m)", ylabel=f"picked - modelled ({unit})")
    right.legend(frameon=False)
    return figure


def draw_times(axes: Axes, picks: Picks, modelled: NDArray | None = None) -> None:
    """Each shot's times in its own colour: along the receivers' line, or else against offset."""
    scale, unit = style.scaled_unit(np.abs(picks.times).max(), "s")
    along, label = _along(picks.receivers, "receiver") or (picks.offsets, "offset (m)")
    shots = np.unique(picks.sources, axis=0, return_inverse=True)[1].ravel()
    for shot in range(shots.max() + 1):
        rows = np.flatnonzero(shots == shot)
        rows = rows[np.argsort(along[rows])]
        colour = f"C{shot % 10}"
        axes.plot(along[rows], picks.times[rows] / scale, ".", color=colour, markersize=3)
        line = picks.times if modelled is None else modelled
        axes.plot(along[rows], line[rows] / scale, color=colour, linewidth=0.6)
    axes.set(xlabel=label, ylabel=f"time ({unit})")


def _along(positions: NDArray, name: str) -> tuple[NDArray, str] | None:
    """The coordinate along which some stations lie, and its label; None if they cover an area."""
    sizes = np.ptp(positions, axis=0)
    if np.sort(sizes)[-2] > 0.3 * sizes.max():
        return None
    axis = int(sizes.argmax())
    return positions[:, axis], f"{name} {('xz' if len(sizes) == 2 else 'xyz')[axis]} (m)"


def _draw_gather(axes: Axes, records: Records, shot: int, component: str, picks: Picks) -> None:
    receivers = records.receivers[shot][component]
    own, rows = _picks_of(picks, records.sources[shot], receivers)
    places, label = _along(receivers, "receiver") or (np.arange(len(receivers)), "receiver")
    if len(np.unique(places)) < max(len(places), 2):
        places, label = np.arange(len(receivers)), "receiver"
    times = records.dt * np.arange(records.nt) - picks.time_zero.get(records.names[shot], 0.0)
    latest = (own.times if len(rows) else picks.times).max()
    shown = (times > -0.05 * latest) & (times < 1.5 * latest)
    shown |= shown.sum() < 2
    scale, unit = style.scaled_unit(latest, "s")
    traces = np.array(records[shot][component][:, shown], float)
    traces -= np.median(traces, axis=1, keepdims=True)
    ends = np.full(len(traces), np.inf)
    ends[rows] = own.times + 0.3 * latest
    early = np.abs(traces * (times[shown] < ends[:, None])).max(axis=1, keepdims=True)
    traces = np.clip(3 * traces / np.where(early > 0, early, 1), -1, 1)
    times = times[shown] / scale
    if len(traces) > _WIGGLES:
        order = np.argsort(places)
        axes.pcolormesh(places[order], times, traces[order].T, cmap="gray", rasterized=True)
    else:
        width = 0.6 * min(station_interval(places[:, None]), np.ptp(places) + 1)
        axes.plot(places + width * traces.T, times, color="black", linewidth=0.5)
    errors = None if own.errors is None else own.errors / scale
    axes.errorbar(places[rows], own.times / scale, errors, fmt="_", color="red", elinewidth=0.8)
    axes.set(xlabel=label, ylabel=f"time ({unit})", ylim=(times[-1], times[0]))
    axes.set_title(f"{records.names[shot]}: {len(rows)} of {len(traces)}", parse_math=False)


def _picks_of(picks: Picks, source: NDArray, receivers: NDArray) -> tuple[Picks, NDArray]:
    """A shot's picks, and the row of each. A file may have heights that the records lack."""
    axes = slice(None) if receivers[:, -1].any() or source[-1] else slice(-1)
    near = 0.3 * min(station_interval(receivers), np.linalg.norm(receivers - source, axis=1).max())
    gaps, rows = KDTree(receivers[:, axes]).query(picks.receivers[:, axes])
    apart = np.linalg.norm((picks.sources - source)[:, axes], axis=1)
    own = (gaps <= near) & (apart <= min(near, apart.min()))
    return picks.select(own), rows[own]


def _draw_residuals(axes: Axes, result: Tomogram) -> None:
    """By source and receiver, where a bad shot or station shows as a stripe."""
    picks = result.picks
    scale, unit = style.scaled_unit(np.abs(picks.times).max(), "s")
    residuals = (picks.times - result.times) / scale
    x, x_label = _along(picks.receivers, "receiver") or (picks.offsets, "offset (m)")
    numbers = np.unique(picks.sources, axis=0, return_inverse=True)[1].ravel()
    y, y_label = _along(picks.sources, "source") or (numbers, "shot")
    dots = axes.scatter(x, y, 12, residuals, marker="s", **style.symmetric(residuals, 98))
    axes.plot(x[result.outliers], y[result.outliers], "x", color="black", markersize=4)
    axes.set(xlabel=x_label, ylabel=y_label, title="residuals, with outliers crossed")
    axes.figure.colorbar(dots, ax=axes, label=f"picked - modelled ({unit})")
