"""A model, checked against a system, with the wave speeds that it has."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import sympy as sp
from numpy.typing import DTypeLike, NDArray

from symfwi.data.model import Model
from symfwi.errors import ModelError, check_kind
from symfwi.symbolic.checking.speeds import Speeds, surface_wave_speed
from symfwi.symbolic.numeric import Values, evaluate, parameter_symbol
from symfwi.symbolic.system import System
from symfwi.symbolic.values import ALL, ModelValues

# Two speeds are those of two kinds of wave if their ratio is below this.
_DISTINCT = 0.9


def check_fit(system: System, model: Model) -> None:
    """Refuse a model of the wrong type or dimension, or one that lacks a parameter."""
    check_kind(model, Model, "a Model, as in Model(values, spacing)", ModelError)
    if model.ndim != system.ndim:
        raise ModelError(
            f"The system is {system.ndim}D, but the model is {model.ndim}D, of shape {model.shape}."
        )
    if missing := [name for name in system.parameters if name not in model]:
        raise ModelError(
            f"The model lacks {', '.join(map(repr, missing))}. The system needs "
            f"{list(system.parameters)}, and the model has {list(model)}."
        )


def check_speed(medium: Medium, max_speed: float | None) -> None:
    """Refuse a medium that has no waves, or faster ones than a pinned time step allows."""
    fastest = medium.speeds.fastest
    if max_speed is not None and fastest > max_speed * (1 + 1e-6):
        raise ModelError(
            f"The model's fastest wave, {fastest:.6g} m/s, exceeds max_speed={max_speed:g}. "
            "Raise max_speed, or leave it out.",
            np.max(medium.fastest_along(), axis=0) > max_speed,
        )


class Medium(ModelValues):
    """The values of a system's symbols on a model's cells. It exists only if they are physical.

    What is a number takes no array of the model's size to find.
    """

    def __init__(self, system: System, model: Model) -> None:
        super().__init__(model, system.parameters)
        self.system = system
        self._waves = system.analysis.waves
        system.analysis.validity.check(self)

    @property
    def motion(self) -> frozenset[str]:
        """The fields that, right on a contact, are read on the side with more kinds of wave."""
        return self.system.conditions.get("rigid", frozenset())

    @property
    def amplifies(self) -> bool:
        """Whether a damping term is negative somewhere, which other losses may make up for."""
        return any(map(self.system.analysis.validity.amplifies, self.slabs()))

    @cached_property
    def speeds(self) -> Speeds:
        """The slowest and the fastest phase speeds."""
        return self._waves.speeds(self)

    def fastest_along(self, rows: slice = ALL, dtype: DTypeLike = float) -> list[NDArray]:
        """For each axis, the fastest speed in each cell of some rows. If isotropic, one array."""
        axes = range(len(self.speeds.fast_factors))
        arrays = [self.mapped(partial(self._fastest, axis=axis), dtype, rows) for axis in axes]
        return arrays * (self.model.ndim // len(arrays))

    def slowest_in(self, rows: slice) -> NDArray:
        """The slowest speed in each cell of some rows, along any axis."""
        return self.mapped(self._slowest, float, rows)

    @cached_property
    def slowest(self) -> NDArray:
        """The same in all cells."""
        return self.slowest_in(ALL)

    @cached_property
    def has_contacts(self) -> bool:
        """Whether some cells carry more kinds of wave than others."""
        ranges = [(kinds.min(), kinds.max()) for kinds in map(self._kinds, self.slabs())]
        return bool(np.ptp(ranges))

    def wave_kinds_in(self, rows: slice) -> NDArray:
        """The number of kinds of wave in each cell of some rows."""
        return self.mapped(self._kinds, np.int8, rows)

    @cached_property
    def wave_kinds(self) -> NDArray | None:
        """The same in all cells, unless it is uniform."""
        return self.wave_kinds_in(ALL) if self.has_contacts else None

    def is_under_water(self, depth: int) -> bool:
        """Whether the top cells, so many deep, have one kind of wave where others have more."""
        kinds = (self._kinds(self._at_depth(row)).max() for row in range(depth))
        return self.has_contacts and bool(max(kinds) == 1)

    @cached_property
    def contacts(self) -> NDArray:
        """The depths at which `wave_kinds` change, by [column, contact], if all have as many."""
        columns = math.prod(self.model.shape[:-1])
        if self.wave_kinds is None:
            return np.zeros((columns, 0))
        changes = np.diff(self.wave_kinds) != 0
        if np.ptp(changes.sum(axis=-1)):
            return np.zeros((columns, 0))
        depths = self.model.coordinates[-1]
        between_rows = np.broadcast_to((depths[1:] + depths[:-1]) / 2, changes.shape)
        return between_rows[changes].reshape(columns, changes.sum() // columns)

    @cached_property
    def surface_speed(self) -> float:
        """The speed of the slowest wave that a free top would guide, or infinity for none.

        That takes two kinds of wave in the top cells, which count as isotropic half-spaces.
        """
        top = self._at_depth(0)
        fast, slow = np.broadcast_arrays(self._fastest(top, 0), self._slowest(top))
        solid = slow < _DISTINCT * fast
        if not solid.any() or len(self._waves.squares[0]) < 2:
            return math.inf
        return float(surface_wave_speed(fast[solid], slow[solid]).min())

    def resampled(self, onto: Callable[[NDArray], NDArray], shape: tuple[int, ...]) -> Medium:
        """The medium on other cells, of some shape, to which a function takes each array."""
        values = {symbol: onto(array) for symbol, array in self.values.items()}
        parameters = {name: values[parameter_symbol(name)] for name in self.system.parameters}
        medium = Medium(self.system, Model(parameters, self.model.spacing, shape=shape))
        medium._coordinates = {symbol: values[symbol] for symbol in self._coordinates}
        return medium

    def on_cells(self, expr: sp.Expr) -> NDArray:
        """An expression on the model's cells, with zero where it is not finite."""
        values = np.nan_to_num(evaluate(expr, self.values), posinf=0.0, neginf=0.0)
        return np.broadcast_to(values, self.model.shape)

    def _at_depth(self, row: int) -> Values:
        """The values at one position of the last axis, in a list."""
        shape = self.model.shape
        return self.in_cells(np.unravel_index(np.arange(row, math.prod(shape), shape[-1]), shape))

    def _fastest(self, values: Values, axis: int) -> NDArray:
        return self._waves.fastest_estimate(values, axis) * self.speeds.fast_factors[axis]

    def _slowest(self, values: Values) -> NDArray:
        estimate = self._waves.slowest_estimate(values)
        if math.isinf(self.speeds.least_estimate):
            return estimate
        # The estimate sees only the axes, so it is scaled to the slowest speed in any direction.
        return estimate * self.speeds.slowest / self.speeds.least_estimate

    def _kinds(self, values: Values) -> NDArray:
        squares = self._waves.squares[-1]
        return np.asarray(sum(np.asarray(evaluate(each, values) != 0, np.int8) for each in squares))
