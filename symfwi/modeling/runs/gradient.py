"""The misfit of a survey and its gradient, by the adjoint-state method."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.backend.tuned.kernel import Kernel
from symfwi.data.arrays import finite_array
from symfwi.data.records import Gather
from symfwi.errors import SurveyError
from symfwi.modeling.acquisition.series import Sensitivity
from symfwi.modeling.model.coefficients import check_derivative
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.parallel import ranks
from symfwi.modeling.shots.misfit import Misfit
from symfwi.modeling.shots.shot import ShotRun
from symfwi.modeling.storage.tapes import Tape
from symfwi.symbolic.numeric import evaluate, parameter_symbol


class Gradient(dict[str, NDArray]):
    """The derivative of a misfit by each entry of each parameter.

    `wavelets[shot][source]` is the derivative by each sample of a wavelet, if it was asked for.
    """

    wavelets: list[list[NDArray]] | None = None


class Score(NamedTuple):
    """One shot's misfit, its derivative by the traces, and anything else to pass back."""

    value: float
    residuals: Mapping[str, NDArray]
    note: Any = None


@dataclass
class Contribution:
    """One shot's misfit, and its gradients for coefficient arrays, which are to be scaled."""

    value: float
    sums: dict[str, NDArray]
    scale: float
    local: list[Sensitivity]
    wavelets: list[NDArray]
    note: Any


def differentiate(
    shot: ShotRun,
    kernels: Sequence[Kernel],
    names: Collection[str],
    tape: Tape,
    compare: Callable[[Gather], Score],
    *,
    wavelets: bool,
) -> Contribution:
    """Run one shot forwards and backwards, and take the sums of some names."""
    forward = shot.forward(kernels[0])
    tape.record(forward)
    traces = shot.traces(forward)
    with ranks.together():
        value, residuals, note = compare(traces)
    del traces
    asked = list(names), wavelets
    ranks.check_alike({"the misfit": (value, residuals), "the gradients asked for": asked})
    local = shot.acquisition.receiver_sensitivities(forward.output, shot.scale, residuals)

    adjoint = shot.adjoint(kernels[1], residuals)
    tape.play(forward, adjoint)
    shot.check(adjoint)
    local += shot.backward.source_sensitivities(adjoint.output, shot.adjoint_scale)
    sums = {name: adjoint.value(name).copy() for name in names}
    scale = shot.scale * shot.adjoint_scale * shot.sampling.interval
    by_wavelet = shot.wavelet_gradients(kernels[1], residuals, adjoint) if wavelets else []
    return Contribution(value, sums, scale, local, by_wavelet, note)


def given(residuals: Mapping[str, NDArray], traces: Gather) -> Score:
    """The score of a misfit whose derivative is known beforehand."""
    return Score(0.0, residuals)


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


class Total:
    """The sum of the shots' contributions, in float64."""

    def __init__(self, discrete: DiscreteModel) -> None:
        self.value, self._discrete = 0.0, discrete
        self._sums: dict[sp.Symbol, NDArray] = {}
        self._wavelets: list[list[NDArray]] = []
        self.notes: list[Any] = []

    def add(self, part: Contribution) -> None:
        self.value += part.value
        self._wavelets.append(part.wavelets)
        self.notes.append(part.note)
        for name, array in part.sums.items():
            total = self._sum(self._discrete.discretisation.coefficients.symbol(name))
            total += np.multiply(array, part.scale, dtype=float)
        part.sums.clear()
        for symbol, cells, values in part.local:
            np.add.at(self._sum(symbol).ravel(), cells, values)

    def gradient(self, parameters: Collection[str]) -> Gradient:
        gradient = Gradient(_pulled_back(self._discrete, self._sums, parameters))
        gradient.wavelets = self._wavelets if any(self._wavelets) else None
        return gradient

    def _sum(self, symbol: sp.Symbol) -> NDArray:
        if symbol not in self._sums:
            self._sums[symbol] = np.zeros(self._discrete.grid.shape)
        return self._sums[symbol]


def _pulled_back(
    discrete: DiscreteModel, sums: Mapping[sp.Symbol, NDArray], parameters: Collection[str]
) -> dict[str, NDArray]:
    """Gradients for the parameters, shaped like the model's, from the sums of the runs."""
    grid, graph, continuous = (
        discrete.grid,
        discrete.discretisation.coefficients,
        discrete.engine.continuous,
    )
    symbols = {name: parameter_symbol(name) for name in parameters}
    found = {symbol: np.zeros(grid.shape) for symbol in symbols.values()}
    # One coefficient at a time, so that few intermediate arrays are alive at once.
    for node, total in sums.items():
        if continuous and (product := continuous.products.get(node.name)):
            integrals = grid.integrals(total, product.place)
            for name in product.factors.keys() & symbols.keys():
                found[symbols[name]] += integrals * evaluate(
                    product.factors[name], discrete.coefficients.inputs
                )
            continue
        parts = graph.pull_back(
            {node: total}, found.keys(), discrete.coefficients.inputs, grid.faces.periodic
        )
        for symbol, part in parts.items():
            found[symbol] += part
    result = {}
    for name, symbol in symbols.items():
        gradient = grid.model_cells.drain_air(grid.restrict(found[symbol]))
        check_derivative(gradient, f"The gradient for {name!r}", ~np.isfinite(gradient))
        result[name] = gradient if discrete.medium.model[name].ndim else np.asarray(gradient.sum())
    return result
