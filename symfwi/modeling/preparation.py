"""A solver's options, and the way from them, a model and a survey to shots that can run."""

from __future__ import annotations

import uuid
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from symfwi.backend.compiler import usable_target
from symfwi.backend.targets import Target
from symfwi.data.arrays import is_count, is_positive
from symfwi.data.model import Model
from symfwi.data.records import Observed, read_gather
from symfwi.data.survey import Survey
from symfwi.discrete.boundaries import Boundaries, Faces
from symfwi.discrete.dg.cells import Cells
from symfwi.discrete.dg.options import DG
from symfwi.discrete.grid import Grid
from symfwi.discrete.stencils import Staggered
from symfwi.errors import OptionError, check_choice, choices
from symfwi.modeling import ranks
from symfwi.modeling.budget import as_bytes, default_budget
from symfwi.modeling.cluster import ClusterRun, check_executor
from symfwi.modeling.engine import Engine
from symfwi.modeling.geometry import check_survey
from symfwi.modeling.material import Material, check_fit
from symfwi.modeling.medium import Medium
from symfwi.modeling.meshing import Meshes, pinned
from symfwi.modeling.plan import refuse_hopeless
from symfwi.modeling.resolution import highest_frequency, warn_if_coarse
from symfwi.modeling.spaces import Blueprint, Space, checked_faces, checked_time, regular_grid
from symfwi.modeling.storage import STORAGES
from symfwi.modeling.survey_run import SurveyRun
from symfwi.modeling.workers import Workers
from symfwi.symbolic.system import System


class Preparation:
    """All of `Solver` but its calls. The arguments are described there."""

    def __init__(
        self,
        system: System,
        *,
        space: Space | None = None,
        time: str | None = None,
        adjoint: str = "discrete",
        boundaries: Boundaries = None,
        dtype: DTypeLike = "float32",
        storage: str = "auto",
        max_speed: float | None = None,
        memory: float | str | None = None,
        workers: int | None = None,
        executor: Any = None,
    ) -> None:
        if not isinstance(system, System):
            raise OptionError(f"Expected a System, such as equations.acoustic(), not {system!r}.")
        self.space = Staggered() if space is None else space
        self._stated_time, self.time = time, checked_time(system, self.space, time)
        precision = str(getattr(dtype, "__name__", dtype))
        check_choice("adjoint", adjoint, ["discrete", "continuous"])
        check_choice("dtype", precision, ["float32", "float64"])
        check_choice("storage", storage, STORAGES)
        if max_speed is not None and not is_positive(max_speed):
            raise OptionError(f"max_speed={max_speed!r} must be a positive speed, in m/s.")
        if workers is not None and not is_count(workers):
            raise OptionError(f"workers={workers!r} must be a whole number of cores, 1 or more.")
        checked_faces(system, self.space, boundaries)
        check_executor(executor)

        self.system, self.adjoint = system, adjoint
        self.boundaries, self.dtype, self.storage = boundaries, np.dtype(precision), storage
        self.max_speed = None if max_speed is None else float(max_speed)
        self.memory, self.workers = None if memory is None else as_bytes(memory), workers
        self.executor = executor
        self._pools: dict[Target, Workers] = {}
        # What is compiled, and the name under which workers keep theirs.
        self._engines: dict[tuple, Engine] = {}
        self._lineage, self._meshes = uuid.uuid4().hex, Meshes()
        self._least_speed = 0.0

    def replace(self, **options: Any) -> Self:
        """A solver with some options changed. It shares what is already compiled."""
        names = Preparation.__init__.__kwdefaults__ or ()
        own: dict[str, Any] = {name: getattr(self, name) for name in names} | {
            "time": self._stated_time
        }
        solver = type(self)(self.system, **own | options)
        solver._meshes = self._meshes
        solver._engines, solver._lineage = self._engines, self._lineage
        return solver

    def _parameters(self, parameters: Iterable[str] | None) -> list[str]:
        known = self.system.parameters
        if parameters is None:
            return list(known)
        names = [parameters] if isinstance(parameters, str) else list(dict.fromkeys(parameters))
        for name in names:
            if name not in known:
                raise OptionError(
                    f"{name!r} is not a parameter of the system. {choices(name, known)}"
                )
        return names

    def _material(self, model: Model) -> Material:
        check_fit(self.system, model)
        faces, shape = checked_faces(self.system, self.space, self.boundaries, model), model.shape
        if isinstance(self.space, Staggered):
            shape = Grid(model, faces, self.space.radius).shape
        refuse_hopeless(self.system, shape, self.dtype, self._room)
        return Material(self.system, model, faces)

    def _grid(self, material: Material, survey: Survey | None) -> Grid:
        if not isinstance(self.space, DG):
            return regular_grid(self.space, material)
        frequency = highest_frequency(survey) if survey else 0.0
        return self._meshes.cells(self.space, material, frequency, self._room)

    def _medium(self, material: Material, survey: Survey | None) -> Medium:
        grid = self._grid(material, survey)
        record = (survey.dt, survey.dt * survey.nt) if survey else (1.0, 1.0)
        engine = self._engine(material.faces, grid, any(material.shares.values()))
        with engine.lock:
            return Medium(engine, material, grid, *record, self.max_speed, self._least_speed)

    def _pinned(self, model: Model, survey: Survey) -> Self:
        """A solver that keeps the mesh which this one makes for a model and a survey."""
        if not isinstance(self.space, DG):
            return self
        material = self._material(model)
        check_survey(self.system, model, survey)
        # A mesh that is kept from an earlier model would not come again after a restart.
        cells = Meshes().cells(self.space, material, highest_frequency(survey), self._room)
        return self._on(cells)

    def _on(self, grid: Grid) -> Self:
        if not (isinstance(self.space, DG) and isinstance(grid, Cells)):
            return self
        return self._variant(self._least_speed, space=pinned(self.space, grid))

    def _variant(self, least_speed: float, **options: Any) -> Self:
        """`replace`, on the same workers. Waves below `least_speed` leave its time step alone."""
        solver = self.replace(**options)
        solver._pools, solver._least_speed = self._pools, least_speed
        return solver

    @property
    def _room(self) -> float:
        return self.memory or default_budget(self._workers.held)

    @property
    def _workers(self) -> Workers:
        target = usable_target()
        if target not in self._pools:
            self._pools[target] = Workers(self.workers, target, alone=self.executor is not None)
        return self._pools[target]

    def _engine(self, faces: Faces, grid: Grid | None, sponge: bool) -> Engine:
        blueprint = Blueprint.of(self.space, self.time, faces, grid, sponge)
        key = blueprint, self.adjoint == "continuous", self.dtype, usable_target()
        if key not in self._engines:
            self._engines[key] = Engine(self.system, *key)
        return self._engines[key]

    def _prepare(
        self,
        model: Model,
        survey: Survey,
        records: Observed | None = None,
        shots: Sequence[int] | None = None,
    ) -> SurveyRun:
        """Some shots, by default all, ready to run. `records` are those that they will read."""
        with ranks.together():
            material = self._material(model)
            check_survey(self.system, model, survey, getattr(self.space, "mesh", None))
        shots = range(len(survey)) if shots is None else shots
        if ranks.communicator():
            ranks.check_alike(self._inputs(material.faces, model, survey, records, shots))
        medium = self._medium(material, survey)
        warn_if_coarse(medium, survey)
        if self.executor is None:
            return SurveyRun(
                medium, survey, shots, self._workers, self._workers.budget(self.memory)
            )
        if ranks.communicator():
            raise OptionError("MPI and executor= cannot be combined. Use one of the two.")
        local = SurveyRun(medium, survey, shots, self._workers, self.memory or default_budget(0))
        return ClusterRun(local, self._on(medium.grid), records)

    def _inputs(
        self,
        faces: Faces,
        model: Model,
        survey: Survey,
        records: Observed | None,
        shots: Sequence[int],
    ) -> dict[str, Any]:
        """All that decides a call's result, by name. Cores and memory do not."""
        equations = [str(equation) for equation in self.system.equations]
        # The order of the components is that of the rows which the ranks add up.
        receivers = [(list(shot.positions), shot.receivers) for shot in survey]
        observed = None
        if records is not None and len(records):
            observed = (read_gather(records, survey, index) for index in shots)
        options = ("space", "time", "adjoint", "dtype", "storage", "max_speed")
        return {
            "the equations": (equations, self.system.quantities),
            **{f"{option}=": getattr(self, option) for option in options},
            "the boundaries": faces,
            "the model's values": dict(model),
            "the model's shape": model.shape,
            "the spacing": model.spacing,
            "the origin": model.origin,
            "the elevation": model.elevation,
            "dt": survey.dt,
            "nt": survey.nt,
            "the sources": [shot.sources for shot in survey],
            "the receivers": receivers,
            "the choice of shots": list(shots),
            "the observed data or adjoint sources": observed,
        }

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_pools": {}, "_engines": {}, "_meshes": Meshes(), "executor": None}
