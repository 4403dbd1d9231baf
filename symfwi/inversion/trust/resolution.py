"""How the data blur a model, from random probes of the Hessian.

A column of the Gauss-Newton Hessian H = AᵀA is the image that a spike in the model would get: its
point-spread function (Fichtner and van Leeuwen, 2015). For white noise n in the place of the data,
the image Aᵀn is a random field whose covariance is H. So its `correlations` give the point-spread
functions of all cells and parameters at once. Each group of shots makes such a field of its own,
and their covariances add up to H.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array, is_count, ratio
from symfwi.data.model import Model, axis_names
from symfwi.data.mute import Mute
from symfwi.data.survey import Survey
from symfwi.data.units import with_unit
from symfwi.errors import ModelError, OptionError, SurveyError, check_choice
from symfwi.inversion.problem.bands import Corners
from symfwi.inversion.problem.bounds import Mask
from symfwi.inversion.problem.weights import Weights
from symfwi.inversion.trust.correlations import Correlations
from symfwi.inversion.trust.probing import Arrays, Probing, counted
from symfwi.inversion.trust.window import Window
from symfwi.modeling.solver import Solver

PROBES = 24
# The standard error that the lengths should have, and the one that a single draw would leave.
_ERROR = 0.035
_ERROR_OF_ONE = 1.1
# They are means under a Gaussian, whose deviation lies within these multiples of the length.
# Per multiple and axis, that holds about so many independent draws.
_REACH = (0.25, 2.0)
_DRAWS_IN_REACH = 3.0
# A cell with this sensitivity is well lit.
_WELL_LIT = 0.1
# The spikes of the picture lie so many typical lengths apart.
_APART = 3


@dataclass(frozen=True, repr=False)
class Resolution:
    """How a survey blurs small changes of a model, and mixes its parameters up.

    Attributes:
        model: The model that it holds for.
        lengths: By parameter, the width of the point-spread function at half its height in metres,
            indexed (axis, *cell). A cell that is fixed or dark has the model's whole length.
        leakage: `leakage[a][b]` is the height of a spike of a in the image of b, in each cell. Both
            count against their own images, so it is 0 if the data tell them apart, and 1 if not.
        illumination: By parameter, the diagonal of the Hessian, by which it is balanced.
        spikes: By parameter, the cells of some spikes that lie far apart.
        spreads: By parameter, the balanced response to all of those: their point-spread functions.
        window: The standard deviation of the Gaussian over which `lengths` and `leakage` are means,
            in metres and indexed like `lengths`. More probes make it narrower.
        error: The rough standard error of `lengths`, as a fraction of them.

    Example:
        >>> found = fw.resolution(solver, model, survey, probes=8)
        >>> found.point_spread((200, 150))["vp"].shape, found.sensitivity("vp").shape
        ((40, 30), (40, 30))
        >>> print(*found.summary())
        Where it is well lit, vp is blurred over ...
    """

    model: Model
    lengths: dict[str, NDArray]
    leakage: dict[str, dict[str, NDArray]]
    illumination: dict[str, NDArray]
    spikes: dict[str, NDArray]
    spreads: dict[str, NDArray]
    window: NDArray
    error: float
    _probing: Probing

    def point_spread(self, position: ArrayLike, parameter: str | None = None) -> Arrays:
        """The Hessian's column for one cell, by parameter. It costs one more probe.

        Args:
            position: The coordinates of the cell, in metres.
            parameter: The one that has a unit spike there; by default the first.

        Returns:
            An array of the model's shape for each parameter.
        """
        name = next(iter(self.lengths)) if parameter is None else parameter
        check_choice("parameter", name, list(self.lengths))
        point = finite_array(position, "The position", SurveyError).reshape(1, -1)
        if point.size != self.model.ndim:
            raise SurveyError(f"The position needs {self.model.ndim} coordinates, in metres.")
        self.model.cells.check_inside(point, "The position")
        spike = np.zeros(self.model.shape)
        spike[self.model.cells.nearest(point)] = self._probing.dt
        return self._probing.hessian({name: spike})

    @property
    def axes(self) -> str:
        """The letter of each axis of `lengths`."""
        return axis_names(self.model.ndim)

    def sensitivity(self, parameter: str) -> NDArray:
        """How strongly a relative change of each cell shows in the data, against the best lit.

        Args:
            parameter: Its name.

        Returns:
            An array of the model's shape, from 0 to about 1.
        """
        values = np.abs(self.model[parameter])
        light = self.illumination[parameter]
        size = np.sqrt(light) * (values if values[light > 0].all() else 1.0)
        size = Window(np.array([w / (2 * h) for w, h in zip(self.window, self.model.spacing)]))(
            size
        )
        return (light > 0) * np.minimum(size / np.quantile(size[light > 0], 0.99), 1)

    def summary(self) -> list[str]:
        """The median figures where each parameter is well lit, in sentences.

        Returns:
            A list of sentences.
        """
        sentences = []
        for name, lengths in self.lengths.items():
            lit = self.sensitivity(name) > _WELL_LIT
            typical = (with_unit(np.median(array[lit]), "m") for array in lengths)
            sizes = " and ".join(f"{size} along {axis}" for size, axis in zip(typical, self.axes))
            leaks = [f"{np.median(a[lit]):.0%} into {b}" for b, a in self.leakage[name].items()]
            leakage = f" It leaks by {' and '.join(leaks)}." if leaks else ""
            sentences.append(f"Where it is well lit, {name} is blurred over {sizes}.{leakage}")
        return sentences

    def __repr__(self) -> str:
        return f"<Resolution of {', '.join(self.lengths)}>"

    def __str__(self) -> str:
        return "\n".join(self.summary())


def resolution(
    solver: Solver,
    model: Model,
    survey: Survey,
    *,
    parameters: Iterable[str] | None = None,
    band: Corners = None,
    mask: Mask | None = None,
    weights: Weights = None,
    mutes: Sequence[Mute] | Mute = (),
    probes: int = PROBES,
    seed: int = 0,
    progress: bool = True,
) -> Resolution:
    """Point-spread functions, resolution lengths and the leakage between parameters.

    It needs no data, so it also serves to plan a survey. It tells what one step of least squares
    can see; an inversion of clean data sharpens that further.

    Args:
        solver: The system and its discretisation.
        model: The model, on a regular grid.
        survey: The shots.
        parameters: Those to look at. The default is all that are arrays.
        band: The band that is fitted, as in a `Stage`.
        mask: True where the model may change.
        weights: As in `invert`.
        mutes: As in `invert`.
        probes: The work, in Hessian products of two gradients each.
        seed: Chooses the probes.
        progress: Whether to show progress on a terminal.

    Returns:
        A `Resolution`, with lengths in metres.

    Example:
        >>> fw.resolution(solver, model, survey, probes=8).lengths["vp"].shape
        (2, 40, 30)
    """
    options = {"mask": mask, "weights": weights, "mutes": mutes, "seed": seed}
    probing = Probing.of(solver, model, survey, None, band, parameters=parameters, **options)
    return resolution_of(probing, probes, seed, progress)


def resolution_of(probing: Probing, probes: int, seed: int, progress: bool) -> Resolution:
    """`resolution` for shots that are set up."""
    model = probing.model
    if not is_count(probes):
        raise OptionError(f"probes={probes!r} must be a whole number, 1 or more.")
    if model.cells.mesh is not None:
        raise ModelError("Resolution lengths need a regular grid. Give DG a gridded Model.")
    names = [name for name, free in probing.free.items() if free.ndim]
    if not names:
        raise ModelError("Resolution lengths need a parameter that is an array, not one number.")

    # One probe is left for the spikes.
    passes = max(2 * (probes - 1), 2)
    found = Correlations(names, model.shape)
    seeds = np.random.default_rng(seed).integers(2**62, size=passes).tolist()
    for first in counted(seeds, "Resolution", progress):
        for fields in probing.transposed(partial(operator.add, first)):
            found.add(fields)
    names = [name for name in names if found.lit(name).any()]
    if not names:
        raise SurveyError("No wave reaches a receiver, so nothing is resolved. Record for longer.")

    # Near a cell, a few of the groups outweigh the others.
    reach, error = _reach(passes * math.sqrt(len(probing.groups)), model.ndim)
    rough = _rough_widths(found, names, model)
    mean = Window(reach * rough)
    typical = np.median(rough.reshape(model.ndim, -1), axis=1)

    spacing = np.expand_dims(model.spacing, tuple(range(1, model.ndim + 1)))
    diagonal = {name: found.lit(name) * found.squares[name] / passes for name in names}
    gains = {name: ratio(1.0, np.sqrt(array)) for name, array in diagonal.items()}
    spikes = _spikes(gains, _APART * typical)
    responses = probing.hessian({name: gains[name] * spikes[name] for name in names})
    return Resolution(
        model=model,
        lengths={name: spacing * found.widths(name, mean) for name in names},
        leakage={a: {b: abs(found.between(a, b, mean)) for b in names if b != a} for a in names},
        illumination={name: probing.dt * array for name, array in diagonal.items()},
        spikes=spikes,
        spreads={name: gains[name] * responses[name] for name in names},
        window=reach * rough * spacing,
        error=error,
        _probing=probing,
    )


def _rough_widths(found: Correlations, names: list[str], model: Model) -> NDArray:
    """The parameters' geometric mean width in cells, smoothed over half of itself."""
    near = partial(model.cells.neighbourhood.blur, width=1)
    logarithms = np.mean([np.log(found.widths(name, near)) for name in names], axis=0)
    smooth = Window(np.exp(logarithms) / 2)
    return np.exp([smooth(along_axis) for along_axis in logarithms])


def _reach(draws: float, ndim: int) -> tuple[float, float]:
    """The narrowest mean that makes lengths exact enough, in those lengths, and their error."""
    needed = (_ERROR_OF_ONE / _ERROR) ** 2 / draws
    reach = float(np.clip(math.sqrt(max(needed ** (2 / ndim) - 1, 0)) / _DRAWS_IN_REACH, *_REACH))
    gained = (1 + (_DRAWS_IN_REACH * reach) ** 2) ** (ndim / 2)
    return reach, _ERROR_OF_ONE / math.sqrt(draws * gained)


def _spikes(gains: Arrays, apart: NDArray) -> Arrays:
    """A lattice of cells that lie about so far apart, which the parameters take in turn."""
    shape = next(iter(gains.values())).shape
    counts = np.maximum(np.rint(shape / apart).astype(int), 1)
    counts[0] = max(counts[0], len(gains))
    spikes = {name: np.zeros(shape, bool) for name in gains}
    for place in itertools.product(*map(range, counts)):
        name = list(gains)[sum(place) % len(gains)]
        cell = tuple(((np.array(place) + 0.5) * shape / counts).astype(int))
        spikes[name][cell] = gains[name][cell] > 0
    return spikes
