"""Figures of a model's resolution and uncertainty."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from symfwi.data.arrays import ratio
from symfwi.errors import check_choice, check_kind
from symfwi.inversion.trust.resolution import Resolution
from symfwi.inversion.trust.uncertainty import Posterior
from symfwi.plot import style
from symfwi.plot.sections import Section, section_of
from symfwi.plot.trust import fitting_norm, plain_ticks, speeds_first

# A cell starts to fade when its sensitivity falls below this fraction of the best lit ones', and is
# palest at the second.
_BRIGHT, _DIM = 1e-2, 1e-3
_FAINTEST = 0.15


def resolution(
    found: Resolution, parameter: str | None = None, *, y: float | None = None
) -> Figure:
    """One parameter's point-spread functions, resolution lengths and leakage.

    Colours fade where the waves hardly reach. The default parameter is the first speed.

    Args:
        found: What `resolution` found.
        parameter: The name of the one to draw.
        y: Where a 3D model is cut, in metres. The default is its middle.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = fw.plot.resolution(fw.resolution(solver, model, survey, probes=8))
    """
    check_kind(found, Resolution, "what symfwi.resolution returns")
    name = _chosen(parameter, list(found.lengths))
    model = found.model
    section = section_of(model, y)
    count = 1 + model.ndim + len(found.leakage[name])
    columns = 1 if count < 4 else 2
    figure, grid = section.panels(-(-count // columns), columns)
    for spare in grid.ravel()[count:]:
        spare.remove()
    panels = iter(grid.ravel())

    axes = next(panels)
    spreads = found.spreads[name] / (np.abs(found.spreads[name]).max() or 1.0)
    section.draw(axes, spreads, "response", **style.symmetric(section.shown(spreads), 99.8))
    axes.set_title(f"point-spread functions in {name}")
    if model.ndim == 2:
        for probed, cells in found.spikes.items():
            x, z = (
                model.coordinates[k][at] / section.scale for k, at in enumerate(cells.nonzero())
            )
            axes.plot(x, z, "+" if probed == name else ".", color="black", markersize=4)

    opacity = _opacity(found.sensitivity(name))
    for axis, lengths in zip(found.axes, found.lengths[name] / section.scale):
        axes = next(panels)
        artist = _draw_sizes(section, axes, lengths, f"length ({section.unit})", opacity > 0.5)
        section.fade(artist, opacity)
        axes.set_title(f"resolution length of {name} along {axis}")
    for other, leakage in found.leakage[name].items():
        axes = next(panels)
        artist = section.draw(axes, 100 * leakage, "%", cmap="magma_r", vmin=0, vmax=100)
        section.fade(artist, opacity)
        axes.set_title(f"leakage between {name} and {other}")
    for lowest in grid.ravel()[count - columns : count]:
        lowest.set_xlabel(f"x ({section.unit})")
        lowest.tick_params(labelbottom=True)
    return figure


def uncertainty(
    posterior: Posterior, parameter: str | None = None, *, y: float | None = None
) -> Figure:
    """One parameter's standard deviation, its fraction of the prior's, and two samples.

    The default parameter is the first speed.

    Args:
        posterior: What `uncertainty` found.
        parameter: The name of the one to draw.
        y: Where a 3D model is cut, in metres. The default is its middle.

    Returns:
        A Matplotlib figure.

    Example:
        >>> posterior = fw.uncertainty(solver, true, survey, observed, {"vp": 50}, 100, noise=0.01)
        >>> figure = fw.plot.uncertainty(posterior)
    """
    check_kind(posterior, Posterior, "what symfwi.uncertainty returns")
    name = _chosen(parameter, list(posterior.std))
    model = posterior.model
    section = section_of(model, y)
    unit, label = style.field_unit(name, model)
    figure, ((deviation, left), samples) = section.panels(2, 2)

    std, prior = posterior.std[name], posterior.prior_std[name]
    _draw_sizes(section, deviation, std / unit, label, prior > 0)
    bound = "" if posterior.converged else ", at most"
    deviation.set_title(f"standard deviation of {name}{bound}")
    fraction = 100 * ratio(std, prior)
    section.draw(left, fraction, "%", cmap="cividis_r", vmin=0, vmax=100)
    left.set_title("what is left of the prior's")

    changes = [(sample[name] - model[name]) / unit for sample in posterior.sample(2, seed=0)]
    colours = style.symmetric(np.array(changes), 99)
    for axes, change in zip(samples, changes):
        section.draw(axes, change, f"Δ{label}", **colours)
        axes.set_title("a change that the data would allow")
    return figure


def _chosen(parameter: str | None, names: list[str]) -> str:
    name = speeds_first(names)[0] if parameter is None else parameter
    check_choice("parameter", name, names)
    return name


def _opacity(sensitivity: NDArray) -> NDArray:
    with np.errstate(divide="ignore"):
        return np.clip(np.log(sensitivity / _DIM) / np.log(_BRIGHT / _DIM), _FAINTEST, 1)


def _draw_sizes(section: Section, axes: Axes, sizes: NDArray, label: str, seen: NDArray) -> Any:
    """Draw positive values, dark where large, in colours that suit the cells that are `seen`."""
    artist = section.draw(axes, sizes, label, cmap="viridis_r", norm=fitting_norm(sizes[seen]))
    if section.model.ndim > 1:
        plain_ticks(artist)
    return artist
