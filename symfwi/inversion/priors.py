"""The built-in penalties on the model. symfwi/priors.py says what a prior is."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_positive
from symfwi.data.model import Model
from symfwi.errors import OptionError, choices

Prior = Callable[[Model, Model], tuple[float, Mapping[str, NDArray]]]

# Total variation is rounded off below this change from cell to cell, in units.
_ROUNDING = 1e-2


@dataclass(frozen=True)
class Tikhonov:
    """`weight * mean(d**2)`, where d is the change from a reference, or its differences.

    d counts in tenths of the parameter's mean size in the reference.

    Attributes:
        weight: The share of the first misfit that d = 1 in every cell costs.
        order: 0 keeps the model near the reference; 1 and 2 keep the change flat and smooth.
        reference: The default is the inversion's starting model.
        parameters: The default is all.
    """

    weight: float = 0.1
    order: int = 1
    reference: Model | None = None
    parameters: Iterable[str] | None = None

    def __post_init__(self) -> None:
        _check_options(self)
        if self.order not in (0, 1, 2):
            raise OptionError(f"Tikhonov order={self.order!r} must be 0, 1 or 2.")

    def __call__(self, model: Model, start: Model) -> tuple[float, dict[str, NDArray]]:
        reference = start if self.reference is None else self.reference
        if not isinstance(reference, Model) or reference.shape != model.shape:
            raise OptionError(f"The Tikhonov reference must be a Model of shape {model.shape}.")
        neighbourhood = model.cells.neighbourhood
        value = 0.0
        gradient = {}
        for name in _names(self.parameters, model, reference):
            unit = _unit(reference, name)
            change = np.broadcast_to((model[name] - reference[name]) / unit, model.shape)
            roughened = neighbourhood.roughening(change, self.order)
            value += float(np.mean(change * roughened))
            slope = 2 * roughened / (unit * change.size)
            gradient[name] = self.weight * (slope if model[name].ndim else slope.sum())
        return self.weight * value, gradient


@dataclass(frozen=True)
class TotalVariation:
    """`weight * mean(|differences|)`, which favours blocks with sharp edges.

    The differences from cell to cell count in tenths of the parameter's mean size at the start.

    Attributes:
        weight: The share of the first misfit that a difference of 1 in every cell costs.
        parameters: The default is all.
    """

    weight: float = 0.3
    parameters: Iterable[str] | None = None

    def __post_init__(self) -> None:
        _check_options(self)

    def __call__(self, model: Model, start: Model) -> tuple[float, dict[str, NDArray]]:
        neighbourhood = model.cells.neighbourhood
        value = 0.0
        gradient = {}
        for name in _names(self.parameters, model, start):
            if model[name].ndim:
                variation, gradient[name] = neighbourhood.total_variation(
                    model[name], _unit(start, name), _ROUNDING, self.weight
                )
                value += variation
        return self.weight * value, gradient


def _check_options(prior: Tikhonov | TotalVariation) -> None:
    if not (is_positive(prior.weight) or prior.weight == 0):
        raise OptionError(f"{type(prior).__name__} weight={prior.weight!r} must not be negative.")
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
