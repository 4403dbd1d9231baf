"""The solver as a differentiable PyTorch function. It needs the `torch` extra.

The traces are d(w, m), for wavelets w and parameters m. Their Jacobian J and its transpose are
PyTorch functions too, each the other's derivative by the vector that it acts on. Their derivative
by the point (w, m) is the Hessian of `s · d`, for some slopes s. Any higher one raises if asked.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, compress
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.model import Model
from symfwi.data.records import Gather
from symfwi.data.survey import Survey, with_wavelets
from symfwi.errors import ModelError, OptionError, SurveyError
from symfwi.modeling.acquisition.tangent import joined
from symfwi.modeling.options import chosen_parameters, with_discrete_adjoint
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
    `torch.func` work too, and so do second derivatives of a loss, such as `hvp` and `hessian`.

    Args:
        solver: The system and its discretisation.
        model: The grid, and the parameters that `values` leaves out.
        survey: The shots. Give a slice, or a Survey of some shots, for a mini-batch.
        values: Tensors for some parameters, each of the model's shape or a single number.
        wavelets: A tensor that replaces the survey's wavelets: (nt,) for all sources, or
            (sources, nt) with the sources of all shots in their order.

    Returns:
        For each shot, a tensor for each component, indexed (receiver, time).

    Example:
        >>> import torch
        >>> vp = torch.tensor(model["vp"], requires_grad=True)
        >>> traces = fw.torch.simulate(solver, model, survey, {"vp": vp})
        >>> traces[0]["p"].square().sum().backward()
        >>> vp.grad.shape
        torch.Size([40, 30])
    """
    check_solver(solver)
    values = {} if values is None else values
    if not isinstance(values, Mapping) or not all(map(torch.is_tensor, values.values())):
        raise ModelError("Give the values as tensors by parameter, as in {'vp': tensor}.")
    names = chosen_parameters(solver.system, values)
    sources = [source for shot in survey for source in shot.sources]
    shape = (len(sources), survey.nt)
    if wavelets is None:
        wavelets = torch.from_numpy(np.reshape([source.wavelet for source in sources], shape))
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

    @property
    def is_linear(self) -> bool:
        """Whether it is the derivative by the wavelets alone, which does not hold them."""
        return not self.names

    def at(self, point: Tensors, vectors: Sequence[torch.Tensor]) -> Tensors:
        """Its product with some vectors, as a part of PyTorch's graph."""
        wavelets, *values = point
        wavelets = wavelets.detach() if self.is_linear else wavelets
        return _Product.apply(self, wavelets, *values, *vectors)

    def change(self, changes: Tensors) -> Change:
        """Some changes of the varied tensors, as the solver takes them."""
        arrays = (finite_array(_array(tensor), "A tangent", ModelError) for tensor in changes)
        wavelets = None
        if self.varies_wavelets:
            wavelets = self.call.by_shot(torch.from_numpy(next(arrays)))
        return Change(dict(zip(self.names, arrays)), wavelets)

    def born(self, point: Tensors, changes: Tensors) -> Tensors:
        """J times some changes of the varied tensors: the changes of the traces."""
        call = self.call
        run = prepare(call.solver, *call.inputs(*point))
        return call.outputs(run.born(self.change(changes), lambda _: change_only, keep=True), point)

    def gradients(self, point: Tensors, slopes: Tensors, change: Change | None = None) -> Tensors:
        """The transpose of J times a loss's slopes by the traces: its gradient by each tensor.

        With a `change` of the point, it is the change of those gradients, for fixed slopes.
        """
        call = self.call
        solver = call.solver if change is None else with_discrete_adjoint(call.solver)
        arrays = (finite_array(_array(s), "The loss's gradient", SurveyError) for s in slopes)
        by_traces = [{name: next(arrays) for name in shot.positions} for shot in call.survey]
        if change is not None:
            by_traces = [joined(_silent(gather), gather) for gather in by_traces]
        run = prepare(solver, *call.inputs(*point))
        if self.names or change is not None:
            exact = solver.storage == "auto" and solver.dtype == np.float64
            storage = "checkpoint" if exact else solver.storage
            _, gradient, _ = run.gradient(
                lambda index: partial(given, by_traces[index]),
                self.names,
                storage,
                wavelets=self.varies_wavelets,
                change=change,
            )
            by_wavelet = gradient.wavelets or []
            results = [np.asarray(gradient[name]) for name in self.names]
        else:
            by_wavelet = run.backpropagate(lambda index: by_traces[index].copy)
            results = []
        if self.varies_wavelets:
            results.insert(0, np.reshape(list(chain(*by_wavelet)), point[0].shape))
        # The type changes on the CPU, since the device may have no float64.
        return tuple(
            torch.from_numpy(result).to(like.dtype).to(like.device)
            for result, like in zip(results, compress(point, self.varied))
        )


@dataclass(frozen=True)
class _Hessian:
    """A block of the Hessian of `slopes · traces`, between the tensors that two Jacobians vary."""

    rows: _Jacobian
    columns: _Jacobian

    def at(self, point: Tensors, slopes: Tensors, changes: Sequence[torch.Tensor]) -> Tensors:
        """Its product with some changes, as a part of PyTorch's graph."""
        fixed = map(_SecondOrderOnly.apply, (*point, *slopes))
        return _HessianProduct.apply(self, *fixed, *changes)

    def times(self, point: Tensors, slopes: Tensors, changes: Tensors) -> Tensors:
        # PyTorch gets forward mode and `hvp` by differentiating products with zeros.
        is_zero = not all(any(_array(t).any() for t in tensors) for tensors in (slopes, changes))
        if is_zero or (self.rows.is_linear and self.columns.is_linear):
            return tuple(map(torch.zeros_like, compress(point, self.rows.varied)))
        return self.rows.gradients(point, slopes, self.columns.change(changes))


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
        _leave_out_zeros(ctx, output)

    @staticmethod
    def backward(ctx: Any, *known: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        varied = ctx.needs_input_grad[1:]
        transpose = _Jacobian(ctx.call, varied, transposed=True)
        gradients = transpose.at(ctx.saved_tensors, _filled(known, ctx.zeros))
        return None, *_spread(gradients, varied)

    @staticmethod
    def jvp(ctx: Any, _: None, *changes: torch.Tensor) -> Tensors:
        varied = tuple(change is not None for change in changes)
        jacobian = _Jacobian(ctx.call, varied, transposed=False)
        return jacobian.at(ctx.saved_tensors, list(compress(changes, varied)))

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], *inputs: Any) -> tuple[Tensors, int]:
        return _one_by_one(_Simulation, info.batch_size, axes, inputs)


class _Product(torch.autograd.Function):
    """A Jacobian at a point, times some vectors."""

    @staticmethod
    def forward(jacobian: _Jacobian, *tensors: torch.Tensor) -> Tensors:
        count = len(jacobian.varied)
        action = jacobian.gradients if jacobian.transposed else jacobian.born
        return action(tensors[:count], tensors[count:])

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensors) -> None:
        ctx.jacobian, *tensors = inputs
        ctx.count = len(ctx.jacobian.varied)
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)
        _leave_out_zeros(ctx, output)

    @staticmethod
    def backward(ctx: Any, *known: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        jacobian = ctx.jacobian
        point, vectors = ctx.saved_tensors[: ctx.count], ctx.saved_tensors[ctx.count :]
        incoming = _filled(known, ctx.zeros)
        by_vectors: Sequence[torch.Tensor | None] = (None,) * len(vectors)
        if any(ctx.needs_input_grad[1 + ctx.count :]):
            transpose = replace(jacobian, transposed=not jacobian.transposed)
            by_vectors = _Product.apply(transpose, *point, *incoming)

        needed = ctx.needs_input_grad[1 : 1 + ctx.count]
        by_point: Tensors = ()
        if any(needed):
            slopes, changes = (vectors, incoming) if jacobian.transposed else (incoming, vectors)
            hessian = _Hessian(replace(jacobian, varied=needed), jacobian)
            by_point = hessian.at(point, slopes, changes)
        return None, *_spread(by_point, needed), *by_vectors

    @staticmethod
    def jvp(ctx: Any, _: None, *changes: torch.Tensor | None) -> Tensors:
        jacobian = ctx.jacobian
        point, vectors = ctx.saved_tensors[: ctx.count], ctx.saved_tensors[ctx.count :]
        of_point, of_vectors = changes[: ctx.count], changes[ctx.count :]
        terms = []
        if any(change is not None for change in of_vectors):
            zeros = [partial(torch.zeros_like, vector) for vector in vectors]
            terms.append(_Product.apply(jacobian, *point, *_filled(of_vectors, zeros)))
        moves = tuple(change is not None for change in of_point)
        if any(moves):
            if not jacobian.transposed:
                _refuse()
            hessian = _Hessian(jacobian, replace(jacobian, varied=moves))
            terms.append(hessian.at(point, vectors, [c for c in of_point if c is not None]))
        return tuple(sum(parts[1:], parts[0]) for parts in zip(*terms))

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], *inputs: Any) -> tuple[Tensors, int]:
        return _one_by_one(_Product, info.batch_size, axes, inputs)


class _HessianProduct(torch.autograd.Function):
    """A Hessian at a point and some slopes, times some changes. It is differentiated by those."""

    @staticmethod
    def forward(hessian: _Hessian, *tensors: torch.Tensor) -> Tensors:
        count = len(hessian.rows.varied)
        first_change = len(tensors) - sum(hessian.columns.varied)
        return hessian.times(tensors[:count], tensors[count:first_change], tensors[first_change:])

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensors) -> None:
        ctx.hessian, *tensors = inputs
        fixed = tensors[: len(tensors) - sum(ctx.hessian.columns.varied)]
        ctx.save_for_backward(*fixed)
        ctx.save_for_forward(*fixed)

    @staticmethod
    def backward(ctx: Any, *slopes: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        fixed = ctx.saved_tensors
        transpose = _Hessian(ctx.hessian.columns, ctx.hessian.rows)
        return None, *(None,) * len(fixed), *_HessianProduct.apply(transpose, *fixed, *slopes)

    @staticmethod
    def jvp(ctx: Any, _: None, *changes: torch.Tensor) -> Tensors:
        fixed = ctx.saved_tensors
        return _HessianProduct.apply(ctx.hessian, *fixed, *changes[len(fixed) :])

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], *inputs: Any) -> tuple[Tensors, int]:
        return _one_by_one(_HessianProduct, info.batch_size, axes, inputs)


class _SecondOrderOnly(torch.autograd.Function):
    """A copy that cannot be differentiated.

    PyTorch visits only the nodes on the way to what was asked for. So this one raises exactly when
    a result would lack the change of the Hessian, where a detached tensor would give zeros.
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
        _refuse()

    jvp = backward


def _refuse() -> NoReturn:
    raise OptionError(
        "symfwi.torch.simulate has no third derivative, and no second one in forward mode twice. "
        "For a Hessian, use hvp, vhp, or jvp of grad. If it is meant as a constant, detach() it."
    )


def _leave_out_zeros(ctx: Any, output: Tensors) -> None:
    """Let a tensor that does not vary have None for its tangent, so that it costs no run."""
    ctx.set_materialize_grads(False)
    ctx.zeros = [partial(torch.zeros, t.shape, dtype=t.dtype, device=t.device) for t in output]


def _filled(known: Sequence[torch.Tensor | None], zeros: Sequence[Any]) -> Tensors:
    """Some tensors, with what `zeros` makes in the place of each None."""
    return tuple(make() if tensor is None else tensor for tensor, make in zip(known, zeros))


def _spread(tensors: Tensors, chosen: Sequence[bool]) -> list[torch.Tensor | None]:
    """Some tensors in the chosen places, and None in the others."""
    rest = iter(tensors)
    return [next(rest) if is_chosen else None for is_chosen in chosen]


def _silent(gather: Gather) -> Gather:
    return {name: np.zeros_like(traces) for name, traces in gather.items()}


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
        # A tangent of zeros may have no memory behind it, which NumPy would read all the same.
        zeros = torch.zeros(tensor.shape, dtype=torch.float64, device="cpu")
        return zeros.add_(tensor.detach().cpu()).numpy(force=True)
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
