"""Where a model may change, and between which values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.model import Model
from symfwi.errors import ModelError, OptionError, choices
from symfwi.symbolic.system import System

Bounds = Mapping[str, tuple[ArrayLike | None, ArrayLike | None]]
Mask = ArrayLike | Mapping[str, ArrayLike]


class Limits:
    """The bounds and the mask, checked against a start, for the parameters that may change.

    Attributes:
        free: By parameter, the cells in which it may change.
        lower: By parameter, its least values.
        upper: By parameter, its greatest values.
    """

    def __init__(
        self,
        system: System,
        start: Model,
        names: Iterable[str],
        bounds: Bounds | None,
        mask: Mask | None,
    ) -> None:
        if not isinstance(bounds, Mapping | None):
            raise OptionError("Give bounds by parameter, as in {'vp': (low, high)}.")
        bounds = bounds or {}
        ratios = {}
        for key in bounds:
            if key not in system.parameters and "/" in str(key):
                ratios[key] = key.split("/", 1)
            _check_names("bounds", ratios.get(key, [key]), system)
        if isinstance(mask, Mapping):
            _check_names("mask", mask, system)

        self.free = {name: _free_cells(start, name, mask) for name in names}
        self.lower = {}
        self.upper = {}
        for name, free in self.free.items():
            lower, upper = _ends(name, bounds.get(name), start[name].shape)
            if name in system.analysis.validity.nonnegative:
                lower = np.maximum(lower, 0.0)
            _check_within(name, start[name], free, lower, upper)
            self.lower[name] = lower
            self.upper[name] = upper
        self._ratios = {
            (numerator, denominator): _ends(key, bounds[key], start.shape)
            for key, (numerator, denominator) in ratios.items()
            if numerator in self.free or denominator in self.free
        }
        self.check_ratios(start)

    def check_ratios(self, model: Model) -> None:
        """Refuse a model in which a ratio of parameters that may change leaves its bounds."""
        for (numerator, denominator), (lower, upper) in self._ratios.items():
            free = self.free.get(numerator, False) | self.free.get(denominator, False)
            cells = np.broadcast_to(free & (model[denominator] != 0), model.shape)
            ratio = model[numerator] / np.where(cells, model[denominator], 1.0)
            _check_within(f"{numerator}/{denominator}", ratio, cells, lower, upper)


def _check_names(option: str, names: Iterable[str], system: System) -> None:
    known = system.parameters
    for name in names:
        if name not in known:
            raise OptionError(
                f"{option} names {name!r}, which is not a parameter. {choices(name, known)}"
            )


def _free_cells(model: Model, name: str, mask: Mask | None) -> NDArray:
    """Where a parameter may change; one flag for a parameter that is one number."""
    chosen = mask.get(name) if isinstance(mask, Mapping) else mask
    free = finite_array(True if chosen is None else chosen, "The mask", OptionError) != 0
    try:
        free = np.broadcast_to(free, model.shape) & ~model.air
    except ValueError:
        raise OptionError(
            f"The mask has shape {free.shape}, but the model has {model.shape}."
        ) from None
    return free if model[name].ndim else np.asarray(free.any())


def _ends(name: str, pair: Any, shape: tuple[int, ...]) -> tuple[NDArray, NDArray]:
    """The lower and the upper bound as arrays, which are infinite at an open end."""
    try:
        low, high = (None, None) if pair is None else pair
        lower = np.broadcast_to(np.asarray(-np.inf if low is None else low, float), shape)
        upper = np.broadcast_to(np.asarray(np.inf if high is None else high, float), shape)
    except (TypeError, ValueError):
        raise OptionError(
            f"The bounds of {name!r} must be (low, high), each a number, None, or an array of "
            f"shape {shape}."
        ) from None
    if not (lower <= upper).all():
        raise OptionError(
            f"The bounds of {name!r} are NaN or in the wrong order. Give (low, high)."
        )
    return lower, upper


def _check_within(
    name: str, values: NDArray, cells: NDArray, lower: NDArray, upper: NDArray
) -> None:
    outside = cells & ((values < lower) | (values > upper))
    if outside.any():
        raise ModelError(
            f"The starting {name!r} lies outside its bounds in {outside.sum()} cells, from "
            f"{values[outside].min():g} to {values[outside].max():g}. Widen the bounds, or leave "
            "those cells out with mask=.",
            outside,
        )
