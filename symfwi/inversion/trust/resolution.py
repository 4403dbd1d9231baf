"""How the data blur a model, from the Hessian's responses to white noise.

A column of the Gauss-Newton Hessian H is the image that a small spike in the model would get: its
point-spread function. Here H is balanced by its diagonal, so that sizes and units drop out. Its
response to white noise has the correlation of those functions (Fichtner and van Leeuwen, 2015), from
which `widths.py` takes the resolution lengths.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array, is_count, ratio
from symfwi.data.model import Model
from symfwi.data.survey import Survey
from symfwi.data.units import with_unit
from symfwi.errors import ModelError, OptionError, SurveyError, check_choice
from symfwi.inversion.problem.bands import Corners
from symfwi.inversion.problem.bounds import Mask
from symfwi.inversion.problem.weights import Mute, Weights
from symfwi.inversion.trust.probing import Arrays, Probing, counted
from symfwi.inversion.trust.widths import Mean, widths
from symfwi.modeling.solver import Solver

PROBES = 24
# The independent draws in each local mean that give a length a standard error of 4 %, and the
# largest standard deviation of that mean's window, in typical widths.
_DRAWS = 900
_ERROR = 0.04
_WIDEST = 2.0
# A width at half height is so many standard deviations.
_FULL_WIDTH = math.sqrt(8 * math.log(2))
# The draws of white data for the diagonal, and the most gradients that they may take. It is smoothed
# over so many of the shortest wavelengths, divided by the draws.
_DIAGONAL_DRAWS = 24
_DIAGONAL_PASSES = 4
_DIAGONAL_WIDTH = 1.0
# Below this share of the diagonal's largest entry, no wave has come by.
_DARK = 1e-10
# A cell with this sensitivity is well lit.
_WELL_LIT = 0.1
# The spikes of the picture lie so many typical lengths apart.
_APART = 4


@dataclass(frozen=True, repr=False)
class Resolution:
    """How a survey blurs small changes of a model, and mixes its parameters up.

    Attributes:
        model: The model that it holds for.
        lengths: By parameter, the width of the point-spread function at half its height in metres,
            indexed (axis, *cell). A cell that is fixed or dark has the model's whole length.
        leakage: `leakage[a][b]` is the fraction of the power in the image of b that comes from a,
            in each cell. It is 0 if the data tell the two apart, and about 1/2 if they cannot.
        illumination: By parameter, the smoothed diagonal of the Hessian, by which it is balanced.
        spikes: By parameter, the cells of some spikes that lie far apart.
        spreads: By parameter, the balanced response to all of those: their point-spread functions.
        window: The standard deviation of the Gaussian over which `lengths` and `leakage` are means,
            in metres along each axis. More probes make it narrower.
        error: The rough standard error of `lengths`, as a fraction of them.
    """

    model: Model
    lengths: dict[str, NDArray]
    leakage: dict[str, dict[str, NDArray]]
    illumination: dict[str, NDArray]
    spikes: dict[str, NDArray]
    spreads: dict[str, NDArray]
    window: tuple[float, ...]
    error: float
    _probing: Probing

    def point_spread(self, position: ArrayLike, parameter: str | None = None) -> Arrays:
        """The Hessian's column for one cell, by parameter. It costs one more probe.

        Args:
            position: The coordinates of the cell, in metres.
            parameter: The one that has a unit spike there; by default the first.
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
        return {1: "x", 2: "xz", 3: "xyz"}[self.model.ndim]

    def sensitivity(self, parameter: str) -> NDArray:
        """How strongly a relative change of each cell shows in the data, against the best lit."""
        values = np.abs(self.model[parameter])
        light = self.illumination[parameter]
        size = np.sqrt(light) * (values if values[light > 0].all() else 1.0)
        return np.minimum(size / np.quantile(size[light > 0], 0.99), 1)

    def summary(self) -> list[str]:
        """The median figures where each parameter is well lit, in sentences."""
        sentences = []
        for name, lengths in self.lengths.items():
            lit = self.sensitivity(name) > _WELL_LIT
            typical = (with_unit(np.median(array[lit]), "m") for array in lengths)
            sizes = " and ".join(f"{size} along {axis}" for size, axis in zip(typical, self.axes))
            leaks = [
                f"{np.median(into[name][lit]):.0%} from {other}"
                for other, into in self.leakage.items()
                if other != name
            ]
            leakage = f" Of its image, leakage brings {' and '.join(leaks)}." if leaks else ""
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
        probes: The Hessian products, which the parameters share. Each costs two gradients.
        seed: Chooses the probes.
        progress: Whether to show progress on a terminal.
    """
    options = {"mask": mask, "weights": weights, "mutes": mutes, "seed": seed}
    probing = Probing.of(solver, model, survey, None, band, parameters=parameters, **options)
    return resolution_of(probing, probes, seed, progress)


def resolution_of(probing: Probing, probes: int, seed: int, progress: bool) -> Resolution:
    """`resolution` for shots that are set up. It takes one probe for each parameter at least."""
    model = probing.model
    if not is_count(probes):
        raise OptionError(f"probes={probes!r} must be a whole number, 1 or more.")
    if model.cells.mesh is not None:
        raise ModelError("Resolution lengths need a regular grid. Give DG a gridded Model.")
    random = np.random.default_rng(seed)
    illumination = _diagonal(probing, random)
    gains = {name: ratio(1.0, np.sqrt(diagonal)) for name, diagonal in illumination.items()}

    def balanced(change: Arrays) -> Arrays:
        response = probing.hessian({name: gains[name] * array for name, array in change.items()})
        return {name: gain * response[name] for name, gain in gains.items()}

    each = max((probes - 1) // len(gains), 1)
    turns = _turns(model.shape, each)
    # By the parameter that is probed: its own responses, and the power of each parameter's.
    own: dict[str, list[NDArray]] = {name: [] for name in gains}
    powers = {name: {other: np.zeros(model.shape) for other in gains} for name in gains}
    for turn, name in counted(list(itertools.product(range(each), gains)), "Resolution", progress):
        response = balanced({name: random.choice([-1.0, 1.0], model.shape) * (turns == turn)})
        own[name].append(response[name])
        for other, power in powers[name].items():
            power += response[other] ** 2

    def widths_of(name: str, mean: Mean) -> NDArray:
        return widths(np.array(own[name]), gains[name] > 0, mean)

    # These count in cells.
    typical = np.mean([widths_of(name, np.mean) for name in gains], axis=0)
    needed = (_DRAWS / each) ** (1 / model.ndim) / (math.sqrt(2) * _FULL_WIDTH)
    reach = float(np.clip(needed, 1 / _FULL_WIDTH, _WIDEST))
    local = partial(model.cells.neighbourhood.blur, width=reach * typical)

    spikes = _spikes(gains, _APART * typical)
    return Resolution(
        model=model,
        lengths={a: _in_metres(model, widths_of(a, local), gains[a] > 0) for a in gains},
        leakage={a: {b: _leakage(powers, a, b, local) for b in gains if b != a} for a in gains},
        illumination={name: probing.dt * diagonal for name, diagonal in illumination.items()},
        spikes=spikes,
        spreads=balanced({name: 1.0 * cells for name, cells in spikes.items()}),
        window=tuple((reach * typical * model.spacing).tolist()),
        error=_ERROR * (needed / reach) ** (model.ndim / 2),
        _probing=probing,
    )


def _turns(shape: tuple[int, ...], count: int) -> NDArray:
    """The probe in which each cell has its random sign, such that those of one lie far apart.

    Their responses then overlap less than those of white noise, and add up to the same mean.
    """
    base = max(round(count ** (1 / len(shape))), 1)
    return sum(base**axis * index for axis, index in enumerate(np.indices(shape))) % count


def _diagonal(probing: Probing, random: np.random.Generator) -> Arrays:
    """That of AᵀA, which is the mean square of Aᵀ times white noise. It is zero where dark."""
    model = probing.model
    near = model.cells.neighbourhood
    passes = min(math.ceil(_DIAGONAL_DRAWS / len(probing.groups)), _DIAGONAL_PASSES)
    squares = {name: np.zeros(model.shape) for name, free in probing.free.items() if free.ndim}
    if not squares:
        raise ModelError("Resolution lengths need a parameter that is an array, not one number.")
    for first_seed in random.integers(2**62, size=passes).tolist():
        for gradient in probing.transposed(first_seed.__add__):
            for name, total in squares.items():
                total += gradient[name] ** 2 / passes

    draws = passes * len(probing.groups)
    width = np.maximum(_DIAGONAL_WIDTH * probing.shortest / draws / np.array(model.spacing), 1)
    diagonals = {}
    for name, total in squares.items():
        lit = total > _DARK * total.max()
        if lit.any():
            # An edge cell acts for the absorbing layer behind it too.
            edges = near.edge_factors(np.sqrt(total)) ** 2
            # The diagonal falls by powers of ten within a few cells, so its logarithm is smoothed.
            logarithm = np.log(np.where(lit, total / edges, 1.0))
            smooth = (
                lit
                * edges
                * np.exp(ratio(near.blur(logarithm, width), near.blur(1.0 * lit, width)))
            )
            diagonals[name] = smooth * np.mean(total[lit] / smooth[lit])
    if not diagonals:
        raise SurveyError("No wave reaches a receiver, so nothing is resolved. Record for longer.")
    return diagonals


def _in_metres(model: Model, in_cells: NDArray, lit: NDArray) -> NDArray:
    by_axis = zip(in_cells, model.shape, model.spacing)
    return np.array([spacing * np.where(lit, width, count) for width, count, spacing in by_axis])


def _leakage(powers: dict[str, Arrays], a: str, b: str, mean: Mean) -> NDArray:
    """|H_ba|² / Σ_c |H_bc|², where |H| is the norm of a cell's row of a block."""
    into_b = {probed: mean(by_parameter[b]) for probed, by_parameter in powers.items()}
    return ratio(into_b[a], np.sum(list(into_b.values()), axis=0))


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
