"""A medium on a scheme's grid, with its time step."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned.mesh_layout import layout_of
from symfwi.discrete.coefficients import STEP
from symfwi.discrete.discretisation import Points
from symfwi.discrete.grid import Grid, Wavefronts
from symfwi.discrete.layers import FieldShares, profiles, strongest_damping
from symfwi.discrete.stability import StabilityProblem, rounded_up
from symfwi.modeling.model.coefficients import CoefficientValues, graph_inputs
from symfwi.modeling.model.engine import Engine, Linearisation
from symfwi.modeling.model.kernel_arrays import KernelArrays
from symfwi.modeling.model.readouts import Readouts
from symfwi.modeling.model.splitting import with_ghosts
from symfwi.modeling.time.timeline import fitting_step
from symfwi.symbolic.medium import Medium

# How far beyond the top of their band wavelets still count for the fronts.
_BEYOND = 1.5


class DiscreteModel:
    """What all shots on one model share.

    Args:
        engine: The discretised system and its kernels.
        medium: The checked model.
        grid: The cells.
        shares: How much of their damping the absorbing layers put on the fields.
        interval: The survey's sampling interval, which the time step does not exceed, in seconds.
        duration: The length of its record, in seconds.
        highest_frequency: The top of its wavelets' band in Hz, or zero if that is not known.
        speed: The speed that sets the time step and the absorbing layers, in m/s.
        pinned: Whether the user has fixed that speed.

    Attributes:
        system: The medium's wave equation.
        model: The medium's model, as the user gave it.
        averaged: The medium as the grid sees it.
        dt: The time step, in seconds.
        layout: Where the cells lie in a kernel's arrays.
        cells: The most cells that any process sets up.
        coefficients: The values of the Step's coefficients.
        arrays: Those values, as kernels read them.
        points: How sources and receivers meet the grid.
        readouts: How sets of receivers read it.
    """

    def __init__(
        self,
        engine: Engine,
        medium: Medium,
        grid: Grid,
        shares: FieldShares,
        *,
        interval: float,
        duration: float,
        highest_frequency: float,
        speed: float,
        pinned: bool,
    ) -> None:
        self.engine = engine
        self.discretisation = engine.discretisation
        self.medium = medium
        self.system = medium.system
        self.model = medium.model
        self.highest_frequency = highest_frequency
        self.averaged = grid.averaged(medium)
        self.grid = grid
        self.layout = layout_of(grid, with_ghosts(engine, grid))
        self.cells = int(grid.division.maximum(math.prod(grid.part.grid.shape)))

        # In coarse steps, so that a small change of the model leaves the layers alone.
        self.speed = speed if pinned else rounded_up(speed, 8)
        graph = self.discretisation.coefficients
        inputs = graph_inputs(graph, medium, grid.part.grid, self.speed)
        # A separate integrator steps the layers' damping too, which then limits its step.
        integrated = bool(self.discretisation.rates)
        problem = StabilityProblem(
            grid=grid,
            medium=self.averaged,
            value=partial(graph.value, inputs={**inputs, STEP: 1.0}, periodic=grid.faces.periodic),
            speed=speed,
            pinned=pinned,
            damping=strongest_damping(grid, self.speed, shares) if integrated else 0.0,
            duration=duration,
            fit=partial(fitting_step, interval=interval, longest=grid.longest_step),
        )
        self.dt = self.discretisation.stable_step(problem)

        self.coefficients = CoefficientValues(engine, grid, {**inputs, STEP: self.dt})
        all_profiles = partial(_profiles, grid, self.dt, self.speed, shares)
        self.arrays = KernelArrays(engine, self.layout, self.coefficients, all_profiles)
        self.points = self.discretisation.points(grid, medium)
        self.readouts = Readouts(medium.system, engine, self.points, self.coefficients)
        self._perturbation: object = None

    @cached_property
    def dual_points(self) -> Points:
        """Like `points`, for the fields of the adjoint equations."""
        assert self.engine.continuous is not None
        return self.engine.continuous.backward.points(self.grid, self.medium)

    @cached_property
    def wavefronts(self) -> Wavefronts | None:
        """How waves spread through this model, if a run may skip quiet cells."""
        # Leapfrog's groups run fast by 1 / cos(ω dt / 2). The fronts allow for some of that.
        sine = min(np.pi * _BEYOND * self.highest_frequency * self.dt, 0.75)
        return self.grid.wavefronts(self.medium, self.dt * max(0.95 / math.sqrt(1 - sine**2), 1))

    def gradient_programs(self, parameters: Collection[str]) -> Linearisation:
        """The programs of a gradient on this model, with the solver's own kind of adjoint."""
        if self.engine.continuous is not None:
            return self.engine.correlated(parameters)
        return self.linearisation(parameters)

    def linearisation(self, parameters: Collection[str]) -> Linearisation:
        """The programs of the discrete gradient on this model."""
        return self.engine.linearisation(parameters, self.coefficients.singular)

    def perturb(self, changes: Mapping[str, NDArray], size: float) -> None:
        """Let Born modelling see `1 / size` of a change of some parameters."""
        if changes is not self._perturbation:
            self._perturbation = changes
            self.coefficients.perturb(changes, size)
            self.arrays.forget()


def _profiles(
    grid: Grid, dt: float, speed: float, shares: FieldShares, frequency: float
) -> dict[str, tuple[int, NDArray]]:
    """The grid's own profiles and those of the absorbing layers, each with its axis."""
    return grid.profiles | profiles(grid, dt, speed, frequency, shares)
