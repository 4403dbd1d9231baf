"""The solver as a differentiable PyTorch function. It needs the `torch` extra.

The traces are d(w, m), for wavelets w and parameters m. Their Jacobian J and its transpose are
PyTorch functions too, each the other's derivative by the vector that it acts on. How J changes
with the point (w, m) is not known, so the point reaches J through a node that raises if asked.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.model import Model
from symfwi.data.survey import Survey, with_wavelets
from symfwi.errors import ModelError, OptionError, SurveyError
from symfwi.modeling.options import chosen_parameters
from symfwi.modeling.prepare import prepare
from symfwi.modeling.runs.gradient import given
from symfwi.modeling.shots.born import Change, change_only
from symfwi.modeling.solver import Solver, check_solver

try:
    import torch
except ImportError:
    raise ImportError(
        "symfwi.torch needs PyTorch. In symfwi's folder, run pip install '.[torch]'."
    ) from None

__all__ = ["simulate"]

Tensors = tuple[torch.Tensor, ...]


def simulate(
    solver: Solver,
    model: Model,
    survey: Survey,
    values: Mapping[str, torch.Tensor] | None = None,
    wavelets: torch.Tensor | None = None,
) -> list[dict[str, torch.Tensor]]:
    """`solver.simulate`, with derivatives by some parameters and the wavelets.

    The backward pass runs each shot forwards again, so no wavefield is held in between. In float64
    its gradient is exact unless the solver names a storage that is not. Forward mode and
    `torch.func` work too. A second derivative by the model raises an `OptionError`.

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
    names = chosen_parameters(solver.system, values)
    sources = [source for shot in survey for source in shot.sources]
    if wavelets is None:
        wavelets = torch.from_numpy(np.array([source.wavelet for source in sources]))
    shape = (len(sources), survey.nt)
    if not torch.is_tensor(wavelets) or tuple(wavelets.shape) not in (shape, shape[1:]):
        raise SurveyError(f"The wavelets must be a tensor of shape {shape[1:]} or {shape}.")
    call = _Call(solver, model, survey, names)
    traces = iter(_Simulation.apply(call, wavelets.expand(shape), *values.values()))
    return [{name: next(traces) for name in shot.positions} for shot in survey]


@dataclass(frozen=True)
class _Call:
    """What stays fixed. A point is the wavelets, followed by the parameters in `names`."""

    solver: Solver
    model: Model
    survey: Survey
    names: list[str]

    def inputs(self, wavelets: torch.Tensor, *values: torch.Tensor) -> tuple[Model, Survey]:
        """The model and the survey at a point."""
        model = self.model.replace(dict(zip(self.names, map(_array, values))))
        return model, with_wavelets(self.survey, self.by_shot(wavelets))

    def by_shot(self, wavelets: torch.Tensor) -> list[list[NDArray]]:
        """The rows of a tensor of wavelets, indexed [shot][source]."""
        rows = iter(_array(wavelets))
        return [[next(rows) for _ in shot.sources] for shot in self.survey]

    def outputs(self, gathers: Any, point: Tensors) -> Tensors:
        """A tensor for each component of each shot, on the point's device."""
        tensors = []
        for shot, gather in zip(self.survey, gathers):
            for name in shot.positions:
                traces = torch.from_numpy(np.asarray(gather[name], self.solver.dtype))
                tensors.append(_moved(traces, point[-1].device))
        return tuple(tensors)


@dataclass(frozen=True)
class _Jacobian:
    """The traces' derivative by those tensors of a point that are `varied`, or its transpose."""

    call: _Call
    varied: tuple[bool, ...]
    transposed: bool

    @property
    def names(self) -> list[str]:
        """The parameters that are varied."""
        return list(compress(self.call.names, self.varied[1:]))

    @property
    def varies_wavelets(self) -> bool:
        return self.varied[0]

    def at(self, point: Tensors, vectors: Sequence[torch.Tensor]) -> Tensors:
        """Its product with some vectors, as a part of PyTorch's graph."""
        wavelets, *values = point
        # The traces are linear in the wavelets, so their derivative by those does not hold them.
        wavelets = _FirstOrderOnly.apply(wavelets) if self.names else wavelets.detach()
        return _Product.apply(self, wavelets, *map(_FirstOrderOnly.apply, values), *vectors)

    def born(self, point: Tensors, changes: Tensors) -> Tensors:
        """J times some changes of the varied tensors: the changes of the traces."""
        call = self.call
        arrays = (finite_array(_array(tensor), "A tangent", ModelError) for tensor in changes)
        wavelets = call.by_shot(torch.from_numpy(next(arrays))) if self.varies_wavelets else None
        change = Change(dict(zip(self.names, arrays)), wavelets)
        run = prepare(call.solver, *call.inputs(*point))
        return call.outputs(run.born(change, lambda _: change_only, keep=True), point)

    def gradients(self, point: Tensors, slopes: Tensors) -> Tensors:
        """The transpose of J times a loss's slopes by the traces: its gradient by each tensor."""
        call = self.call
        solver = call.solver
        arrays = (finite_array(_array(s), "The loss's gradient", SurveyError) for s in slopes)
        by_traces = [{name: next(arrays) for name in shot.positions} for shot in call.survey]
        run = prepare(solver, *call.inputs(*point))
        if self.names:
            exact = solver.storage == "auto" and solver.dtype == np.float64
            storage = "checkpoint" if exact else solver.storage
            _, gradient, _ = run.gradient(
                lambda index: partial(given, by_traces[index]),
                self.names,
                storage,
                wavelets=self.varies_wavelets,
            )
            by_wavelet = gradient.wavelets or []
            results = [np.asarray(gradient[name]) for name in self.names]
        else:
            by_wavelet = run.backpropagate(lambda index: by_traces[index].copy)
            results = []
        if self.varies_wavelets:
            results.insert(0, np.concatenate(by_wavelet))
        # The type changes on the CPU, since the device may have no float64.
        return tuple(
            torch.from_numpy(result).to(like.dtype).to(like.device)
            for result, like in zip(results, compress(point, self.varied))
        )


class _Simulation(torch.autograd.Function):
    """The traces at a point."""

    @staticmethod
    def forward(call: _Call, *point: torch.Tensor) -> Tensors:
        return call.outputs(call.solver.simulate(*call.inputs(*point)), point)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensors) -> None:
        ctx.call, *point = inputs
        ctx.save_for_backward(*point)
        ctx.save_for_forward(*point)
        # So a tensor that does not vary has None for its tangent, and costs no Born modelling.
        ctx.set_materialize_grads(False)
        ctx.zeros = [
            partial(torch.zeros, traces.shape, dtype=traces.dtype, device=traces.device)
            for traces in output
        ]

    @staticmethod
    def backward(ctx: Any, *known: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        slopes = [zeros() if slope is None else slope for slope, zeros in zip(known, ctx.zeros)]
        varied = ctx.needs_input_grad[1:]
        transpose = _Jacobian(ctx.call, varied, transposed=True)
        gradients = iter(transpose.at(ctx.saved_tensors, slopes))
        return None, *(next(gradients) if needed else None for needed in varied)

    @staticmethod
    def jvp(ctx: Any, _: None, *changes: torch.Tensor) -> Tensors:
        varied = tuple(change is not None for change in changes)
        jacobian = _Jacobian(ctx.call, varied, transposed=False)
        return jacobian.at(ctx.saved_tensors, list(compress(changes, varied)))

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], *inputs: Any) -> tuple[Tensors, int]:
        return _one_by_one(_Simulation, info.batch_size, axes, inputs)


class _Product(torch.autograd.Function):
    """A Jacobian at a point, times some vectors. It is differentiated by the vectors alone."""

    @staticmethod
    def forward(jacobian: _Jacobian, *tensors: torch.Tensor) -> Tensors:
        count = len(jacobian.varied)
        action = jacobian.gradients if jacobian.transposed else jacobian.born
        return action(tensors[:count], tensors[count:])

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensors) -> None:
        ctx.jacobian, *tensors = inputs
        ctx.count = len(ctx.jacobian.varied)
        ctx.save_for_backward(*tensors[: ctx.count])
        ctx.save_for_forward(*tensors[: ctx.count])

    @staticmethod
    def backward(ctx: Any, *slopes: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        transpose = replace(ctx.jacobian, transposed=not ctx.jacobian.transposed)
        by_point = (None,) * ctx.count
        return None, *by_point, *_Product.apply(transpose, *ctx.saved_tensors, *slopes)

    @staticmethod
    def jvp(ctx: Any, _: None, *changes: torch.Tensor) -> Tensors:
        return _Product.apply(ctx.jacobian, *ctx.saved_tensors, *changes[ctx.count :])

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], *inputs: Any) -> tuple[Tensors, int]:
        return _one_by_one(_Product, info.batch_size, axes, inputs)


class _FirstOrderOnly(torch.autograd.Function):
    """A copy that cannot be differentiated.

    PyTorch visits only the nodes on the way to what was asked for. So this one raises exactly when
    a result would lack the change of the Jacobian, where a detached tensor would give zeros.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(tensor: torch.Tensor) -> torch.Tensor:
        return tensor.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Tensors, output: torch.Tensor) -> None:
        """Nothing is saved, but `torch.func` takes only functions that have this method."""

    @staticmethod
    def backward(ctx: Any, *_: torch.Tensor) -> NoReturn:
        raise OptionError(
            "symfwi.torch.simulate has no second derivative by the model. For the Gauss-Newton "
            "Hessian, apply vjp to the result of jvp, or use Jacobian.hessian(). If the gradient "
            "is meant as a constant, detach() it, or leave out create_graph=True."
        )

    jvp = backward


def _one_by_one(
    function: type[torch.autograd.Function],
    size: int,
    axes: Sequence[int | None],
    inputs: Sequence[Any],
) -> tuple[Tensors, int]:
    """The rule for `vmap`: a function's results for each member of a batch, along axis 0."""
    results = []
    for index in range(size):
        pairs = zip(inputs, axes)
        member = [item if axis is None else item.select(axis, index) for item, axis in pairs]
        results.append(function.apply(*member))
    return tuple(map(torch.stack, zip(*results))), 0


def _array(tensor: torch.Tensor) -> NDArray:
    """A tensor's values in float64. It leaves its device first, which may not have that type."""
    try:
        return tensor.detach().cpu().to(torch.float64).numpy(force=True)
    except RuntimeError as problem:
        raise OptionError(
            f"symfwi.torch.simulate cannot read a tensor's values ({problem}). In place of "
            "vectorize=True or is_grads_batched=True, use torch.func.jacrev, jacfwd or vmap."
        ) from problem


def _moved(traces: torch.Tensor, device: torch.device) -> torch.Tensor:
    """Traces on a device. One that refuses float64, as Apple's MPS does, gets float32."""
    try:
        return traces.to(device)
    except TypeError:
        return traces.to(torch.float32).to(device)
