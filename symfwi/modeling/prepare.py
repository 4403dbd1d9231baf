"""From a solver, a model and a survey to shots that are ready to run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.model import Model
from symfwi.data.records import Observed, check_records, gathers, on_demand, read_gather
from symfwi.data.survey import Survey
from symfwi.errors import ModelError, OptionError
from symfwi.modeling.acquisition.checks import check_survey
from symfwi.modeling.cluster.client import ClusterRun
from symfwi.modeling.discretise import checked_medium, discretise, faces_of, fitting_solver, on_grid
from symfwi.modeling.model.resolution import warn_if_coarse
from symfwi.modeling.options import SolverOptions, chosen_parameters, local_workers
from symfwi.modeling.parallel import ranks
from symfwi.modeling.runs.survey_run import SurveyRun
from symfwi.symbolic.system import System


def prepare(
    solver: SolverOptions,
    model: Model,
    survey: Survey,
    records: Observed | None = None,
    shots: Sequence[int] | None = None,
) -> SurveyRun:
    """Some shots, by default all, ready to run. `records` are those that they will read."""
    with ranks.together():
        medium = checked_medium(solver, model)
        check_survey(solver.system, solver.space, model, survey)
        chosen = fitting_solver(solver, medium, survey)
    shots = range(len(survey)) if shots is None else shots
    if ranks.communicator():
        ranks.check_alike(_inputs(solver, model, survey, records, shots))
    discrete = discretise(chosen, medium, survey)
    if solver.accuracy is None:
        warn_if_coarse(discrete, survey, solver.time)

    if solver.executor is None:
        workers = local_workers(solver)
        return SurveyRun(discrete, survey, shots, workers, workers.budget(solver.memory))
    if ranks.communicator():
        raise OptionError("MPI and executor= cannot be combined. Use one of the two.")
    return ClusterRun(discrete, survey, shots, on_grid(chosen, discrete.grid), records)


def checked_records(solver: SolverOptions, observed: Observed, survey: Survey) -> Observed:
    """Records that fit a survey. Those that workers read for themselves are only counted."""
    check = gathers if solver.executor and on_demand(observed) else check_records
    with ranks.together():
        # `prepare` says what is wrong with anything else.
        if isinstance(survey, Survey):
            check(observed, survey)
    return observed


def checked_change(
    system: System, model: Model, change: Mapping[str, ArrayLike]
) -> dict[str, NDArray]:
    """A change by parameter, as finite arrays that fit a model."""
    if not isinstance(change, Mapping):
        raise ModelError("Give the change by parameter, as in {'vp': array}.")
    arrays = {}
    for name in chosen_parameters(system, change):
        array = finite_array(change[name], f"The change of {name!r}", ModelError, copy=False)
        if array.shape not in ((), model.shape):
            raise ModelError(
                f"The change of {name!r} has shape {array.shape}, but the model has {model.shape}."
            )
        arrays[name] = array
    return arrays


def _inputs(
    solver: SolverOptions,
    model: Model,
    survey: Survey,
    records: Observed | None,
    shots: Sequence[int],
) -> dict[str, Any]:
    """All that decides a call's result, by name. Cores and memory do not."""
    equations = [str(equation) for equation in solver.system.equations]
    # The order of the components is that of the rows which the ranks add up.
    receivers = [(list(shot.positions), shot.receivers) for shot in survey]
    observed = None
    if records is not None and len(records):
        observed = (read_gather(records, survey, index) for index in shots)
    options = ("accuracy", "space", "time", "adjoint", "dtype", "storage", "max_speed")
    return {
        "the equations": (equations, solver.system.quantities),
        **{f"{option}=": getattr(solver, option) for option in options},
        "the boundaries": faces_of(solver, model),
        "the model's values": model.stored,
        "the model's shape": model.shape,
        "the spacing": model.spacing,
        "the origin": model.origin,
        "the elevation": model.elevation,
        "dt": survey.dt,
        "nt": survey.nt,
        "the sources": [shot.sources for shot in survey],
        "the initial fields": [shot.initial for shot in survey],
        "the receivers": receivers,
        "the choice of shots": list(shots),
        "the observed data or adjoint sources": observed,
    }
