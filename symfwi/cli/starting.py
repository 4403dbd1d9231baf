"""The steps towards a starting model, for a job or for files alone."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from symfwi import io
from symfwi.errors import OptionError
from symfwi.jobs.commands import starting
from symfwi.jobs.keys import schema
from symfwi.jobs.keys.starting import Dispersion, Picks, Tomography
from symfwi.jobs.keys.tables import Table
from symfwi.jobs.output.folder import RunFolder
from symfwi.jobs.physics import build_system
from symfwi.jobs.setup import Setup
from symfwi.jobs.starting import Arrivals
from symfwi.starting.surface_waves.curve import DispersionCurve

T = TypeVar("T", bound=Table)
# The flags that go to `read_records`, and those that go to `starting_model`.
_READING = ("component", "sources", "receivers", "geometry", "delay", "ndim")
_STARTING = ("spacing", "water_depth")


class Steps:
    """A method for each command. Its input is a job, or else files with flags for its keys."""

    def __init__(self, options: Namespace) -> None:
        self._command = options.command
        self._paths: list[Path] = options.files
        common = ("command", "files", "output", "overwrite")
        given = {name: value for name, value in vars(options).items() if value is not None}
        self._flags = {name: value for name, value in given.items() if name not in common}
        self._setup = None
        self.output = options.output or Path("results", self._command)
        if self._paths[0].suffix.lower() == ".toml":
            if len(self._paths) > 1 or self._flags:
                raise OptionError(
                    "A job says how to read its data. Leave out other files and flags."
                )
            self._setup = Setup(self._paths[0])
            self.output = options.output or Path(os.path.relpath(self._setup.folder(self._command)))

    def run(self, overwrite: bool) -> None:
        """Fill the output folder."""
        folder = RunFolder.claimed(self.output, overwrite)
        getattr(self, f"_{self._command}")(folder)
        if self._setup:
            folder.provenance(self._setup.job)

    def _pick(self, folder: RunFolder) -> None:
        arrivals = self._setup.all_arrivals if self._setup else self._arrivals
        starting.pick(folder, arrivals.records, arrivals.picks)

    def _tomography(self, folder: RunFolder) -> None:
        table = self._setup.job.tomography if self._setup else self._table(Tomography)
        picks = io.read_picks(self._paths[0]) if self._is_table else self._arrivals.picks
        starting.tomography(folder, picks, table or Tomography())

    def _dispersion(self, folder: RunFolder) -> None:
        starting.dispersion(folder, self._arrivals.curves)

    def _profile(self, folder: RunFolder) -> None:
        curves = [DispersionCurve.read(self._paths[0])] if self._is_table else self._arrivals.curves
        starting.profile(folder, curves)

    def _start(self, folder: RunFolder) -> None:
        if self._setup:
            starting.start(folder, self._arrivals.records, self._setup.start_from_data)
            return
        if "system" not in self._flags:
            raise OptionError("Say which parameters the model needs, as in --system elastic.")
        records = self._arrivals.records
        name = self._flags["system"]
        table = {"name": name} | ({"ndim": 3} if records.sources.shape[1] == 3 else {})
        system = build_system(schema.System.model_validate(table, context={"folder": os.getcwd()}))
        model = self._arrivals.start(system, **self._of(_STARTING))
        starting.start(folder, records, model)

    @cached_property
    def _arrivals(self) -> Arrivals:
        if self._setup:
            return self._setup.arrivals
        records = io.read_records(self._paths, **self._of(_READING))
        own = self._flags.get("picks")
        picks = Picks.model_construct(file=own) if own else self._table(Picks)
        return Arrivals(records, picks, self._table(Dispersion), None)

    @property
    def _is_table(self) -> bool:
        """Whether the input is what an earlier step wrote, and not records."""
        first, *others = self._paths
        return (
            not (self._setup or others)
            and first.is_file()
            and io.identify(first) in ("sgt", "text")
        )

    def _table(self, kind: type[T]) -> T:
        """The functions check these values themselves."""
        return kind.model_construct(**self._of(kind.model_fields.keys() - _READING))

    def _of(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: self._flags[name] for name in names if name in self._flags}
