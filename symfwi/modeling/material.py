"""A model, checked against a system, with the wave speeds that it has."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.mesh_model import MeshModel
from symfwi.data.model import Model
from symfwi.discrete.absorbing import CPML
from symfwi.discrete.boundaries import Faces, Wall
from symfwi.discrete.grid import Air
from symfwi.errors import ModelError, check_kind
from symfwi.symbolic.numeric import coordinate_symbol, evaluate, parameter_symbol
from symfwi.symbolic.speeds import Speeds
from symfwi.symbolic.system import System

# Where there are two kinds of wave, a wall guides some that run backwards, and a plate more.
# These multiaxial shares hold them, for no wall, one wall and two.
_GUIDED_SHARES = (0.0, 0.06, 0.25)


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


def check_speed(material: Material, max_speed: float | None) -> None:
    """Refuse a material that has no waves, or faster ones than a pinned time step allows."""
    fastest = material.speeds.fastest
    if max_speed is not None and fastest > max_speed * (1 + 1e-6):
        raise ModelError(
            f"The model's fastest wave, {fastest:.6g} m/s, exceeds max_speed={max_speed:g}. "
            "Raise max_speed, or leave it out.",
            np.max(material.speeds.along, axis=0) > max_speed,
        )


class Material:
    """The values of a system's symbols on a model's cells. It exists only if they are physical."""

    def __init__(self, system: System, model: Model, faces: Faces) -> None:
        self.system, self.model, self.faces, air = system, model, faces, Air(model)
        self.values = {
            parameter_symbol(name): air.fill(
                finite_array(model[name], f"Parameter {name!r}", ModelError, copy=False)
            )
            for name in system.parameters
        }
        axes = model.coordinates
        axes = (
            axes if isinstance(model, MeshModel) else np.meshgrid(*axes, indexing="ij", sparse=True)
        )
        self.values.update({coordinate_symbol(axis): array for axis, array in enumerate(axes)})
        system._validity.check(self.values, model.shape)

    @cached_property
    def speeds(self) -> Speeds:
        return self.system._waves.speeds(self.values, self.model.shape)

    @cached_property
    def waves(self) -> NDArray | None:
        """The number of kinds of wave in each of the model's cells, unless that is uniform."""
        squares = self.system._waves.squares[-1]
        count = sum(np.asarray(evaluate(square, self.values) != 0, np.int8) for square in squares)
        if np.ptp(count) == 0:
            return None
        return np.broadcast_to(count, self.model.shape)

    @cached_property
    def contacts(self) -> NDArray:
        """The depths at which `waves` change, indexed [column, contact], if all have as many."""
        rows, columns = self.model.coordinates[-1], math.prod(self.model.shape[:-1])
        changes = np.diff(self.waves if self.waves is not None else np.zeros(self.model.shape)) != 0
        if np.ptp(changes.sum(axis=-1)):
            return np.zeros((columns, 0))
        return np.broadcast_to((rows[1:] + rows[:-1]) / 2, changes.shape)[changes].reshape(
            columns, changes.sum() // columns
        )

    @cached_property
    def slowest(self) -> NDArray:
        """The slowest speed in each cell, along any axis."""
        squares = {square for along in self.system._waves.squares for square in along}
        values = [np.abs(self.on_cells(square)) for square in squares]
        least = np.sqrt(np.min([np.where(array > 0, array, np.inf) for array in values], axis=0))
        return least * self.speeds.slowest / least.min() if np.isfinite(least.min()) else least

    @cached_property
    def shares(self) -> dict[tuple[int, int], float]:
        """The multiaxial share of each absorbing face, by axis and side."""
        faces, shares = self.faces, {}
        for axis, pair in enumerate(faces.sides):
            for side, layer in enumerate(pair):
                if isinstance(layer, CPML):
                    stated = layer.multiaxial
                    shares[axis, side] = (
                        self._needed_share(axis, side) if stated is None else stated
                    )
        return shares

    def on_cells(self, expr: sp.Expr) -> NDArray:
        """An expression on the model's cells, with zero where it is not finite."""
        values = np.nan_to_num(evaluate(expr, self.values), posinf=0.0, neginf=0.0)
        return np.broadcast_to(values, self.model.shape)

    def _needed_share(self, axis: int, side: int) -> float:
        waves = self.system._waves
        share = waves.backward_share(self.values, self.model.shape, axis, side)
        # Tripled, as the share fades inwards; in steps, so that a small change keeps it.
        share = min(math.ceil(3 * share / 0.05) * 0.05, 0.9)
        faces = self.faces
        walls = [
            sum(isinstance(f, Wall) for f in pair)
            for a, pair in enumerate(faces.sides)
            if a != axis
        ]
        if faces.ground is not None and axis < self.model.ndim - 1:
            walls[-1] += 1
        guided = len(waves.squares[axis]) > 1
        return max(share, guided * _GUIDED_SHARES[max(walls, default=0)])
