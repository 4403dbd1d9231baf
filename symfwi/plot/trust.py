"""Figures of a model as a geophysicist reads it: in the field's units, and faded where unknown."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.survey import Survey
from symfwi.inversion.appraisal.outcome import BLIND, CONSTRAINED
from symfwi.plot import style
from symfwi.plot.sections import Section, section_of

# What is left of the colours where the data are blind.
_FAINTEST = 0.15
# Values that span more than this factor get a logarithmic scale, lest soil be one colour.
_WIDE = 4
# The parameters that set the waves' speeds.
_SPEEDS = ("vp", "vs", "epsilon")
# The height of a figure of a tall section, in inches.
_TALL = 7.5


def faded_model(
    model: Model,
    name: str,
    survey: Survey,
    held_out: Collection[int],
    tolerance: NDArray | None = None,
) -> Figure:
    """One parameter with the stations. It fades where the data would tolerate a large change."""
    section = section_of(model)
    unit, label = style.field_unit(name, model)
    values = model[name] / unit
    opacity = np.ones(())
    if tolerance is not None:
        known = np.log(BLIND / tolerance) / np.log(BLIND / CONSTRAINED)
        opacity = np.clip(known, _FAINTEST, 1)
    figure, ((axes,),) = section.panels(1, 1)
    if section.is_tall:
        figure.set_size_inches(figure.get_size_inches() * _TALL / figure.get_figheight())
    norm = _norm(section.shown(values), section.shown(opacity))
    artist = section.draw(axes, values, label, cmap=style.SEQUENTIAL, norm=norm)
    section.fade(artist, opacity)
    if model.ndim > 1:
        _mark_stations(axes, section, survey, held_out)
        plain_ticks(artist)
    return figure


def fitting_norm(values: NDArray) -> Normalize:
    """Colours for all but the extremes of some values, on a logarithmic scale if they are wide."""
    low, high = np.percentile(values, [0.5, 99.5])
    return LogNorm(low, high) if 0 < _WIDE * low < high else Normalize(low, high)


def plain_ticks(artist: Any) -> None:
    """Label an image's colour bar with plain numbers, if it is logarithmic."""
    norm = artist.norm
    if isinstance(norm, LogNorm):
        ticks = (1, 2, 5) if np.log10(norm.vmax / norm.vmin) < 3 else (1,)  # type: ignore[operator]
        bar = artist.colorbar.ax.yaxis
        bar.set(major_locator=LogLocator(subs=ticks), minor_formatter=NullFormatter())
        bar.set_major_formatter("{x:g}")


def speeds_first(names: Iterable[str]) -> list[str]:
    """Parameters in the order in which a reader looks for them, and otherwise as given."""
    return sorted(names, key=lambda name: name not in _SPEEDS)


def _norm(values: NDArray, opacity: NDArray) -> Normalize:
    """Colours for the cells that are not faded out."""
    seen = np.ma.compressed(values[np.ma.filled(opacity > _FAINTEST, False)])
    return fitting_norm(seen if seen.size else np.ma.compressed(values))


def _mark_stations(axes: Axes, section: Section, survey: Survey, held_out: Collection[int]) -> None:
    spreads = {group: group.positions for shot in survey for group in shot.receivers}
    x, z = np.unique(np.vstack(list(spreads.values())), axis=0)[:, [0, -1]].T / section.scale
    dots: dict[str, Any] = {"markersize": 3, "markeredgewidth": 0.3, "markeredgecolor": "white"}
    axes.plot(x, z, "o", color="black", clip_on=False, label="receivers", **dots)
    stars: dict[str, Any] = {"markersize": 9, "markeredgewidth": 0.5, "markeredgecolor": "black"}
    for label, colour, held in (("fitted", "white", False), ("held-out", style.HELD_OUT, True)):
        centres = [shot.centre for k, shot in enumerate(survey) if (k in held_out) == held]
        if centres:
            x, z = np.array(centres)[:, [0, -1]].T / section.scale
            axes.plot(x, z, "*", color=colour, clip_on=False, label=f"{label} shots", **stars)
    is_wide = axes.get_data_ratio() < 0.9
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1.02),
        ncols=3 if is_wide else 1,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
    )
