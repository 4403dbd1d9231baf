"""What a job's data say before any waves are modelled: picks, curves and a starting model."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from symfwi import io
from symfwi.data.model import Model
from symfwi.errors import OptionError
from symfwi.jobs.held_out import HeldOut
from symfwi.jobs.keys import schema
from symfwi.jobs.keys.reading import section
from symfwi.jobs.keys.starting import Dispersion, Picks
from symfwi.jobs.models import build_model
from symfwi.jobs.models.depths import is_trend
from symfwi.starting.model import StartingModel, starting_model
from symfwi.starting.picking.first_breaks import first_breaks
from symfwi.starting.surface_waves.curve import DispersionCurve
from symfwi.starting.surface_waves.extraction import dispersion
from symfwi.symbolic.system import System

# The keys of [model] that only a stated grid can honour.
_GRID_KEYS = ("origin", "elevation")


class Arrivals:
    """The first breaks and the surface waves of some records: measured, or read from a file.

    Args:
        records: All shots.
        picks: The table [picks].
        dispersion: The table [dispersion].
        held_out: The shots that must not count, if any.

    Attributes:
        records: The other shots.
    """

    def __init__(
        self, records: io.Records, picks: Picks, dispersion: Dispersion, held_out: HeldOut | None
    ) -> None:
        left_out = [] if held_out is None else held_out.shots
        self.records = records.select(k for k in range(len(records)) if k not in left_out)
        self._held_out = held_out
        self._picks = picks
        self._dispersion = dispersion

    @cached_property
    def picks(self) -> io.Picks:
        with section("picks"):
            if self._picks.file is None:
                return first_breaks(self.records, **self._picks.stated())
            picks = io.read_picks(self._picks.file)
        return picks if self._held_out is None else self._held_out.removed_from(picks)

    @cached_property
    def curves(self) -> list[DispersionCurve]:
        with section("dispersion"):
            if self._dispersion.file is not None:
                return [DispersionCurve.read(self._dispersion.file)]
            found = dispersion(self.records, **self._dispersion.stated())
        return found if isinstance(found, list) else [found]

    def start(self, system: System, **options: Any) -> StartingModel:
        """`starting_model`, which makes its own picks and curves unless a table asks for others."""
        if self._picks.stated():
            options["picks"] = self.picks
        if self._dispersion.stated():
            options["curves"] = self.curves
        return starting_model(self.records, system, **options)


def job_arrivals(job: schema.Job, records: io.Records, *, every_shot: bool) -> Arrivals:
    """Those of a job's records, with or without the shots that its inversion holds out."""
    with section("inversion"):
        held_out = None if every_shot else HeldOut(job.inversion, records)
    return Arrivals(records, job.picks or Picks(), job.dispersion or Dispersion(), held_out)


def stated_model(table: schema.Model) -> Model | None:
    """What [model] states by itself; None if even its grid is to come from the data."""
    if not table.from_data:
        if table.water_depth is not None:
            raise OptionError("water_depth goes with from_data = true. Add that, or remove it.")
        return build_model(table)
    if table.mesh is not None:
        raise OptionError("from_data gives a model on a grid. Remove mesh.")
    files = [value for value in table.values.values() if not isinstance(value, float | int)]
    if table.file or table.shape or any(isinstance(f, str) or not is_trend(f) for f in files):
        return build_model(table) if table.file or table.values else _bare_grid(table)
    if files or table.stated().keys() & _GRID_KEYS or isinstance(table.spacing, list):
        raise OptionError(
            "With from_data, a trend, origin, elevation or a spacing for each axis need the whole "
            "grid. Give spacing and shape too."
        )
    return None


def model_from_data(
    job: schema.Job, system: System, grid: Model | None, arrivals: Arrivals
) -> StartingModel:
    """The start that the data give. With from_data, the values of [model] are taken as known."""
    table = job.model
    options: dict[str, Any] = {"values": table.values, "spacing": table.spacing}
    if grid is not None:
        options = {"values": dict(grid) if table.from_data else {}, "like": grid}
    floor: Any = table.water_depth
    if isinstance(floor, str):
        floor = io.read_table(floor, columns=["x", "depth"]).array
    return arrivals.start(system, water_depth=floor, **options)


def _bare_grid(table: schema.Model) -> Model:
    filled = build_model(table.model_copy(update={"values": {"any": 1.0}}))
    return Model({}, filled.spacing, filled.origin, shape=filled.shape, elevation=filled.elevation)
