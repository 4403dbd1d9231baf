"""The built-in penalties on the model. symfwi/priors.py says what a prior is."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_positive
from symfwi.data.model import Model
from symfwi.errors import OptionError, choices

Prior = Callable[[Model, Model], tuple[float, Mapping[str, NDArray]]]

# Total variation is rounded off below this change from cell to cell in units; and with
# weight="auto", below this change of the logarithm in a wavelength.
_ROUNDING = 1e-2
_ROUNDING_IN_A_WAVE = 0.05
# With weight="auto": the fraction of the misfit that a change by a factor of e costs, if it
# recurs in every wavelength.
_SHARE_OF_TIKHONOV = 0.5
_SHARE_OF_VARIATION = 0.5


@dataclass(frozen=True)
class Tikhonov:
    """`weight * mean(d**2)`, where d is the change from a reference, or its differences.

    d counts in tenths of the parameter's mean size in the reference.

    Attributes:
        weight: The fraction of the first misfit that d = 1 in every cell costs. With "auto", an
            inversion takes it from the data, and measures d as a logarithm and by the wavelength.
        order: 0 keeps the model near the reference; 1 and 2 keep the change flat and smooth.
        reference: The default is the inversion's starting model.
        parameters: The default is all.

    Example:
        >>> smooth = fw.priors.Tikhonov(weight="auto", order=2)
        >>> result = fw.invert(solver, model, survey, observed, priors=[smooth], iterations=2)
    """

    weight: float | Literal["auto"] = 0.1
    order: int = 1
    reference: Model | None = None
    parameters: Iterable[str] | None = None

    def __post_init__(self) -> None:
        _check_options(self)
        if self.order not in (0, 1, 2):
            raise OptionError(f"Tikhonov order={self.order!r} must be 0, 1 or 2.")

    def __call__(self, model: Model, start: Model) -> tuple[float, dict[str, NDArray]]:
        reference = self._reference(model, start)
        weight = _fixed_weight(self)
        neighbourhood = model.cells.neighbourhood
        value = 0.0
        gradient = {}
        for name in _names(self.parameters, model, reference):
            unit = _unit(reference, name)
            change = np.broadcast_to((model[name] - reference[name]) / unit, model.shape)
            roughened = neighbourhood.roughening(change, self.order)
            value += float(np.mean(change * roughened))
            slope = 2 * roughened / (unit * change.size)
            gradient[name] = weight * (slope if model[name].ndim else slope.sum())
        return weight * value, gradient

    def _reference(self, model: Model, start: Model) -> Model:
        reference = start if self.reference is None else self.reference
        if not isinstance(reference, Model) or reference.shape != model.shape:
            raise OptionError(f"The Tikhonov reference must be a Model of shape {model.shape}.")
        return reference

    def _of_change(self, change: NDArray, model: Model, cells: float) -> tuple[float, NDArray]:
        roughened = model.cells.neighbourhood.roughening(change, self.order)
        roughened = _SHARE_OF_TIKHONOV * cells ** (2 * self.order) * roughened
        return float(np.mean(change * roughened)), 2 * roughened / change.size


@dataclass(frozen=True)
class TotalVariation:
    """`weight * mean(|differences|)`, which favours blocks with sharp edges.

    The differences from cell to cell count in tenths of the parameter's mean size in the starting
    model.

    Attributes:
        weight: The fraction of the first misfit that a difference of 1 in every cell costs. With
            "auto", an inversion takes it from the data, and measures the change from the starting
            model as a logarithm and by the wavelength.
        parameters: The default is all.

    Example:
        >>> blocky = fw.priors.TotalVariation(weight="auto")
        >>> result = fw.invert(solver, model, survey, observed, priors=[blocky], iterations=2)
    """

    weight: float | Literal["auto"] = 0.3
    parameters: Iterable[str] | None = None

    def __post_init__(self) -> None:
        _check_options(self)

    def __call__(self, model: Model, start: Model) -> tuple[float, dict[str, NDArray]]:
        weight = _fixed_weight(self)
        neighbourhood = model.cells.neighbourhood
        value = 0.0
        gradient = {}
        for name in _names(self.parameters, model, start):
            if model[name].ndim:
                variation, gradient[name] = neighbourhood.total_variation(
                    model[name], _unit(start, name), _ROUNDING, weight
                )
                value += variation
        return weight * value, gradient

    def _reference(self, model: Model, start: Model) -> Model:
        return start

    def _of_change(self, change: NDArray, model: Model, cells: float) -> tuple[float, NDArray]:
        variation, slope = model.cells.neighbourhood.total_variation(
            change, 1 / cells, _ROUNDING_IN_A_WAVE, _SHARE_OF_VARIATION
        )
        return _SHARE_OF_VARIATION * variation, slope


def is_unweighted(prior: Prior) -> bool:
    """Whether a prior leaves its weight to the data."""
    return isinstance(prior, Tikhonov | TotalVariation) and prior.weight == "auto"


def with_fixed_weight(prior: Prior) -> Prior:
    """A prior with the weight that it has where there are no data."""
    if isinstance(prior, Tikhonov | TotalVariation) and prior.weight == "auto":
        return replace(prior, weight=_fixed_weight(prior))
    return prior


@dataclass(frozen=True)
class Proportional:
    """An unweighted prior P, for the objective  misfit · (1 + P)  (van den Berg and others, 1999).

    Its weight is thus the misfit that is left: it stays where noise or wrong physics remain, and
    fades where the data can be fitted. P takes the logarithm of each parameter over its reference,
    and counts lengths in wavelengths. So neither units, contrasts nor the spacing change it.
    """

    prior: Tikhonov | TotalVariation
    wavelength: float

    def __call__(self, model: Model, start: Model) -> tuple[float, dict[str, NDArray]]:
        reference = self.prior._reference(model, start)
        cells = self.wavelength / min(model.spacing)
        total = 0.0
        gradient = {}
        for name in _names(self.prior.parameters, model, reference):
            # asinh(m / small) is a logarithm that also takes zeros and negative values.
            small = _small(reference, name)
            change = np.arcsinh(model[name] / small) - np.arcsinh(reference[name] / small)
            value, slope = self.prior._of_change(np.broadcast_to(change, model.shape), model, cells)
            slope = slope / np.hypot(model[name], small)
            gradient[name] = slope if model[name].ndim else slope.sum()
            total += value
        return total, gradient


def _fixed_weight(prior: Tikhonov | TotalVariation) -> float:
    return float(type(prior).weight if prior.weight == "auto" else prior.weight)


def _check_options(prior: Tikhonov | TotalVariation) -> None:
    if not (is_positive(prior.weight) or prior.weight in (0, "auto")):
        raise OptionError(
            f"{type(prior).__name__} weight={prior.weight!r} must not be negative. Give a number, "
            "or 'auto'."
        )
    if prior.parameters is not None:
        names = [prior.parameters] if isinstance(prior.parameters, str) else prior.parameters
        object.__setattr__(prior, "parameters", tuple(names))


def _names(parameters: Iterable[str] | None, model: Model, other: Model) -> list[str]:
    known = [name for name in model if name in other]
    for name in parameters or ():
        if name not in known:
            raise OptionError(f"The prior's {name!r} is not a parameter. {choices(name, known)}")
    return known if parameters is None else list(parameters)


def _unit(model: Model, name: str) -> float:
    """A tenth of a parameter's mean size where it is not zero; one if it is zero everywhere."""
    sizes = np.abs(np.broadcast_to(model[name], model.shape)[~model.air])
    return 0.1 * float(sizes[sizes > 0].mean()) if sizes.any() else 1.0


def _small(model: Model, name: str) -> float:
    """Half a parameter's least size where it is not zero, within reach of its mean size."""
    sizes = np.abs(np.broadcast_to(model[name], model.shape)[~model.air])
    return max(sizes[sizes > 0].min() / 2, _unit(model, name) / 10) if sizes.any() else 1.0
