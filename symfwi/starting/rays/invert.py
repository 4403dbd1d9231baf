"""The smoothest model that fits picks to their errors."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import is_positive
from symfwi.data.model import Model
from symfwi.errors import OptionError, PickWarning, SurveyError
from symfwi.inversion.optimizers.newton import GaussNewton
from symfwi.inversion.optimizers.protocol import Search
from symfwi.io.picks.picks import Picks, checked
from symfwi.io.wording import report
from symfwi.starting.rays.layout import Layout
from symfwi.starting.rays.noise import expected_chi2, pick_errors
from symfwi.starting.rays.objective import PickMisfit, Roughness, depths_below_ground
from symfwi.starting.rays.tracing import check_inside, slowness_of
from symfwi.starting.rays.trend import speed_across, speed_with_depth

# Ground is layered: under a surface line, features are taken to be this much longer than thick.
_FLATNESS = 3.0
_MOST_ITERATIONS = 25
# The fit has stalled when two iterations together gain less than this fraction of χ².
_STALL = 0.05
# A χ² above this, or a greater share of outliers, is worth a warning.
_POOR_FIT = 9.0
_MANY_OUTLIERS = 0.25


@dataclass(frozen=True, eq=False)
class Tomogram:
    """What `tomography` found.

    Attributes:
        model: The wave's speed as "vp", in m/s, whatever kind of wave was picked.
        coverage: The length of the rays in each cell, in metres. Where it is zero, the model comes
            from the starting model and the smoothing alone.
        start: The model that the iterations began with.
        picks: The picks that were given.
        times: Their modelled times, in seconds.
        errors: The errors that they were fitted to, in seconds.
        outliers: Which of them had next to no weight in the end.
        history: The χ² of the starting model and after each iteration.
    """

    model: Model
    coverage: NDArray
    start: Model
    picks: Picks
    times: NDArray
    errors: NDArray
    outliers: NDArray
    history: tuple[float, ...]

    @property
    def rms(self) -> float:
        """The root mean square of modelled minus picked times in seconds, with the outliers."""
        return float(np.sqrt(np.mean((self.times - self.picks.times) ** 2)))

    @property
    def chi2(self) -> float:
        """The mean square of the residuals over their errors, without the outliers."""
        return self.history[-1]

    def describe(self) -> str:
        """The model and its fit, in words.

        Returns:
            A few lines.
        """
        model = self.model
        rock = ~model.air
        known = model["vp"][self.coverage > 0]
        origin = "were stated" if self.picks.errors is not None else "come from their scatter"
        facts = [
            f"{' x '.join(map(str, model.shape))} cells of {model.spacing[0]:g} m, of which rays "
            f"cross {np.mean(self.coverage[rock] > 0):.0%}",
            f"speeds where they do: {known.min():.4g} to {known.max():.4g} m/s",
            f"the picks' errors {origin}: {np.median(self.errors):.2g} s in the median",
            f"χ² fell from {self.history[0]:.3g} in {len(self.history) - 1} iterations",
            f"outliers: {self.outliers.sum()}",
        ]
        return report(repr(self)[1:-1], facts)

    def __repr__(self) -> str:
        return f"<Tomogram of {len(self.times)} picks: RMS {self.rms:.3g} s, χ² {self.chi2:.3g}>"


def tomography(
    picks: Picks,
    *,
    spacing: float | None = None,
    depth: float | None = None,
    start: Model | None = None,
    mask: ArrayLike | None = None,
    chi2: float | None = None,
) -> Tomogram:
    """A smooth model whose first arrivals fit the picks to their errors.

    The grid, the topography and the starting model come from the picks. The smoothing is lowered
    with each Gauss-Newton step, until the fit is reached or stalls. Outliers lose their weight on
    the way.

    Args:
        picks: From a surface line, boreholes or a marine survey, in 2D or 3D. If they have no
            errors, their scatter from receiver to receiver gives one.
        spacing: The size of a cell, in metres. The default is about a third of the distance
            between stations.
        depth: How far the model reaches below the ground, in metres. The default is a third of the
            largest offset, or the deepest station in boreholes.
        start: A model with "vp" to start from. The result has its grid and its topography.
        mask: Which cells of `start` may change; False in a water layer, for example.
        chi2: The fit to stop at; a larger one gives a smoother model. The default is 1, or down to
            0.4 if the picks scatter much less than their stated errors.

    Returns:
        A `Tomogram`, with the velocity model in m/s.

    Example:
        >>> tomogram = fw.tomography(picks)
        >>> tomogram.rms < 0.004, "RMS" in tomogram.describe()
        (True, True)
    """
    picks = checked(picks)
    _check_options(start, mask, spacing=spacing, depth=depth, chi2=chi2)
    # A receiver on its source, or a time before the shot, says nothing about any speed.
    usable = (picks.offsets > 0) & (picks.times > 0)
    if usable.sum() < 3:
        raise SurveyError(
            f"Only {usable.sum()} picks have a positive time and offset, and tomography needs "
            "three or more. Check the picks' positions and their time zero."
        )
    layout = Layout(picks)
    if start is None:
        start = _first_model(picks.select(usable), layout, spacing, depth)
    else:
        start = start.replace(vp=1 / slowness_of(start, "vp"))
        check_inside(start, picks)
    errors = pick_errors(picks)
    chi2 = chi2 or expected_chi2(picks, errors)
    roughness = Roughness(start, layout.interval / 2, 1.0 if layout.crosshole else _FLATNESS)
    misfit = PickMisfit(start, _free_cells(start, mask), picks, errors, roughness)
    history = _relax(misfit, roughness, chi2)
    result = Tomogram(
        model=start.replace(vp=1 / misfit.slowness),
        coverage=start.cells.drain_air(misfit.lengths.sum(axis=0).reshape(start.shape)),
        start=start,
        picks=picks,
        times=picks.times + errors * misfit.residuals,
        errors=errors,
        outliers=np.abs(misfit.residuals) > misfit.limits,
        history=tuple(history),
    )
    _review(result, max(chi2, 1))
    return result


def _relax(misfit: PickMisfit, roughness: Roughness, target: float) -> list[float]:
    """Step towards an ever rougher model, and give the χ² of each.

    This is Occam's inversion (Constable, Parker and Constable, 1987), with a step for each weight.
    """
    history = [_chi2(misfit)]
    # At first the prior weighs as much as the picks, for the smoothest change that they ask for.
    point = misfit.at(misfit.vector)
    change = roughness.inverse(point.gradient)
    if history[-1] <= target or not change.any():
        return history
    misfit.weight = change @ misfit.curvature(point, change) / (change @ roughness(change))
    first_weight = misfit.weight
    precondition: Any = roughness.inverse
    search = Search(misfit, precondition, {}, np.random.default_rng(0))
    optimizer = GaussNewton(inner=60, tolerance=0.03)
    while history[-1] > target and len(history) <= _MOST_ITERATIONS:
        misfit.weight /= np.clip(2 * history[-1] / target, 2, 6)
        point = misfit.at(misfit.vector)
        better = optimizer.step(search, point)
        misfit.move((better or point).vector)
        misfit.adapt()
        history.append(_chi2(misfit))
        relaxed = len(history) > 3 and misfit.weight < 1e-3 * first_weight
        if relaxed and history[-1] > (1 - _STALL) * history[-3]:
            break
    return history


def _chi2(misfit: PickMisfit) -> float:
    return float(np.mean(misfit.residuals[np.abs(misfit.residuals) <= misfit.limits] ** 2))


def _first_model(picks: Picks, layout: Layout, spacing: float | None, depth: float | None) -> Model:
    grid = layout.grid(spacing, depth)
    if layout.crosshole:
        return grid.replace(
            vp=np.broadcast_to(speed_across(picks, grid.coordinates[-1]), grid.shape)
        )
    return grid.replace(vp=speed_with_depth(picks, depths_below_ground(grid)))


def _free_cells(start: Model, mask: ArrayLike | None) -> NDArray:
    free = np.asarray(True if mask is None else mask)
    if free.dtype != bool or free.shape not in ((), start.shape, start.shape[-1:]):
        raise OptionError(f"mask= must be True or False for each cell, in shape {start.shape}.")
    return start.cells.fill_air(np.broadcast_to(free, start.shape))


def _check_options(start: Model | None, mask: object, **numbers: float | None) -> None:
    for name, value in numbers.items():
        if value is not None and not is_positive(value):
            raise OptionError(f"{name}={value!r} must be a positive number.")
    if start is None and mask is not None:
        raise OptionError("mask= marks the cells of a starting model. Give start= too.")
    if start is not None and (numbers["spacing"] or numbers["depth"]):
        raise OptionError("start= brings its own grid. Leave out spacing= and depth=.")


def _review(result: Tomogram, target: float) -> None:
    if result.chi2 > _POOR_FIT * target or result.outliers.mean() > _MANY_OUTLIERS:
        warnings.warn(
            f"No smooth model fits these picks: χ² stays at {result.chi2:.3g}, beside "
            f"{result.outliers.sum()} outliers. Their errors may be too small, or their positions "
            "or time zero wrong. plot.tomogram shows where the residuals lie.",
            PickWarning,
            stacklevel=3,
        )
