"""All that a job describes, built when it is first needed."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from symfwi import io
from symfwi.data.model import Model
from symfwi.data.survey import Survey
from symfwi.errors import JobError, OptionError, SymfwiWarning, choices
from symfwi.inversion.driver.invert import Inversion
from symfwi.jobs import surveys
from symfwi.jobs.inversions import build_inversion
from symfwi.jobs.keys.reading import read_job, section
from symfwi.jobs.models import build_model
from symfwi.jobs.physics import build_solver, build_system
from symfwi.jobs.starting import Arrivals, job_arrivals, model_from_data, stated_model
from symfwi.modeling.solver import Solver
from symfwi.starting.model import StartingModel

_WARNINGS = {kind.__name__: kind for kind in SymfwiWarning.__subclasses__()}


class Setup:
    """A job file, and the objects of its tables. An error names the table that it comes from.

    The warnings that the job calls `quiet` are ignored from now on, as by `warnings.simplefilter`.

    Attributes:
        path: The job file.
        job: Its checked tables.
        warnings: What `noting_warnings` has heard, each in one line.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.job = read_job(path)
        self.warnings: list[str] = []
        for name in self.job.quiet or ():
            if name not in _WARNINGS:
                raise JobError(f"{path}: quiet names {name!r}. {choices(name, _WARNINGS)}")
            warnings.simplefilter("ignore", _WARNINGS[name])

    @cached_property
    def solver(self) -> Solver:
        with section("system"):
            system = build_system(self.job.system)
        with section("solver"):
            return build_solver(self.job.solver, system)

    @cached_property
    def model(self) -> Model:
        """The starting model."""
        with section("model"):
            model = self.start_from_data if self.job.model.from_data else self._stated_model
            assert model is not None
            # This refuses a model that is incomplete or unphysical.
            self.solver.wave_speeds(model)
        # A uniform start is written as a number, but each of its cells is to be inverted.
        spatial = (name for name, symbol in self.solver.system.parameters.items() if symbol.args)
        return model.replace({name: np.broadcast_to(model[name], model.shape) for name in spatial})

    @cached_property
    def start_from_data(self) -> StartingModel:
        """The model that the data give, on the grid of [model] if that has one."""
        arrivals = self.arrivals
        with section("model"):
            return model_from_data(self.job, self.solver.system, self._stated_model, arrivals)

    @cached_property
    def arrivals(self) -> Arrivals:
        """The first breaks and surface waves of the shots that are not held out."""
        return job_arrivals(self.job, self._raw_records, every_shot=False)

    @cached_property
    def all_arrivals(self) -> Arrivals:
        """Those of every shot."""
        return job_arrivals(self.job, self._raw_records, every_shot=True)

    @cached_property
    def truth(self) -> Model | None:
        """The model that `simulate` records in, if that is not the starting one."""
        if self.job.true_model is None:
            return None
        with section("true_model"):
            if self.job.true_model.from_data or self.job.true_model.water_depth is not None:
                raise OptionError("from_data and water_depth belong in [model]. Remove them.")
            like = self._stated_model if self.job.model.from_data else self.model
            model = build_model(self.job.true_model, like)
            self.solver.wave_speeds(model)
        return model

    @cached_property
    def planned(self) -> Survey:
        """The shots to simulate: those of [survey], or else those of the data."""
        if self.job.survey is None:
            return self.recorded
        with section("survey"):
            survey = surveys.planned_survey(self.job.survey, self.job.source, self.known_model)
            self.solver.check(self.truth or self.model, survey)
        return survey

    @cached_property
    def records(self) -> io.Records:
        """The observed shots, placed and processed."""
        records = self._placed.records
        assert self.job.data is not None
        with section("data"):
            return surveys.processed(self.job.data, records)

    @cached_property
    def recorded(self) -> Survey:
        """The survey of the observed shots."""
        records = self.records
        with section("data"):
            survey = surveys.recorded_survey(self.job, records, self._placed.groups)
            self.solver.check(self.model, survey)
        return survey

    @cached_property
    def inversion(self) -> Inversion:
        """The task and its stages."""
        with section("inversion"):
            return build_inversion(self.job, self.solver, self.model, self.recorded, self.records)

    @property
    def known_model(self) -> Model:
        """The start; or the true model, where the start is to come from what that records."""
        return (self.truth if self.job.model.from_data else None) or self.model

    @property
    def awaits_simulation(self) -> bool:
        """Whether the data are to come from `simulate`, which has not run."""
        folder = self.folder("simulate")
        files = self.job.data.files if self.job.data else ""
        first = next(iter(files.values()), "") if isinstance(files, dict) else files
        return Path(str(first)).parent == folder and not folder.exists()

    def folder(self, command: str) -> Path:
        """Where a command writes, unless it is told otherwise."""
        return Path(self.job.output, command)

    def check_truth(self) -> None:
        """Raise the mistakes of [true_model] before anything needs it."""
        _ = self.truth

    @contextmanager
    def noting_warnings(self) -> Iterator[None]:
        """Keep in `warnings` those of symfwi's that are shown meanwhile."""
        show = warnings.showwarning

        def note_and_show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            line = " ".join(f"{category.__name__}: {message}".splitlines())
            if issubclass(category, SymfwiWarning) and line not in self.warnings:
                self.warnings.append(line)
            show(message, category, *place, **more)

        warnings.showwarning = note_and_show
        try:
            yield
        finally:
            warnings.showwarning = show

    @cached_property
    def _stated_model(self) -> Model | None:
        with section("model"):
            return stated_model(self.job.model)

    @cached_property
    def _raw_records(self) -> io.Records:
        self._check_data()
        ndim, ground = self.solver.system.ndim, self._stated_model
        with section("data"):
            return surveys.raw_records(self.job, ndim, ground).records

    @cached_property
    def _placed(self) -> surveys.Placed:
        self._check_data()
        model = self.model
        with section("data"):
            return surveys.raw_records(self.job, model.ndim, model)

    def _check_data(self) -> None:
        if self.job.data is None:
            raise JobError(f"{self.path} has no [data]. Add it, with files = 'shots/*.sgy'.")
        if self.awaits_simulation:
            files = self.job.data.files
            raise JobError(f"[data] {files} is not there yet. Run symfwi simulate first.")
