"""A job's shots: planned in its [survey], or recorded in its [data]."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi import io, processing
from symfwi.data.cells.grid import lateral_part
from symfwi.data.model import Model, axis_names
from symfwi.data.mute import Mute
from symfwi.data.survey import Receivers, Shot, Survey
from symfwi.errors import FileWarning, SurveyError
from symfwi.io.shots.doubts import find_doubts
from symfwi.io.shots.evidence import Spread
from symfwi.io.shots.gathering import read_unchecked, warn_of
from symfwi.io.traces.own import SEVERAL_SOURCES, in_3d
from symfwi.jobs.keys import schema
from symfwi.jobs.keys.tables import Table
from symfwi.jobs.sources import (
    Group,
    build_group,
    build_wavelets,
    matched_groups,
    stated_groups,
    wavelet_onset,
)
from symfwi.processing.pipeline import EVERY

# The keys of [data] that `read_records` does not take, and those of its processing that mend.
_AFTER_READING = (
    "files",
    "shots",
    "stack",
    "together",
    "source_depth",
    "receiver_depth",
    "processing",
)
_MENDS = ("drop", "flip")
# Records of so few samples are processed once, since that can take as long as modelling them.
_REMEMBERED = 4_000_000


class Placed(NamedTuple):
    """Mended records at their depths, and by name the shots that have several sources."""

    records: io.Records
    groups: dict[str, Group]


def planned_survey(table: schema.Survey, source: schema.Source, model: Model) -> Survey:
    """The shots of [survey], all into the same receivers."""
    groups = _planned_groups(table, model)
    spread = Receivers(table.components, _positions(table.receivers, model, table.drape))
    wavelets = build_wavelets(source, table.dt, table.nt, len(groups))
    shots = [
        Shot(group.sources(source.field, wavelet, table.dt), spread)
        for group, wavelet in zip(groups, wavelets)
    ]
    return Survey(shots, table.dt, table.nt)


def raw_records(job: schema.Job, ndim: int, ground: Model | None) -> Placed:
    """The records with their traces dropped, flipped and stacked, and otherwise as recorded.

    With no model to give the ground, they stay at the depths of their headers.
    """
    table = job.data
    assert table is not None
    planned = [] if job.survey is None else job.survey.components
    names = [planned] if isinstance(planned, str) else planned
    # For files that do not name their component.
    component = names[0] if len(names) == 1 and not isinstance(table.files, dict) else None
    inherited = _inherited_groups(job, ground)
    with warnings.catch_warnings():
        if table.together or inherited:
            warnings.filterwarnings("ignore", f".*{SEVERAL_SOURCES}", FileWarning)
        records, spreads = read_data(table, ndim, component)
    groups = matched_groups(inherited, spreads, records)

    to_sources, to_receivers = (
        _below(ground, at) for at in (table.source_depth, table.receiver_depth)
    )
    records = records.moved(sources=to_sources, receivers=to_receivers)
    groups |= stated_groups(table, records, to_sources)
    centres = [
        groups[n].centre if n in groups else at for n, at in zip(records.names, records.sources)
    ]
    records = records.moved(sources=np.array(centres).reshape(records.sources.shape))
    if table.source_depth is not None or table.receiver_depth is not None:
        spreads = _at_depths(spreads, records)
    # The traces of several sources would contradict any one position and time.
    if not groups:
        used, onset = set(records.names), wavelet_onset(job.source)
        doubts = find_doubts(spreads, delay=table.delay, every=True, used=used, wavelet_onset=onset)
        warn_of(records, doubts)
    return Placed(mended(table, records), groups)


def recorded_survey(job: schema.Job, records: io.Records, groups: Mapping[str, Group]) -> Survey:
    """The survey of some records, whose wavelets have passed the same band-pass as they."""
    assert job.data is not None
    wavelets = build_wavelets(job.source, records.dt, records.nt, len(records))
    steps = job.data.processing
    if steps and steps.band:
        wavelets = processing.bandpass(wavelets, records.dt, corners(steps.band))
    shots = list(records.survey(job.source.field, wavelets))
    for index, name in enumerate(records.names):
        if name in groups:
            sources = groups[name].sources(job.source.field, wavelets[index], records.dt)
            shots[index] = Shot(sources, shots[index].receivers)
    return Survey(shots, records.dt, records.nt)


def read_data(
    table: schema.Data, ndim: int, component: str | None = None
) -> tuple[io.Records, list[Spread]]:
    """The shots that [data] chooses, and the spreads of all. `component` is a default."""
    options = table.stated(*_AFTER_READING)
    if table.headers:
        options["headers"] = {field: _header_place(at) for field, at in table.headers.items()}
    options.setdefault("component", component)
    records, spreads = read_unchecked(table.files, ndim=ndim, **options)
    return records if table.shots is None else records.select(table.shots), spreads


def mended(table: schema.Data, records: io.Records) -> io.Records:
    """Traces are dropped and flipped in the shots as they were recorded, and then stacked."""

    def is_used(shot: str) -> bool:
        # Choosing fewer shots must not take an edit of every other key.
        return table.shots is None or shot == EVERY or shot in records.names

    steps: dict[str, Any] = {}
    for name in _MENDS:
        traces = getattr(table.processing, name, None) or {}
        steps[name] = {shot: rows for shot, rows in traces.items() if is_used(shot)}
    if any(steps.values()):
        records = processing.process(records, dead=False, **steps)
    groups = [list(filter(is_used, group)) for group in table.stack or []]
    return records.stacked(filter(None, groups))


def processed(table: schema.Data, records: io.Records) -> io.Records:
    """Mended records after the other steps of [data.processing]."""
    if table.processing is None:
        return records
    steps: dict[str, Any] = {
        name: option.stated() if isinstance(option, Table) else option
        for name, option in table.processing.stated(*_MENDS).items()
    }
    if "band" in steps:
        steps["band"] = corners(steps["band"])
    steps["mutes"] = [Mute(**mute.stated()) for mute in steps.get("mutes", [])]
    records = processing.process(records, **steps)
    traces = sum(len(points) for shot in records.receivers for points in shot.values())
    return records.remembered() if traces * records.nt <= _REMEMBERED else records


def corners(band: float | list[float]) -> tuple[float | None, float | None]:
    """A band's (low, high) corners, where a job writes 0 or inf for an open end."""
    low, high = band if isinstance(band, list) else (0, band)
    return None if low in (0, -np.inf) else low, None if high == np.inf else high


def _below(ground: Model | None, depth: float | None) -> Callable[[NDArray], NDArray]:
    """What moves positions to a depth below the ground, if both are known."""
    if depth is None or ground is None:
        return lambda at: at
    return lambda at: ground.drape(lateral_part(at), depth)


def _planned_groups(table: schema.Survey, model: Model) -> list[Group]:
    """The sources of each shot of [survey]."""
    if not isinstance(table.sources, list):
        points = _positions(table.sources, model, table.drape)
        return [Group(point[None], np.zeros(1), np.ones(1)) for point in points]

    def place(points: NDArray) -> NDArray:
        return _positions(points.tolist(), model, table.drape)

    if not table.sources:
        raise SurveyError("sources is empty. Give a position for each shot.")
    shots: list[Any] = [
        [shot] if isinstance(shot[0], float | int) else shot for shot in table.sources
    ]
    return [build_group(shot, model.ndim, place) for shot in shots]


def _inherited_groups(job: schema.Job, ground: Model | None) -> list[Group]:
    """Those of [survey], if it has any, and [data] does not state its own."""
    assert job.data is not None
    if job.survey is None or ground is None or job.data.together:
        return []
    shots = job.survey.sources if isinstance(job.survey.sources, list) else []
    has_groups = any(not isinstance(shot[0], float | int) for shot in shots)
    return _planned_groups(job.survey, ground) if has_groups else []


def _positions(given: schema.Line | list[list[float]] | str, model: Model, drape: bool) -> NDArray:
    """The points of a line, a list or a table, indexed (point, axis)."""
    if isinstance(given, str):
        points = io.read_table(given, columns=list(axis_names(model.ndim))).array
    else:
        rows = [given.first, given.last] if isinstance(given, schema.Line) else given
        if {len(row) for row in rows} != {model.ndim}:
            raise SurveyError(f"Each position needs {model.ndim} coordinates, like the model.")
        points = np.array(rows)
        if isinstance(given, schema.Line):
            points = np.linspace(points[0], points[1], given.count)
    return model.drape(lateral_part(points), points[:, -1]) if drape else points


def _header_place(stated: int | list[int | str]) -> int | tuple[int | str, ...] | None:
    """A header field's place as `read_traces` takes it. TOML has no None, so a job says false."""
    if stated is False:
        return None
    return tuple(stated) if isinstance(stated, list) else stated


def _at_depths(spreads: list[Spread], records: io.Records) -> list[Spread]:
    """The spreads of the records' shots, at the depths that those have been moved to."""
    by_name = {spread.name: spread for spread in spreads}
    moved = []
    for name, source, shot in zip(records.names, records.sources, records.receivers):
        spread = by_name[name]
        receivers = in_3d(shot[spread.component])
        moved.append(replace(spread, source=in_3d(source[None])[0], receivers=receivers))
    return moved
