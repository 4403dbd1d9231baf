"""A model for any built-in system, from the records alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import is_positive
from symfwi.data.model import Model
from symfwi.errors import ModelError, OptionError, SurveyError, check_kind, choices
from symfwi.io.picks.picks import Picks
from symfwi.io.shots.records import Records
from symfwi.io.wording import report, span
from symfwi.modeling.solver import Solver
from symfwi.starting.properties.estimates import Estimates, rules
from symfwi.starting.properties.site import Site
from symfwi.starting.surface_waves.curve import DispersionCurve
from symfwi.symbolic.system import System

# The cells in the slowest wave's length at the records' dominant frequency. That is five or six
# at the top of a Ricker wavelet's band.
_CELLS = 16
_MOST_CELLS = 5e7


class StartingModel(Model):
    """A `Model` that knows where its values came from.

    Attributes:
        origins: A sentence for each parameter.
        below_water: Which cells are not water, as `invert` takes them for its `mask`.
        picks: The first breaks. Their `time_zero` has any trigger errors that were found.
        tomogram: What `tomography` made of them, or None if nothing needed it.
        profiles: What `invert_dispersion` found along the line, if the system has a vs.
    """

    def __init__(self, estimates: Estimates, names: list[str]) -> None:
        grid, site = estimates.grid, estimates.site
        values = {name: estimates[name].value for name in names}
        super().__init__(
            values, grid.spacing, grid.origin, shape=grid.shape, elevation=grid.elevation
        )
        self.origins = {name: estimates[name].origin for name in names}
        dry = np.ones(grid.shape, bool)
        self.below_water = dry if site.water is None else site.water.below_floor(grid) > 0
        self.picks = site.picks
        self.tomogram = vars(site).get("tomogram")
        self.profiles = vars(site).get("profiles", [])

    def describe(self) -> str:
        """The range and the origin of each parameter, in words.

        Returns:
            A line for each parameter.
        """
        facts = []
        for name, origin in self.origins.items():
            values = np.broadcast_to(self[name], self.shape)[~self.air]
            ends = [float(f"{end:.3g}") for end in (values.min(), values.max())]
            facts.append(f"{name}, {span(np.array(ends))}: {origin}")
        return report(repr(self)[1:-1], facts)


def starting_model(
    records: Records,
    system: System,
    *,
    picks: Picks | None = None,
    curves: DispersionCurve | Sequence[DispersionCurve] = (),
    water_depth: ArrayLike | None = None,
    values: Mapping[str, ArrayLike | Callable[[NDArray], ArrayLike]] | None = None,
    spacing: float | None = None,
    like: Model | None = None,
) -> StartingModel:
    """A smooth model to start an inversion from, with every parameter of a system.

    vp or the permittivity comes from the tomography of the first breaks, vs from the dispersion of
    the surface waves, the density from a relation, and Q or the conductivity from the decay with
    offset. `describe()` of the result says what was measured, and what had to be assumed.

    Args:
        records: The shots, unmuted and at their true positions. At sea, z = 0 is the surface.
        system: The physics that will be inverted.
        picks: First breaks of your own, in place of those of `first_breaks`.
        curves: One dispersion curve, or several along a land line, in place of `dispersion`'s.
        water_depth: In metres, or as rows of x and depth; 0 on land. By default the first breaks
            tell whether there is water, and the reflection of its floor how deep it is.
        values: What you know, by parameter: a number, an array on the grid of `like`, or a function
            of the first arrivals' speed, as in `{"rho": 1800, "vs": lambda vp: vp / 1.8}`.
        spacing: The size of a cell, in metres. The default resolves the records' band.
        like: A model whose grid and topography the result shall have.

    Returns:
        A `StartingModel`, in SI units.

    Example:
        >>> start = fw.starting_model(line, fw.equations.acoustic(), picks=picks)
        >>> list(start.origins), "vp" in start.describe()
        (['vp'], True)
    """
    check_kind(records, Records, "Records, as read_records gives them", SurveyError)
    check_kind(system, System, "a System, such as equations.elastic()")
    names = list(system.parameters)
    given = dict(values or {})
    _check_parameters(names, given)
    _check_grid(records, system, spacing, like)
    site = Site(records, picks, _listed(curves), water_depth)
    solver = Solver(system)

    def on(grid: Model) -> StartingModel:
        return StartingModel(Estimates(site, grid, names, given), names)

    if like is None:
        if spacing is None:
            slowest, _ = solver.wave_speeds(on(site.grid(None)))
            spacing = _rounded_down(slowest / (_CELLS * site.frequency))
        _check_size(site.grid(None), spacing)
        like = site.grid(spacing)
    start = on(like)
    # This refuses given values that are unphysical beside the others.
    solver.wave_speeds(start)
    return start


def _listed(curves: DispersionCurve | Sequence[DispersionCurve]) -> list[DispersionCurve]:
    listed = list(curves) if isinstance(curves, Sequence) else [curves]
    for curve in listed:
        check_kind(curve, DispersionCurve, "curves as dispersion or DispersionCurve.read give them")
    if len({curve.position for curve in listed}) < len(listed):
        raise OptionError("Two of the curves share a position. Give each its own, or keep one.")
    return listed


def _check_parameters(names: list[str], given: Mapping[str, Any]) -> None:
    for name in given:
        if name not in names:
            raise OptionError(
                f"values names {name!r}, which the system lacks. {choices(name, names)}"
            )
    unknown = [name for name in names if name not in given and name not in rules(names)]
    if unknown:
        raise ModelError(
            f"The records do not settle {', '.join(unknown)}. Give each in values=, as a number or "
            f"as a function of the first arrivals' speed: values={{{unknown[0]!r}: lambda speed: "
            "speed}."
        )


def _check_grid(
    records: Records, system: System, spacing: float | None, like: Model | None
) -> None:
    ndim = records.sources.shape[1]
    if system.ndim != ndim or ndim == 1:
        raise SurveyError(
            f"The system is in {system.ndim}D and the records are in {ndim}D. Both must be in 2D "
            "or in 3D: see ndim= of the equations and of read_records."
        )
    if not (spacing is None or (is_positive(spacing) and like is None)):
        raise OptionError(f"spacing={spacing!r} must be a length in metres, and without like=.")
    if like is not None and not (
        isinstance(like, Model) and like.ndim == ndim and like.cells.mesh is None
    ):
        raise ModelError(f"like= must be a Model on a {ndim}D grid.")


def _check_size(grid: Model, spacing: float) -> None:
    count = math.prod(size * step / spacing for size, step in zip(grid.shape, grid.spacing))
    if count > _MOST_CELLS:
        raise ModelError(
            f"Cells of {spacing:g} m would make a grid of {count:.2g}. Give a larger spacing=, and "
            "invert the low frequencies alone; or give the grid as like=."
        )


def _rounded_down(length: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return float(f"{unit * math.floor(length / unit):.2g}")
