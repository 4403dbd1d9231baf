"""The arrays and the sparse matrices that a kernel reads of a model."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.devices.buffers import Buffers
from symfwi.backend.tuned import tables
from symfwi.backend.tuned.layout import Layout
from symfwi.backend.tuned.program import Program
from symfwi.discrete.coefficients import Coefficients
from symfwi.discrete.grid import VECTOR
from symfwi.discrete.matrices import Entries, multiply_out
from symfwi.discrete.step import Kind, Scale, Term
from symfwi.modeling.model.coefficients import CoefficientValues
from symfwi.modeling.model.engine import Engine

# The axis and the values of each profile by name, for a wavelet's mean frequency in Hz.
Profiles = Callable[[float], dict[str, tuple[int, NDArray]]]


class KernelArrays:
    """Lays coefficients out for kernels. The large arrays are made once for all shots."""

    def __init__(
        self, engine: Engine, layout: Layout, coefficients: CoefficientValues, profiles: Profiles
    ) -> None:
        self._engine = engine
        self._layout = layout
        self._grid = layout.grid
        self._coefficients = coefficients
        self._profiles = cache(profiles)
        self._planes: dict[tuple[str, ...], NDArray] = {}

    def dense(self, program: Program, frequency: float) -> dict[str, NDArray]:
        """The coefficients that a program reads, by the names of its kernel's arguments."""
        return {
            tables.MEDIUM: self._medium_planes(program.scales[Kind.MEDIUM]),
            tables.CONSTANTS: self._constants(program),
            tables.PROFILES: self._profile_lines(program.scales[Kind.PROFILE], frequency),
        }

    def matrix(self, term: Term, couplings: Mapping[str, Entries], frequency: float) -> Entries:
        """The entries of a term with sparse factors, given the couplings of a shot's series.

        They are right as far as they lead from the held rows to the owned ones within the steps
        between two exchanges.
        """
        grid = self._grid
        recipes = self._engine.discretisation.recipes

        def entries(name: str) -> Entries:
            if name in recipes:
                return grid.part.entries(recipes[name])
            return couplings.get(name) or Entries.join([])

        def scale(factor: Scale, cells: NDArray) -> NDArray:
            if factor.kind is Kind.PROFILE:
                axis, values = self._profiles(frequency)[factor.name]
                return values[grid.index(cells, axis)]
            return self._coefficients.held_value(Coefficients.symbol(factor.name), cells)

        return multiply_out(term, grid.shape, grid.weights, entries, scale)

    def values(self, factor: Scale, frequency: float) -> NDArray:
        """A pointwise factor as it is: one number, a line along its axis, or one for each cell."""
        if factor.kind is Kind.PROFILE:
            return self._profiles(frequency)[factor.name][1]
        return self._coefficients.value(Coefficients.symbol(factor.name))

    def forget(self) -> None:
        """Lay the coefficients out anew when they are next read, since some have changed."""
        self._planes = {}

    def _medium_planes(self, names: tuple[str, ...]) -> NDArray:
        """The coefficients that vary from cell to cell, in a plane each."""
        with self._engine.lock, self._grid.division.together():
            if names not in self._planes:
                self._coefficients.prepare_planes(map(Coefficients.symbol, names))
                planes = Buffers().take("", (len(names), *self._layout.shape), self._engine.dtype)
                for plane, symbol in enumerate(map(Coefficients.symbol, names)):
                    view = self._layout.write(planes, plane, self._coefficients.of_node(symbol))
                    if view is not None:
                        self._coefficients.keep(symbol, view)
                self._planes[names] = planes
            return self._planes[names]

    def _constants(self, program: Program) -> NDArray:
        """The uniform coefficients and the weights of the stencils, in one list."""
        count = len(program.scales[Kind.CONSTANT]) + sum(program.stencils.values())
        constants = np.zeros(count, self._engine.dtype)
        for name, slot in tables.constant_slots(program).items():
            if name in program.stencils:
                numbers = self._grid.weights[name]
            else:
                numbers = [self._coefficients.value(Coefficients.symbol(name))]
            constants[slot : slot + len(numbers)] = numbers
        return constants

    def _profile_lines(self, names: tuple[str, ...], frequency: float) -> NDArray:
        """The coefficients that vary along one axis, in a line each."""
        layout = self._layout
        length = VECTOR * math.ceil(max(layout.shape) / VECTOR)
        lines = Buffers().take("", (len(names), length), self._engine.dtype)
        for line, name in zip(lines, names):
            axis, values = self._profiles(frequency)[name]
            # MPI ranks hold only their own part of the first axis.
            line[layout.interior[axis]] = values[layout.held] if axis == 0 else values
        return lines
