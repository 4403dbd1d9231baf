"""Read the records of a request, and tell what kind of survey they are."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from symfwi import io
from symfwi.errors import FileError, FileWarning
from symfwi.io.shots.evidence import Spread
from symfwi.jobs.planning.boreholes.antennas import is_radar, open_radar
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.intake import sensors, stations
from symfwi.jobs.planning.intake.files import record_files
from symfwi.jobs.planning.intake.kinds import kind_of
from symfwi.jobs.planning.reading import unmended_shots
from symfwi.jobs.planning.request import Request

# The formats whose fields for elevations often hold depths.
_WITH_ELEVATIONS = ("segy", "su", "seg2")


def open_survey(request: Request, draft: Draft) -> tuple[io.Records, str]:
    """The records of one component as [data] now reads them, and the name of their recipe."""
    if is_radar(request):
        return open_radar(request, draft), "radar"
    system = sensors.asked_system(request)
    files = _opened(request, draft)
    stations.set_tables(request, files, draft)
    component = sensors.stated_component(request, system, files, draft)
    records, spreads = unmended_shots(draft)
    stations.check_layout(records, spreads)
    kind = kind_of(records, spreads, component, system, request.water_depth)
    if kind in ("land", "marine"):
        stations.check_against_traces(spreads)
    if component is None:
        sensors.assume_component(kind, system, draft)
    if kind == "marine":
        _put_under_water(spreads, draft)
    return unmended_shots(draft, quiet=False)[0], kind


def _opened(request: Request, draft: Draft) -> list[io.Traces]:
    """The headers of each file. Their warnings come when the records are read for good."""
    with warnings.catch_warnings(action="ignore", category=FileWarning):
        files = [io.read_traces(path, dt=request.dt) for path in record_files(request.data, draft)]
    if request.dt is not None:
        draft.set("data.dt", request.dt, "the sampling interval, as you gave it")
    for traces in files:
        try:
            _ = traces.dt
        except FileError:
            message = f"{traces.path} states no sampling interval. Give it with --dt, in seconds."
            raise FileError(message) from None
    return files


def _put_under_water(spreads: Sequence[Spread], draft: Draft) -> None:
    """Hydrophones that seem to hang above the sea have their depths in the field for elevations."""
    is_above = np.all([(spread.receivers[:, -1] < 0).all() for spread in spreads])
    if is_above and spreads[0].traces.format in _WITH_ELEVATIONS and not draft.get("data.geometry"):
        draft.set("data.vertical", "depth", "as elevations, the hydrophones would hang in the air")
