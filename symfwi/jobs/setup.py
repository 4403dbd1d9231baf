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
from symfwi.errors import JobError, SymfwiWarning
from symfwi.inversion.driver.invert import Inversion
from symfwi.jobs import surveys
from symfwi.jobs.inversions import build_inversion
from symfwi.jobs.keys.reading import read_job, section
from symfwi.jobs.models import build_model
from symfwi.jobs.physics import build_solver, build_system
from symfwi.modeling.solver import Solver


class Setup:
    """A job file, and the objects of its tables. An error names the table that it comes from.

    Attributes:
        path: The job file.
        job: Its checked tables.
        warnings: What `noting_warnings` has heard, each in one line.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.job = read_job(path)
        self.warnings: list[str] = []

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
            model = build_model(self.job.model)
            # This refuses a model that is incomplete or unphysical.
            self.solver.wave_speeds(model)
        # A uniform start is written as a number, but each of its cells is to be inverted.
        spatial = (name for name, symbol in self.solver.system.parameters.items() if symbol.args)
        return model.replace({name: np.broadcast_to(model[name], model.shape) for name in spatial})

    @cached_property
    def truth(self) -> Model | None:
        """The model that `simulate` records in, if that is not the starting one."""
        if self.job.true_model is None:
            return None
        with section("true_model"):
            model = build_model(self.job.true_model, self.model)
            self.solver.wave_speeds(model)
        return model

    @cached_property
    def planned(self) -> Survey:
        """The shots to simulate: those of [survey], or else those of the data."""
        if self.job.survey is None:
            return self.recorded
        with section("survey"):
            survey = surveys.planned_survey(self.job.survey, self.job.source, self.model)
            self.solver.check(self.truth or self.model, survey)
        return survey

    @cached_property
    def records(self) -> io.Records:
        """The observed shots, placed and processed."""
        job = self.job
        if job.data is None:
            raise JobError(f"{self.path} has no [data]. Add it, with files = 'shots/*.sgy'.")
        if self.awaits_simulation:
            raise JobError(f"[data] {job.data.files} is not there yet. Run symfwi simulate first.")
        planned = [] if job.survey is None else job.survey.components
        names = [planned] if isinstance(planned, str) else planned
        with section("data"):
            component = names[0] if len(names) == 1 else None
            return surveys.open_records(job.data, job.source, self.model, component)

    @cached_property
    def recorded(self) -> Survey:
        """The survey of the observed shots."""
        records = self.records
        assert self.job.data is not None
        with section("data"):
            survey = surveys.recorded_survey(self.job.data, self.job.source, records)
            self.solver.check(self.model, survey)
        return survey

    @cached_property
    def inversion(self) -> Inversion:
        """The task and its stages."""
        with section("inversion"):
            return build_inversion(self.job, self.solver, self.model, self.recorded, self.records)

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
