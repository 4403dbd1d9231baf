"""Penalties on the model.

A prior is a function of `(model, start)` that returns a value and its gradient by parameter. The
value counts in units of the stage's first misfit, so a weight means the same for any data.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_positive
from symfwi.data.mesh_model import MeshModel
from symfwi.data.model import Model
from symfwi.errors import OptionError, choices
from symfwi.inversion.regularisation.neighbourhood import OnMesh, neighbourhood

__all__ = ["Tikhonov", "TotalVariation"]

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
        _check_weight(self)
        if self.order not in (0, 1, 2):
            raise OptionError(f"Tikhonov order={self.order!r} must be 0, 1 or 2.")

    def __call__(self, model: Model, start: Model) -> tuple[float, dict[str, NDArray]]:
        reference = start if self.reference is None else self.reference
        if not isinstance(reference, Model) or reference.shape != model.shape:
            raise OptionError(f"The Tikhonov reference must be a Model of shape {model.shape}.")
        value, gradient = 0.0, {}
        for name in _names(self.parameters, model, reference):
            unit = _unit(reference, name)
            change = np.broadcast_to((model[name] - reference[name]) / unit, model.shape)
            if isinstance(model, MeshModel):
                pull = _on_elements(change, model, self.order)
            else:
                pull = _transposed(_differences(change, model, self.order), model, self.order)
            value += float(np.mean(change * pull))
            slope = 2 * pull / (unit * change.size)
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
        _check_weight(self)

    def __call__(self, model: Model, start: Model) -> tuple[float, dict[str, NDArray]]:
        value, gradient = 0.0, {}
        for name in (n for n in _names(self.parameters, model, start) if model[n].ndim):
            unit = _unit(start, name)
            if isinstance(near := neighbourhood(model), OnMesh):
                jumps, shares = near.jumps @ model[name] / unit, near.areas / len(near.volumes)
                value += shares @ (np.hypot(jumps, _ROUNDING) - _ROUNDING)
                slopes = shares * jumps / np.hypot(jumps, _ROUNDING)
                gradient[name] = self.weight / unit * (near.jumps.T @ slopes)
                continue
            parts = _differences(model[name] / unit, model, 1)
            length = np.sqrt(sum(part**2 for part in parts) + _ROUNDING**2)
            value += np.mean(length - _ROUNDING)
            slope = _transposed([part / length for part in parts], model, 1)
            gradient[name] = self.weight * slope / (unit * length.size)
        return self.weight * value, gradient


def _check_weight(prior: Tikhonov | TotalVariation) -> None:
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


def _on_elements(change: NDArray, model: MeshModel, order: int) -> NDArray:
    """Half the derivative of the integral of a change's square, or of its derivatives'."""
    near = neighbourhood(model)
    assert isinstance(near, OnMesh)
    for _ in range(order):
        change = near.stiffness @ change / near.volumes
    return near.volumes * change


def _factors(model: Model, axis: int, order: int) -> NDArray:
    """Lengths count in the smallest spacing, and a difference that reaches into the air is zero."""
    rock = np.moveaxis(~model.air, axis, 0)
    whole = np.logical_and.reduce([rock[k : len(rock) - order + k] for k in range(order + 1)])
    return np.moveaxis(whole, 0, axis) * (min(model.spacing) / model.spacing[axis]) ** order


def _differences(array: NDArray, model: Model, order: int) -> list[NDArray]:
    """The differences along each axis, filled up with zeros to the model's shape."""
    return [
        _padded(np.diff(array, order, axis) * _factors(model, axis, order), axis, (0, order))
        for axis in range(model.ndim if order else 1)
    ]


def _transposed(parts: list[NDArray], model: Model, order: int) -> NDArray:
    total = np.zeros(model.shape)
    for axis, part in enumerate(parts):
        inner = part.take(range(model.shape[axis] - order), axis) * _factors(model, axis, order)
        total += (-1) ** order * np.diff(_padded(inner, axis, (order, order)), order, axis)
    return total


def _padded(array: NDArray, axis: int, widths: tuple[int, int]) -> NDArray:
    return np.pad(array, [widths if a == axis else (0, 0) for a in range(array.ndim)])
