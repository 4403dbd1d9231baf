"""The solver as a differentiable PyTorch function. It needs the `torch` extra."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.model import Model
from symfwi.data.survey import Survey, with_wavelets
from symfwi.errors import ModelError, SurveyError
from symfwi.modeling.born import Change, change_only
from symfwi.modeling.gradient import given
from symfwi.modeling.solver import Solver, check_solver

try:
    import torch
except ImportError:
    raise ImportError(
        "symfwi.torch needs PyTorch. In symfwi's folder, run pip install '.[torch]'."
    ) from None

__all__ = ["simulate"]


def simulate(
    solver: Solver,
    model: Model,
    survey: Survey,
    values: Mapping[str, torch.Tensor] | None = None,
    wavelets: torch.Tensor | None = None,
) -> list[dict[str, torch.Tensor]]:
    """`solver.simulate`, with derivatives by some parameters and the wavelets.

    The backward pass runs each shot forwards again, so no wavefield is held in between. In float64
    its gradient is exact unless the solver names a storage that is not. Forward mode works too.

    Args:
        solver: The system and its discretisation.
        model: The grid, and the parameters that `values` leaves out.
        survey: The shots. Give a slice, or a Survey of some shots, for a mini-batch.
        values: Tensors for some parameters, each of the model's shape or a single number.
        wavelets: A tensor that replaces the survey's wavelets: (nt,) for all sources, or
            (sources, nt) with the sources of all shots in their order.
    """
    check_solver(solver)
    values = {} if values is None else values
    if not isinstance(values, Mapping) or not all(map(torch.is_tensor, values.values())):
        raise ModelError("Give the values as tensors by parameter, as in {'vp': tensor}.")
    names, sources = solver._parameters(values), [s for shot in survey for s in shot.sources]
    if wavelets is None:
        wavelets = torch.from_numpy(np.array([source.wavelet for source in sources]))
    shape = len(sources), survey.nt
    if not torch.is_tensor(wavelets) or tuple(wavelets.shape) not in (shape, shape[1:]):
        raise SurveyError(f"The wavelets must be a tensor of shape {shape[1:]} or {shape}.")
    call = _Call(solver, model, survey, names)
    traces = iter(_Simulation.apply(call, wavelets.expand(shape), *values.values()))
    return [{name: next(traces) for name in shot.positions} for shot in survey]


@dataclass(frozen=True)
class _Call:
    solver: Solver
    model: Model
    survey: Survey
    names: list[str]

    def inputs(self, wavelets: torch.Tensor, *values: torch.Tensor) -> tuple[Model, Survey]:
        model = self.model.replace(dict(zip(self.names, map(_array, values))))
        return model, with_wavelets(self.survey, self.by_shot(wavelets))

    def by_shot(self, wavelets: torch.Tensor) -> list[list[NDArray]]:
        rows = iter(_array(wavelets))
        return [[next(rows) for _ in shot.sources] for shot in self.survey]

    def outputs(self, gathers: Any, device: torch.device) -> tuple[torch.Tensor, ...]:
        return tuple(
            torch.from_numpy(np.asarray(gather[name], self.solver.dtype)).to(device)
            for shot, gather in zip(self.survey, gathers)
            for name in shot.positions
        )


class _Simulation(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, call: _Call, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        ctx.call, ctx.device = call, tensors[-1].device
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)
        return call.outputs(call.solver.simulate(*call.inputs(*tensors)), ctx.device)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *slopes: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        call, tensors = ctx.call, ctx.saved_tensors
        arrays = (finite_array(_array(s), "The loss's gradient", SurveyError) for s in slopes)
        by_traces = [{name: next(arrays) for name in shot.positions} for shot in call.survey]
        _, for_wavelets, *needs = ctx.needs_input_grad
        solver, names = call.solver, [name for name, need in zip(call.names, needs) if need]
        run = solver._prepare(*call.inputs(*tensors))
        if names:
            exact = solver.storage == "auto" and solver.dtype == np.float64
            storage = "checkpoint" if exact else solver.storage
            _, found, _ = run.gradient(
                lambda index: partial(given, by_traces[index]),
                names,
                storage,
                wavelets=for_wavelets,
            )
            by_wavelet = found.wavelets
        else:
            found, by_wavelet = {}, run.backpropagate(lambda index: by_traces[index].copy)
        results = [np.concatenate(by_wavelet) if by_wavelet else None, *map(found.get, call.names)]
        pairs = zip(results, tensors)
        return None, *(None if a is None else torch.from_numpy(a).to(like) for a, like in pairs)

    @staticmethod
    def jvp(ctx: Any, _: None, *changes: torch.Tensor) -> tuple[torch.Tensor, ...]:
        call = ctx.call
        run = call.solver._prepare(*call.inputs(*ctx.saved_tensors))
        change = Change(dict(zip(call.names, map(_array, changes[1:]))), call.by_shot(changes[0]))
        return call.outputs(run.born(change, lambda _: change_only, keep=True), ctx.device)


def _array(tensor: torch.Tensor) -> NDArray:
    return tensor.detach().to("cpu", torch.float64).numpy()
