"""The linearised problem as SciPy operators, and migration on top of them."""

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
from symfwi.data.survey import Survey
from symfwi.errors import ModelError, OptionError, SurveyError
from symfwi.inversion.problem.unknowns import Mask, Unknowns
from symfwi.modeling.options import chosen_parameters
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
        solver = solver if solver.adjoint == "discrete" else solver.replace(adjoint="discrete")
        solver.check(model, survey)
        names = chosen_parameters(solver.system, parameters)
        if not names:
            raise OptionError("There are no parameters to differentiate by. Name at least one.")
        self._solver, self._model, self._survey = solver, model, survey
        self._unknowns = Unknowns(solver.system, model, names, mask=mask)
        self._shapes = [
            {name: (len(positions), survey.nt) for name, positions in shot.positions.items()}
            for shot in survey
        ]
        samples = sum(math.prod(shape) for shot in self._shapes for shape in shot.values())
        super().__init__(np.dtype(float), (samples, len(self._unknowns.first)))

    def hessian(self) -> LinearOperator:
        """`dt * J.T @ J`: the Gauss-Newton Hessian of the default misfit."""
        return self._survey.dt * (self.H @ self)

    def pack_model(self, arrays: Mapping[str, ArrayLike]) -> NDArray:
        """The model vector of arrays by parameter. One that is left out is zero."""
        found = {}
        for name in chosen_parameters(self._solver.system, arrays):
            found[name] = finite_array(arrays[name], f"The change of {name!r}", ModelError)
            if found[name].shape not in ((), shape := self._model[name].shape):
                raise ModelError(
                    f"The change of {name!r} has shape {found[name].shape}, not {shape}."
                )
        free = self._unknowns.free
        return self._unknowns.pack(
            {n: np.broadcast_to(found.get(n, 0.0), free[n].shape) for n in free}
        )

    def unpack_model(self, vector: ArrayLike) -> dict[str, NDArray]:
        """A model vector as arrays by parameter, with zeros in the fixed cells."""
        return self._unknowns.arrays(self._checked(vector, 1))

    def pack_data(self, data: Observed) -> NDArray:
        """The data vector of traces that are laid out as `simulate` returns them."""
        parts = [traces.ravel() for shot in gathers(data, self._survey) for traces in shot.values()]
        return np.concatenate(parts, dtype=float)

    def unpack_data(self, vector: ArrayLike) -> list[Gather]:
        """The inverse of `pack_data`."""
        sizes = [math.prod(shape) for shot in self._shapes for shape in shot.values()]
        parts = iter(np.split(self._checked(vector, 0), np.cumsum(sizes)))
        return [{n: next(parts).reshape(shape) for n, shape in s.items()} for s in self._shapes]

    def _matvec(self, vector: NDArray) -> NDArray:
        run = prepare(self._solver, self._model, self._survey)
        change = Change(self.unpack_model(vector))
        return self.pack_data(list(run.born(change, lambda _: change_only, keep=True)))

    def _rmatvec(self, vector: NDArray) -> NDArray:
        data = self.unpack_data(vector)
        return self._pulled(lambda index: partial(given, data[index]))

    def _pulled(
        self, compare: ByShot[Callable[[Gather], Score]], records: Observed | None = None
    ) -> NDArray:
        """The transpose, of traces that are made shot by shot, perhaps from `records`."""
        run = prepare(self._solver, self._model, self._survey, records)
        storage = "checkpoint" if self._solver.storage == "auto" else self._solver.storage
        return self._unknowns.pack(run.gradient(compare, self._unknowns.free, storage)[1])

    def _checked(self, vector: ArrayLike, axis: int) -> NDArray:
        label, error = (("data", SurveyError), ("model", ModelError))[axis]
        array = finite_array(vector, f"The {label} vector", error).ravel()
        if len(array) != self.shape[axis]:
            raise error(f"A {label} vector has {self.shape[axis]} entries, not {len(array)}.")
        return array
