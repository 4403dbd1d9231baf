"""A model on the grid at one time step: the arrays that kernels read."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.backend import tables
from symfwi.backend.buffers import Buffers
from symfwi.backend.layout import Layout
from symfwi.backend.mesh_layout import MeshLayout
from symfwi.backend.program import Program
from symfwi.data.mesh_model import MeshModel
from symfwi.data.survey import Receivers
from symfwi.discrete.absorbing import profiles, strongest_damping
from symfwi.discrete.coefficients import LENGTH, SPEED, STEP
from symfwi.discrete.dg.cells import Cells
from symfwi.discrete.grid import Grid
from symfwi.discrete.matrices import Entries, multiply_out
from symfwi.discrete.scheme import Points, Scheme, Setting
from symfwi.discrete.stability import rounded_up
from symfwi.discrete.step import Kind, Scale, Term
from symfwi.discrete.tangent import CHANGE
from symfwi.errors import ModelError
from symfwi.modeling.channels import Channel, channels
from symfwi.modeling.engine import Engine, Linearisation
from symfwi.modeling.material import Material, check_speed
from symfwi.modeling.splitting import split
from symfwi.modeling.timeline import fitting_step
from symfwi.modeling.windows import Fronts
from symfwi.symbolic.numeric import evaluate, parameter_symbol

# A matrix whose rows span less than this share of a right-angled box is not inverted.
_CONDITION = 1e-2


class Medium:
    """The time step and the coefficient arrays of a material, shared by all shots.

    Args:
        engine: The scheme and its kernels.
        material: The checked model.
        grid: The cells.
        interval: The survey's sampling interval, which the time step does not exceed.
        duration: The length of its record.
        max_speed: The speed that sets the time step and the absorbing layers, if it is pinned.
        least_speed: The speed that sets them as long as no wave is faster.
    """

    def __init__(
        self,
        engine: Engine,
        material: Material,
        grid: Grid,
        interval: float,
        duration: float,
        max_speed: float | None,
        least_speed: float = 0.0,
    ) -> None:
        self.engine, self.scheme, self.material, self.grid = engine, engine.scheme, material, grid
        check_speed(material, max_speed)
        fastest = max(material.speeds.fastest, least_speed)
        self.speed = max_speed or rounded_up(fastest, 8)

        self._lock, graph = engine.lock, self.scheme.coefficients
        self._cache: dict[object, Any] = {}
        slabs = split(engine, grid, self.recipe)
        self.layout = MeshLayout(grid) if isinstance(grid, Cells) else Layout(grid, slabs)
        self.inputs: dict[sp.Symbol, Any] = {
            **{symbol: grid.extend(value) for symbol, value in material.values.items()},
            **{mask: grid.ground.mask(mask) for mask in graph.masks},
            **{symbol: given.values(grid) for given, symbol in graph.givens.items()},
            LENGTH: grid.length,
            SPEED: self.speed,
        }
        self.dt = self.inputs[STEP] = self._stable_step(max_speed, fastest, interval, duration)
        self._values: dict[sp.Symbol, Any] = dict(self.inputs)
        self._changes: dict[sp.Symbol, NDArray] = {}
        self._perturbation: object = None
        self._channels: dict[Receivers, list[Channel]] = {}
        self.points = self._points(self.scheme)

    @cached_property
    def dual_points(self) -> Points:
        """Like `points`, for the fields of the adjoint equations."""
        assert self.engine.correlation is not None
        return self._points(self.engine.correlation.backward)

    @cached_property
    def elementwise(self) -> Material:
        """On a mesh, the material of its elements, in the mesh's own order."""
        grid, system = self.grid, self.material.system
        assert isinstance(grid, Cells)
        if isinstance(self.material.model, MeshModel):
            return self.material
        values = {name: self.inputs[parameter_symbol(name)] for name in system.parameters}
        model = MeshModel({n: a[grid.rank] if a.ndim else a for n, a in values.items()}, grid.mesh)
        try:
            return Material(system, model, grid.faces)
        except ModelError as problem:
            raise ModelError(f"After averaging over the elements: {problem}") from None

    def arrays(self, program: Program, frequency: float) -> dict[str, NDArray]:
        """The medium, the constants and the profiles that a program reads."""
        dtype, layout = self.engine.dtype, self.layout
        constants = np.zeros(
            len(program.scales[Kind.CONSTANT]) + sum(program.stencils.values()), dtype
        )
        for name, slot in tables.constant_slots(program).items():
            numbers = self.grid.weights.get(name) or [
                self.value(self.scheme.coefficients.symbol(name))
            ]
            constants[slot : slot + len(numbers)] = numbers
        names = program.scales[Kind.PROFILE]
        lines = Buffers().take("", (len(names), 16 * math.ceil(max(layout.shape) / 16)), dtype)
        for line, name in zip(lines, names):
            axis, values = self._profiles(frequency)[name]
            line[layout.interior[axis]] = values if axis else values[layout.held]
        planes = self._planes(program.scales[Kind.MEDIUM])
        return {tables.MEDIUM: planes, tables.CONSTANTS: constants, tables.PROFILES: lines}

    @cached_property
    def fronts(self) -> Fronts:
        """How waves spread through this medium."""
        speeds = zip(self.material.speeds.along, self.grid.spacing)
        return Fronts(self.grid, [speed * (self.dt / h) for speed, h in speeds])

    def channels(self, group: Receivers) -> list[Channel]:
        """How some receivers read the grid. Shots that follow each other often share that."""
        with self._lock:
            if group not in self._channels:
                recent = list(self._channels.items())[-3:]
                self._channels = {**dict(recent), group: channels(self, group)}
            return self._channels[group]

    def gradient_programs(self, parameters: Collection[str]) -> Linearisation:
        """The programs of a gradient on this medium, with the solver's own kind of adjoint."""
        continuous = self.engine.correlation is not None
        return self.engine.correlated(parameters) if continuous else self.linearisation(parameters)

    def linearisation(self, parameters: Collection[str]) -> Linearisation:
        """The programs of the discrete gradient on this medium."""
        return self.engine.linearisation(parameters, self._singular)

    @cached_property
    def _singular(self) -> frozenset[Any]:
        """The scheme's matrices that cannot be inverted in some cell."""
        singular = set()
        for matrix, (determinant, most, _) in self.engine.inverses.items():
            values = {s: np.asarray(self._node_values(s), float) for s in most.free_symbols}
            bound = evaluate(most, values)
            floor = _CONDITION * np.maximum(bound, _CONDITION ** (2 * len(matrix)) * np.max(bound))
            if not np.all(np.abs(evaluate(determinant, values)) > floor):
                singular.add(matrix)
        return frozenset(singular)

    def node(self, expr: sp.Expr) -> sp.Expr:
        """An expression of the parameters, as a number times a node of the coefficient graph."""
        with self._lock:
            return self.scheme.coefficients.named(expr)

    def value(self, expr: sp.Expr, cells: NDArray | None = None) -> Any:
        """A number times a node of the coefficient graph, everywhere or in some cells."""
        values = {symbol: self._node_values(symbol) for symbol in expr.free_symbols}
        if cells is None:
            return evaluate(expr, values)
        index = np.unravel_index(cells, self.grid.shape)
        local = {
            s: np.broadcast_to(v, self.grid.shape)[index].astype(float) for s, v in values.items()
        }
        return evaluate(expr, local) * np.ones(len(cells))

    def perturb(self, changes: Mapping[str, NDArray], size: float) -> None:
        """Let `change` and a Born kernel see `1 / size` of a change of some parameters."""
        if changes is self._perturbation:
            return
        self._perturbation = changes
        self._changes = {
            parameter_symbol(name): self.grid.extend(self.grid.air.fill(array / size))
            for name, array in changes.items()
        }
        self._values = {s: v for s, v in self._values.items() if not s.name.startswith(CHANGE)}
        self._cache = {k: v for k, v in self._cache.items() if not isinstance(k, tuple)}

    def change(self, expr: sp.Expr, cells: NDArray) -> NDArray:
        """The first-order change of a `value` in some cells."""
        graph = self.scheme.coefficients
        if not graph.varies(expr):
            return np.zeros(len(cells))
        number, symbol = expr.as_coeff_Mul()
        return self.value(number * graph.symbol(CHANGE + symbol.name), cells)

    def matrix(self, term: Term, ends: Mapping[str, Entries], frequency: float) -> Entries:
        """The entries of a term with sparse factors. `ends` has a shot's sources and receivers."""
        recipes = self.scheme.recipes

        def named(name: str) -> Entries:
            if name in recipes:
                return self.recipe(recipes[name])
            return ends.get(name) or Entries.join([])

        def scale(factor: Scale, cells: NDArray) -> NDArray:
            if factor.kind is Kind.PROFILE:
                return self._profiles(frequency)[factor.name][1][
                    self.grid.index(cells, factor.axis)
                ]
            return self.value(self.scheme.coefficients.symbol(factor.name), cells)

        return multiply_out(term, self.grid, self.grid.weights, named, scale)

    def recipe(self, recipe: Any) -> Entries:
        """The entries of a matrix that walls or the ground call for."""
        with self._lock:
            if recipe not in self._cache:
                self._cache[recipe] = recipe.entries(self.grid, self.grid.weights)
            return self._cache[recipe]

    def _stable_step(
        self, pinned: float | None, fastest: float, interval: float, duration: float
    ) -> float:
        graph, grid, inputs = self.scheme.coefficients, self.grid, {**self.inputs, STEP: 1.0}

        def speeds() -> NDArray:
            assert isinstance(grid, Cells)
            if pinned:
                return np.full(grid.shape, pinned)
            found = self.elementwise.speeds
            along = np.max(found.along, axis=0)[grid.order]
            return along * found.fastest / along.max()

        return self.scheme.stable_step(
            Setting(
                grid,
                lambda expr: evaluate(expr, graph.evaluate([expr], inputs, grid.faces.periodic)),
                self.recipe,
                pinned or fastest,
                speeds,
                strongest_damping(grid, self.speed, self.material.shares)
                if self.scheme.rates
                else 0,
                duration,
                partial(fitting_step, interval=interval),
            )
        )

    def _points(self, scheme: Scheme) -> Points:
        waves, motion = (
            self.material.waves,
            self.material.system.conditions.get("rigid", frozenset()),
        )
        return scheme.points(self.grid, None if waves is None else self.grid.extend(waves), motion)

    def _node_values(self, symbol: sp.Symbol) -> Any:
        """A node's values. Those that kernels read are kept in their precision, and no others."""
        with self._lock:
            if symbol not in self._values:
                graph, periodic = self.scheme.coefficients, self.grid.faces.periodic
                if symbol.name.startswith(CHANGE):
                    node = graph.symbol(symbol.name.removeprefix(CHANGE))
                    values = graph.push_forward(node, self._changes, self.inputs, periodic)
                    check_derivative(values, "The change of the traces")
                else:
                    values = graph.evaluate([symbol], self.inputs, periodic)[symbol]
                if symbol.name in self.engine.varying:
                    _check_range(values, self.engine.dtype)
                    values = np.asarray(values, self.engine.dtype)
                self._values[symbol] = values
            return self._values[symbol]

    def _planes(self, names: tuple[str, ...]) -> NDArray:
        with self._lock:
            if names not in self._cache:
                planes = Buffers().take("", (len(names), *self.layout.shape), self.engine.dtype)
                for k, symbol in enumerate(map(self.scheme.coefficients.symbol, names)):
                    view = self.layout.write(planes, k, self._node_values(symbol))
                    self._values[symbol] = self._values[symbol] if view is None else view
                self._cache[names] = planes
            return self._cache[names]

    def _profiles(self, frequency: float) -> dict[str, tuple[int, NDArray]]:
        with self._lock:
            if frequency not in self._cache:
                self._cache[frequency] = self.grid.profiles | profiles(
                    self.grid, self.dt, self.speed, frequency, self.material.shares
                )
            return self._cache[frequency]


def check_derivative(values: NDArray, label: str, cells: NDArray | None = None) -> None:
    """Refuse a derivative that is not finite."""
    if not np.isfinite(values).all():
        raise ModelError(
            f"{label} is not finite: a coefficient has no derivative at this model, like a square "
            "root at zero. Move the model off that value.",
            cells,
        )


def _check_range(values: NDArray, dtype: np.dtype) -> None:
    """Fields differ in size by the coefficients between them, and their products must still fit."""
    largest = float(np.abs(values).max())
    if not largest < float(np.finfo(dtype).max) ** 0.45:
        raise ModelError(
            f"A coefficient of the step reaches {largest:.1e}, too much for {dtype.name}. Check "
            "that the model is in SI units, or use dtype='float64'."
        )
