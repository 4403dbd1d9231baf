"""A model, checked against a system, with the wave speeds that it has."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.model import Model
from symfwi.errors import ModelError, check_kind
from symfwi.symbolic.checking.speeds import Speeds, surface_wave_speed
from symfwi.symbolic.numeric import coordinate_symbol, evaluate, parameter_symbol
from symfwi.symbolic.system import System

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
            np.max(medium.speeds.along, axis=0) > max_speed,
        )


class Medium:
    """The values of a system's symbols on a model's cells. It exists only if they are physical."""

    def __init__(self, system: System, model: Model) -> None:
        self.system = system
        self.model = model
        cells = model.cells
        self.values = {}
        for name in system.parameters:
            array = finite_array(model[name], f"Parameter {name!r}", ModelError, copy=False)
            self.values[parameter_symbol(name)] = cells.fill_air(array)
        for axis, positions in enumerate(cells.centres):
            self.values[coordinate_symbol(axis)] = positions
        system.analysis.validity.check(self.values, model.shape)

    @property
    def motion(self) -> frozenset[str]:
        """The fields that, right on a contact, are read on the side with more kinds of wave."""
        return self.system.conditions.get("rigid", frozenset())

    @property
    def amplifies(self) -> bool:
        """Whether a damping term is negative somewhere, which other losses may make up for."""
        return self.system.analysis.validity.amplifies(self.values)

    @cached_property
    def speeds(self) -> Speeds:
        """The slowest and the fastest phase speeds."""
        return self.system.analysis.waves.speeds(self.values, self.model.shape)

    @cached_property
    def wave_kinds(self) -> NDArray | None:
        """The number of kinds of wave in each of the model's cells, unless that is uniform."""
        squares = self.system.analysis.waves.squares[-1]
        count = sum(np.asarray(evaluate(square, self.values) != 0, np.int8) for square in squares)
        if np.ptp(count) == 0:
            return None
        return np.broadcast_to(count, self.model.shape)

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
    def slowest(self) -> NDArray:
        """The slowest speed in each cell, along any axis."""
        waves = self.system.analysis.waves
        squares = [np.abs(self.on_cells(square)) for square in waves.distinct_squares]
        moving = [np.where(square > 0, square, np.inf) for square in squares]
        estimate = np.sqrt(np.min(moving, axis=0))
        if not np.isfinite(estimate.min()):
            return estimate
        # The estimate sees only the axes, so it is scaled to the slowest speed in any direction.
        return estimate * self.speeds.slowest / estimate.min()

    @cached_property
    def surface_speed(self) -> float:
        """The speed of the slowest wave that a free top would guide, or infinity for none.

        That takes two kinds of wave in the top cells, which count as isotropic half-spaces.
        """
        fast = np.broadcast_to(self.speeds.along[0], self.model.shape)[..., 0]
        slow = self.slowest[..., 0]
        solid = slow < _DISTINCT * fast
        if not solid.any() or len(self.system.analysis.waves.squares[0]) < 2:
            return math.inf
        return float(surface_wave_speed(fast[solid], slow[solid]).min())

    def resampled(self, onto: Callable[[NDArray], NDArray], shape: tuple[int, ...]) -> Medium:
        """The medium on other cells, of some shape, to which a function takes each array."""
        values = {symbol: onto(array) for symbol, array in self.values.items()}
        parameters = {name: values[parameter_symbol(name)] for name in self.system.parameters}
        medium = Medium(self.system, Model(parameters, self.model.spacing, shape=shape))
        medium.values = values
        return medium

    def on_cells(self, expr: sp.Expr) -> NDArray:
        """An expression on the model's cells, with zero where it is not finite."""
        values = np.nan_to_num(evaluate(expr, self.values), posinf=0.0, neginf=0.0)
        return np.broadcast_to(values, self.model.shape)
