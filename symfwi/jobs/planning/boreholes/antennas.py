"""Open the files of a ground-penetrating radar."""

from __future__ import annotations

import warnings
from pathlib import Path

from symfwi import io
from symfwi.errors import FileError, FileWarning, OptionError, SurveyError
from symfwi.io.recognition.registry import TRACE_READERS
from symfwi.jobs.planning.boreholes import air_shots, hanging
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.intake.files import listed, record_files
from symfwi.jobs.planning.reading import unmended_shots
from symfwi.jobs.planning.request import Request

_INSTEAD = (
    "init plans surveys between holes. If this is one, give each trace's positions with "
    "--geometry, as columns source_x, source_z, receiver_x and receiver_z. Otherwise, symfwi plot "
    "draws the traces, and a job of your own with the system 'electromagnetic' can model them."
)


def is_radar(request: Request) -> bool:
    """Whether the files are in a format that only a radar writes."""
    first = record_files(request.data, Draft())[0]
    return TRACE_READERS[io.identify(first)].instrument == "radar"


def open_radar(request: Request, draft: Draft) -> io.Records:
    """The records as [data] now reads them, with time zero from any shots in air."""
    paths = record_files(request.data, Draft())
    is_mala = io.identify(paths[0]) == "mala"
    with warnings.catch_warnings(action="ignore", category=FileWarning):
        files = _each_once([hanging.logged(path, request.dt) for path in paths])
    in_air = [traces for traces in files if is_mala and air_shots.is_in_air(traces)]
    files = [traces for traces in files if traces not in in_air]
    if not files:
        raise SurveyError(
            f"In {listed([traces.path.name for traces in in_air])} the transmitter moves with each "
            "trace, or the waves travel at the speed of light. Give --data the survey's files too."
        )
    paths = [traces.path for traces in files]
    reason = "the radar's records" + ", without its shots in air" * bool(in_air)
    draft.set("data.files", paths[0] if len(paths) == 1 else paths, reason)
    if request.dt is not None:
        draft.set("data.dt", request.dt, "the sampling interval, as you gave it")
    draft.set("data.component", request.component or "Ez", "the electric field along the antennas")
    _place(request, files, draft)
    if in_air and request.time_zero is None:
        air_shots.set_time_zero(in_air, draft)
    return unmended_shots(draft, quiet=False)[0]


def surface_refusal(records: io.Records) -> SurveyError:
    """Why a radar on the ground gets no job, and what can be done with its records."""
    traces = sum(len(points) for shot in records.receivers for points in shot.values())
    if traces == len(records):
        cause = (
            "Each transmitter position has one trace, as in a profile or a CMP sounding. That "
            "cannot tell the wavelet from the ground."
        )
    elif len(records) == 1:
        cause = (
            "This is one gather, as in a WARR sounding. The slope of its ground wave gives the "
            "speed, but no other shot is there to judge an inversion by."
        )
    else:
        cause = "The antennas lie on the ground, where the first arrival comes through the air."
    return SurveyError(f"{cause} {_INSTEAD}")


def _each_once(files: list[io.Traces]) -> list[io.Traces]:
    """A pattern may match both a header and its samples, in 16 bits and in 32."""
    by_stem: dict[Path, io.Traces] = {}
    for traces in files:
        by_stem.setdefault(traces.path.with_suffix(""), traces)
    return list(by_stem.values())


def _place(request: Request, files: list[io.Traces], draft: Draft) -> None:
    """Enter the positions, in whichever way they were given."""
    geometry, collars = request.geometry, request.holes
    has_depths = all(map(hanging.has_depths, files))
    if (
        sum(way is not None for way in (geometry, collars, request.sources or request.receivers))
        > 1
    ):
        raise OptionError(
            "The antennas' positions were given twice. Keep one of --holes, --geometry, and "
            "--sources with --receivers."
        )
    if request.topography is not None:
        raise OptionError(f"--topography would lift the antennas out of their holes. {hanging.ASK}")
    if has_depths and geometry is not None and hanging.holds_collars(geometry, files):
        geometry, collars = None, geometry
    if geometry is not None:
        draft.set("data.geometry", geometry, "the positions of each trace")
    elif collars is not None and not has_depths:
        raise OptionError(
            f"--holes needs the depths of the antennas, and no .tlf file gives them for "
            f"{files[0].path.name}. Copy it beside the samples, or give --geometry."
        )
    elif collars is not None:
        hanging.from_collars(collars, files, draft)
    elif has_depths and request.sources and request.receivers:
        hanging.from_stations(request.sources, request.receivers, files, draft)
    elif has_depths:
        raise FileError(
            f"{files[0].path.stem}.tlf says how deep the antennas hung, but not where the holes "
            f"are. {hanging.ASK}"
        )
    else:
        _from_tables(request, files, draft)


def _from_tables(request: Request, files: list[io.Traces], draft: Draft) -> None:
    for name, row in (("sources", "shot"), ("receivers", "channel")):
        if getattr(request, name) is not None:
            draft.set(f"data.{name}", getattr(request, name), f"the position of each {row}")
        elif any(getattr(traces, name) is None for traces in files):
            raise FileError(f"The headers of {files[0].path.name} hold no positions. {_INSTEAD}")
