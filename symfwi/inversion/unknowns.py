"""The entries of a model that an inversion may change, as one vector."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.model import Model
from symfwi.errors import ModelError, OptionError, choices
from symfwi.symbolic.system import System

Bounds = Mapping[str, tuple[ArrayLike | None, ArrayLike | None]]
Mask = ArrayLike | Mapping[str, ArrayLike]

# The most by which one step may multiply or divide a positive parameter.
_TRUST = 1.5


class Unknowns:
    """Packs the free entries of some parameters into a vector, in the model's own units."""

    def __init__(
        self,
        system: System,
        start: Model,
        names: Sequence[str],
        bounds: Bounds | None,
        mask: Mask | None,
    ) -> None:
        for label, option in (("bounds", bounds), ("mask", mask)):
            for name in option if isinstance(option, Mapping) else ():
                if name not in system.parameters:
                    raise OptionError(
                        f"{label} names {name!r}, which is not a parameter. "
                        f"{choices(name, system.parameters)}"
                    )
        if not isinstance(bounds, Mapping | None):
            raise OptionError(f"Give bounds by parameter, as in {{{names[0]!r}: (low, high)}}.")
        self.start = start
        self.free = {name: _free_cells(start, name, mask) for name in names}
        ends = np.cumsum([0, *(free.sum() for free in self.free.values())])
        self.parts = {name: slice(*ends[k : k + 2]) for k, name in enumerate(names)}
        if not ends[-1]:
            raise OptionError(
                "The mask leaves nothing to invert. It is True where the model may change."
            )
        limits = {name: self._limits(system, name, (bounds or {}).get(name)) for name in names}
        self.lower, self.upper = (
            self.pack({n: pair[k] for n, pair in limits.items()}) for k in (0, 1)
        )
        signs = system._validity.nonnegative
        self._scaling = self.pack(
            {
                n: np.broadcast_to(n in signs and start[n][f].all(), f.shape)
                for n, f in self.free.items()
            }
        )

    def pack(self, arrays: Mapping[str, NDArray]) -> NDArray:
        """The free entries of arrays that are shaped like the model's."""
        return np.concatenate([arrays[name][free] for name, free in self.free.items()])

    def unpack(self, vector: NDArray, name: str) -> NDArray:
        """One parameter's part of a vector, shaped like the model's, with zeros in fixed cells."""
        array = np.zeros(self.free[name].shape)
        array[self.free[name]] = vector[self.parts[name]].squeeze()
        return array

    def model(self, vector: NDArray) -> Model:
        """The start with its free entries replaced."""
        return self.start.replace(
            {
                n: np.where(free, self.unpack(vector, n), self.start[n])
                for n, free in self.free.items()
            }
        )

    def moved(self, vector: NDArray, step: NDArray) -> NDArray:
        """A vector after a step, within the bounds and within reach of where it was."""
        target = vector + step
        near = np.clip(target, vector / _TRUST, vector * _TRUST)
        return np.clip(np.where(self._scaling, near, target), self.lower, self.upper)

    def in_cells(self, cells: NDArray) -> NDArray:
        """Which entries of a vector bear on some cells of the model."""
        return self.pack(
            {n: cells if f.ndim else np.asarray(cells.any()) for n, f in self.free.items()}
        )

    def _limits(self, system: System, name: str, pair: Any) -> tuple[NDArray, NDArray]:
        values, free = self.start[name], self.free[name]
        try:
            low, high = (None, None) if pair is None else pair
            floor = 0.0 if name in system._validity.nonnegative else -np.inf
            lower = np.broadcast_to(np.maximum(floor if low is None else low, floor), values.shape)
            upper = np.broadcast_to(
                np.asarray(np.inf if high is None else high, float), values.shape
            )
        except (TypeError, ValueError):
            raise OptionError(
                f"The bounds of {name!r} must be (low, high), each a number, None, or an array of "
                f"shape {values.shape}."
            ) from None
        if not (lower <= upper).all():
            raise OptionError(
                f"The bounds of {name!r} are NaN or in the wrong order. Give (low, high)."
            )
        outside = free & ((values < lower) | (values > upper))
        if outside.any():
            raise ModelError(
                f"The starting {name!r} lies outside its bounds in {outside.sum()} cells, "
                f"from {values[outside].min():g} to {values[outside].max():g}. Widen the bounds, "
                "or leave those cells out with mask=.",
                outside,
            )
        return lower, upper


def _free_cells(model: Model, name: str, mask: Mask | None) -> NDArray:
    chosen = mask.get(name) if isinstance(mask, Mapping) else mask
    free = finite_array(True if chosen is None else chosen, "The mask", OptionError) != 0
    try:
        free = np.broadcast_to(free, model.shape) & ~model.air
    except ValueError:
        raise OptionError(
            f"The mask has shape {free.shape}, but the model has {model.shape}."
        ) from None
    return free if model[name].ndim else np.asarray(free.any())
