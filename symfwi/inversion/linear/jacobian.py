"""The linearised problem as a SciPy operator."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.linalg import LinearOperator

from symfwi.data.arrays import finite_array
from symfwi.data.model import Model
from symfwi.data.records import Gather, Observed, gathers
from symfwi.data.survey import Shot, Survey
from symfwi.errors import ModelError, OptionError, SurveyError, SymfwiError
from symfwi.inversion.problem.bounds import Mask
from symfwi.inversion.problem.unknowns import Unknowns
from symfwi.modeling.options import chosen_parameters, with_discrete_adjoint
from symfwi.modeling.prepare import prepare
from symfwi.modeling.runs.gradient import Score, given
from symfwi.modeling.runs.survey_run import ByShot
from symfwi.modeling.shots.born import Change, change_only
from symfwi.modeling.solver import Solver, check_solver


class Jacobian(LinearOperator):
    """The derivative of the traces by the model: Born modelling, and as `.T` its adjoint.

    A model vector lists the free entries of each parameter in turn, in the model's units. A data
    vector lists the samples by shot, component, receiver and time. The transpose is exact, unless
    the solver names a storage that is not.

    Args:
        solver: The system and its discretisation.
        model: The background model.
        survey: The shots.
        parameters: The parameters that may change; all by default.
        mask: True where they may.

    Example:
        >>> J = fw.Jacobian(solver, model, survey)
        >>> change = J.pack_model({"vp": true["vp"] - model["vp"]})
        >>> J.unpack_data(J @ change)[0]["p"].shape
        (13, 200)
        >>> J.unpack_model(J.T @ J.pack_data(observed))["vp"].shape
        (40, 30)
        >>> J.hessian().shape
        (1200, 1200)
    """

    def __init__(
        self,
        solver: Solver,
        model: Model,
        survey: Survey,
        *,
        parameters: Iterable[str] | None = None,
        mask: Mask | None = None,
    ) -> None:
        check_solver(solver)
        solver = with_discrete_adjoint(solver)
        solver.check(model, survey)
        names = chosen_parameters(solver.system, parameters)
        if not names:
            raise OptionError("There are no parameters to differentiate by. Name at least one.")
        self._solver = solver
        self._model = model
        self._survey = survey
        self._unknowns = Unknowns(solver.system, model, names, mask=mask)
        self._shapes = [_gather_shapes(shot, survey.nt) for shot in survey]
        samples = 0
        for shapes in self._shapes:
            samples += sum(map(math.prod, shapes.values()))
        super().__init__(np.dtype(float), (samples, len(self._unknowns.first)))

    def hessian(self) -> LinearOperator:
        """`dt * J.T @ J`: the Gauss-Newton Hessian of the default misfit.

        Returns:
            A SciPy `LinearOperator` on model vectors.
        """
        return self._survey.dt * (self.H @ self)

    def pack_model(self, arrays: Mapping[str, ArrayLike]) -> NDArray:
        """The model vector of arrays by parameter. One that is left out is zero.

        Args:
            arrays: By parameter, arrays of the model's shape in its units.

        Returns:
            A vector of the free entries.
        """
        changes = {name: np.zeros(free.shape) for name, free in self._unknowns.free.items()}
        for name in chosen_parameters(self._solver.system, arrays):
            change = finite_array(arrays[name], f"The change of {name!r}", ModelError)
            shape = self._model[name].shape
            if change.shape not in ((), shape):
                raise ModelError(f"The change of {name!r} has shape {change.shape}, not {shape}.")
            changes[name] = np.broadcast_to(change, shape)
        return self._unknowns.pack(changes)

    def unpack_model(self, vector: ArrayLike) -> dict[str, NDArray]:
        """A model vector as arrays by parameter, with zeros in the fixed cells.

        Args:
            vector: The free entries, in the model's units.

        Returns:
            An array of the model's shape for each parameter.
        """
        return self._unknowns.arrays(_checked(vector, "model", self.shape[1], ModelError))

    def pack_data(self, data: Observed) -> NDArray:
        """The data vector of traces that are laid out as `simulate` returns them.

        Args:
            data: The traces, indexed [shot][component].

        Returns:
            A vector of all samples.
        """
        pieces = []
        for gather in gathers(data, self._survey):
            pieces += [traces.ravel() for traces in gather.values()]
        return np.concatenate(pieces, dtype=float)

    def unpack_data(self, vector: ArrayLike) -> list[Gather]:
        """The inverse of `pack_data`.

        Args:
            vector: All samples.

        Returns:
            The traces, indexed [shot][component].
        """
        rest = _checked(vector, "data", self.shape[0], SurveyError)
        data = []
        for shapes in self._shapes:
            gather = {}
            for name, shape in shapes.items():
                samples, rest = np.split(rest, [math.prod(shape)])
                gather[name] = samples.reshape(shape)
            data.append(gather)
        return data

    def _matvec(self, vector: NDArray) -> NDArray:
        run = prepare(self._solver, self._model, self._survey)
        change = Change(self.unpack_model(vector))
        return self.pack_data(list(run.born(change, lambda _: change_only, keep=True)))

    def _rmatvec(self, vector: NDArray) -> NDArray:
        data = self.unpack_data(vector)
        return self._backprojected(lambda index: partial(given, data[index]))

    def _backprojected(
        self, compare: ByShot[Callable[[Gather], Score]], records: Observed | None = None
    ) -> NDArray:
        """The transpose, of traces that are made shot by shot, perhaps from `records`."""
        run = prepare(self._solver, self._model, self._survey, records)
        storage = "checkpoint" if self._solver.storage == "auto" else self._solver.storage
        _, gradient, _ = run.gradient(compare, self._unknowns.free, storage)
        return self._unknowns.pack(gradient)


def _gather_shapes(shot: Shot, samples: int) -> dict[str, tuple[int, int]]:
    return {name: (len(positions), samples) for name, positions in shot.positions.items()}


def _checked(vector: ArrayLike, kind: str, size: int, error: type[SymfwiError]) -> NDArray:
    array = finite_array(vector, f"The {kind} vector", error).ravel()
    if len(array) != size:
        raise error(f"A {kind} vector has {size} entries, not {len(array)}.")
    return array
