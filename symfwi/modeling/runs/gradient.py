"""The misfit of a survey and its gradient, by the adjoint-state method.

The kernels correlate the forward and the adjoint fields, which gives the gradient for each
coefficient c of the Step. The shots' gradients are added up, and the chain rule then leads to each
parameter m, once for the whole survey:

    dJ/dm = Σ_c (∂c/∂m)ᵀ Σ_shots dJ/dc
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.backend.tuned.kernel import Kernel
from symfwi.data.arrays import finite_array, is_finite
from symfwi.data.records import Gather
from symfwi.discrete.passes.correlate import Product
from symfwi.discrete.passes.tangent import CHANGE
from symfwi.errors import SurveyError
from symfwi.modeling.acquisition.series import Sensitivity
from symfwi.modeling.model.coefficients import check_derivative
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.parallel import ranks
from symfwi.modeling.shots.misfit import Misfit
from symfwi.modeling.shots.shot import ShotRun
from symfwi.modeling.storage.tapes import Tape
from symfwi.symbolic.numeric import evaluate, parameter_symbol
from symfwi.symbolic.slabs import slab_rows


class Gradient(dict[str, NDArray]):
    """The derivative of a misfit by each entry of each parameter.

    `wavelets[shot][source]` is the derivative by each sample of a wavelet, if it was asked for.
    `initial[shot][field]` is that by each cell of an initial field.
    """

    wavelets: list[list[NDArray]] | None = None
    initial: Sequence[dict[str, NDArray]] = ()


class Score(NamedTuple):
    """One shot's misfit, its derivative by the traces, and anything else to pass back."""

    value: float
    residuals: Mapping[str, NDArray]
    note: Any = None


@dataclass
class ShotGradient:
    """One shot's misfit, and its gradients for the Step's coefficients.

    Attributes:
        value: The misfit.
        sums: The adjoint kernel's sums over time, by name, which are `scale` times too small. They
            have the rows that this process holds.
        scale: The factor that undoes the scaling of the fields and the skipping of steps.
        at_points: The gradients for the coefficients in sources and receivers.
        wavelets: The gradient for each wavelet, if they were asked for.
        note: The note of the shot's `Score`.
        initial: The gradient for each initial field.
    """

    value: float
    sums: dict[str, NDArray]
    scale: float
    at_points: list[Sensitivity]
    wavelets: list[NDArray]
    note: Any
    initial: dict[str, NDArray] = field(default_factory=dict)


def shot_gradient(
    shot: ShotRun,
    kernels: Sequence[Kernel],
    sum_names: Collection[str],
    tape: Tape,
    compare: Callable[[Gather], Score],
    *,
    wavelets: bool,
) -> ShotGradient:
    """Run one shot forwards, compare its traces with the data, and run the residuals backwards."""
    forward_kernel, adjoint_kernel = kernels
    forward = shot.forward(forward_kernel)
    tape.record(forward)
    traces = shot.traces(forward)

    with ranks.together():
        value, residuals, note = compare(traces)
    del traces
    asked = list(sum_names), wavelets
    ranks.check_alike({"the misfit": (value, residuals), "the gradients asked for": asked})
    at_receivers = shot.acquisition.receiver_sensitivities(forward.output, shot.scale, residuals)

    adjoint = shot.adjoint(adjoint_kernel, residuals)
    tape.play(forward, adjoint)
    shot.check(adjoint)
    at_sources = shot.backward.source_sensitivities(adjoint.output, shot.adjoint_scale)
    by_initial, at_start = shot.initial_gradients(adjoint)

    # These come first, since the wavelets' gradients may take another run in the same memory.
    sums = {name: adjoint.held(name).copy() for name in sum_names}
    scale = shot.scale * shot.adjoint_scale * shot.sampling.interval
    by_wavelet = shot.wavelet_gradients(adjoint_kernel, residuals, adjoint) if wavelets else []
    at_points = at_receivers + at_sources + at_start
    return ShotGradient(value, sums, scale, at_points, by_wavelet, note, by_initial)


class GradientSum:
    """The sum of the shots' misfits and gradients, in float64.

    An MPI rank adds up the rows that it owns, and takes them through the chain rule. That is
    linear, so the ranks' results on the model add up to the gradient.
    """

    def __init__(self, discrete: DiscreteModel) -> None:
        self.value = 0.0
        self.notes: list[Any] = []
        self._discrete = discrete
        self._part = discrete.grid.part
        self._graph = discrete.coefficients.graph
        self._by_node: dict[sp.Symbol, NDArray] = {}
        self._wavelets: list[list[NDArray]] = []
        self._initial: list[dict[str, NDArray]] = []

    def add(self, shot: ShotGradient) -> None:
        """Add one shot, and free its arrays."""
        self.value += shot.value
        self._wavelets.append(shot.wavelets)
        self._initial.append(shot.initial)
        self.notes.append(shot.note)
        part = self._part
        ghosts = part.division.owned.start - part.division.held.start
        for name, held in shot.sums.items():
            total = part.owned(self._total(self._graph.symbol(name)))
            owned = held[ghosts : ghosts + len(total)]
            for rows in slab_rows(total.shape):
                total[rows] += np.multiply(owned[rows], shot.scale, dtype=float)
        shot.sums.clear()
        for node, cells, values in shot.at_points:
            mine = part.owns(self._discrete.grid.index(cells, 0))
            np.add.at(self._total(node).ravel(), cells[mine] - part.first_cell, values[mine])

    def gradient(self, parameters: Collection[str]) -> Gradient:
        """The gradients for some parameters, shaped like the model's own. It uses the sums up."""
        on_grid = self._pulled_back(parameters)
        gradient = Gradient()
        for name in parameters:
            gradient[name] = self._on_model(name, on_grid.pop(parameter_symbol(name)))
        gradient.wavelets = self._wavelets if any(self._wavelets) else None
        gradient.initial = self._initial
        return gradient

    def _pulled_back(self, parameters: Collection[str]) -> dict[sp.Symbol, NDArray]:
        """The gradients for the parameters' values on the grid's part."""
        grid = self._part.grid
        on_grid = {parameter_symbol(name): np.zeros(grid.shape) for name in parameters}
        continuous = self._discrete.engine.continuous
        self._add_bends(on_grid)
        by_node, self._by_node = self._by_node, {}
        for node in list(by_node):
            if continuous and node.name in continuous.products:
                self._add_formulas(continuous.products[node.name], by_node.pop(node), on_grid)
        inputs = self._discrete.coefficients.inputs
        self._graph.pull_back(by_node, on_grid, inputs, grid.faces.periodic)
        return on_grid

    def _add_bends(self, on_grid: dict[sp.Symbol, NDArray]) -> None:
        """Take the gradients for the coefficients' changes, which depend on the parameters too."""
        by_change = {}
        for node in [node for node in self._by_node if node.name.startswith(CHANGE)]:
            by_change[self._graph.symbol(node.name.removeprefix(CHANGE))] = self._by_node.pop(node)
        values = self._discrete.coefficients
        periodic = self._part.grid.faces.periodic
        bends = self._graph.bends(by_change, on_grid, values.changes, values.inputs, periodic)
        for symbol, bend in bends.items():
            total = on_grid[symbol] if symbol in on_grid else self._total(symbol)
            total += bend

    def _total(self, node: sp.Symbol) -> NDArray:
        if node not in self._by_node:
            self._by_node[node] = np.zeros(self._part.grid.shape)
        return self._by_node[node]

    def _add_formulas(
        self, product: Product, total: NDArray, gradients: dict[sp.Symbol, NDArray]
    ) -> None:
        """Add the terms of the system's gradient formulas that hold one product of fields."""
        inputs = self._discrete.coefficients.inputs
        integrals = self._part.grid.integrals(total, product.place)
        for name, factor in product.factors.items():
            if parameter_symbol(name) in gradients:
                gradients[parameter_symbol(name)] += integrals * evaluate(factor, inputs)

    def _on_model(self, name: str, on_grid: NDArray) -> NDArray:
        """The transpose of the way from a parameter of the model to the grid's cells."""
        part = self._part
        model = self._discrete.model
        own = part.grid.model_cells.drain_air(part.grid.restrict(on_grid))
        is_uniform = model.stored[name].ndim == 0
        if is_uniform and not part.division.maximum(float(not is_finite(own))):
            return part.division.total(own.sum())
        gradient = part.summed_on_model(own, model.shape)
        check_derivative(gradient, f"The gradient for {name!r}", mark=True)
        return gradient


def score(misfit: Misfit, simulated: Gather, observed: Gather, dt: float) -> tuple[float, Gather]:
    """A misfit's value and derivative for one shot, checked."""
    value, derivative = misfit(simulated, observed, dt)
    if not np.isfinite(value):
        raise SurveyError(
            f"The misfit is {value}. Scale the wavelets and the data to a usual size."
        )
    residuals = {}
    for name, traces in simulated.items():
        label = f"The misfit's derivative for {name!r}"
        if not isinstance(derivative, Mapping) or np.shape(derivative.get(name, 0)) != traces.shape:
            raise SurveyError(
                f"{label} must be an array of shape {traces.shape}, in a dict by component."
            )
        residuals[name] = finite_array(derivative[name], label, SurveyError, copy=False)
    return float(value), residuals


def given(residuals: Mapping[str, NDArray], traces: Gather) -> Score:
    """The score of a misfit whose derivative is known beforehand."""
    return Score(0.0, residuals)
