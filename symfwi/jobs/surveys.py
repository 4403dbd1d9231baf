"""A job's shots: planned in its [survey], or recorded in its [data]."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi import io, processing
from symfwi.data.cells.grid import lateral_part
from symfwi.data.model import Model, axis_names
from symfwi.data.survey import Receivers, Shot, Source, Survey
from symfwi.data.wavelets import ricker
from symfwi.errors import FileError, OptionError, SurveyError
from symfwi.io.shots.doubts import find_doubts
from symfwi.io.shots.evidence import Spread
from symfwi.io.shots.gathering import read_unchecked, warn_of
from symfwi.io.traces.own import in_3d
from symfwi.jobs.keys import schema
from symfwi.jobs.keys.tables import Table
from symfwi.processing.pipeline import EVERY

# The keys of [data] that `read_records` does not take, and those of its processing that mend.
_AFTER_READING = ("files", "shots", "stack", "source_depth", "receiver_depth", "processing")
_MENDS = ("drop", "flip")


def planned_survey(table: schema.Survey, source: schema.Source, model: Model) -> Survey:
    """The shots of [survey], all into the same receivers."""
    sources = _positions(table.sources, model, table.drape)
    receivers = _positions(table.receivers, model, table.drape)
    wavelets = build_wavelets(source, table.dt, table.nt, len(sources))
    spread = Receivers(table.components, receivers)
    shots = [
        Shot(Source(source.field, position, wavelet), spread)
        for position, wavelet in zip(sources, wavelets)
    ]
    return Survey(shots, table.dt, table.nt)


def open_records(job: schema.Job, model: Model) -> io.Records:
    """The records of [data], placed and processed."""
    assert job.data is not None
    return processed(job.data, raw_records(job, model.ndim, model))


def raw_records(job: schema.Job, ndim: int, ground: Model | None) -> io.Records:
    """The records with their traces dropped, flipped and stacked, and otherwise as recorded.

    With no model to give the ground, they stay at the depths of their headers.
    """
    assert job.data is not None
    return mended(job.data, _placed_records(job, ndim, ground))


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
    return processing.process(records, **steps)


def recorded_survey(table: schema.Data, source: schema.Source, records: io.Records) -> Survey:
    """The survey of some records, whose wavelets have passed the same band-pass as they."""
    wavelets = build_wavelets(source, records.dt, records.nt, len(records))
    if table.processing and table.processing.band:
        wavelets = processing.bandpass(wavelets, records.dt, corners(table.processing.band))
    return records.survey(source.field, wavelets)


def build_wavelets(table: schema.Source, dt: float, nt: int, shots: int) -> NDArray:
    """A wavelet for each shot, indexed (shot, time)."""
    if (table.frequency is None) == (table.file is None) or (table.file and table.delay):
        raise OptionError(
            "[source] needs either a Ricker wavelet's frequency and delay, or a file."
        )
    if table.frequency is None:
        return table.amplitude * _tabled_wavelets(str(table.file), dt, nt, shots)
    # The record must hold half a period, and a period four samples.
    lowest = 0.5 / (nt * dt)
    highest = 0.25 / dt
    if not lowest <= table.frequency <= highest:
        raise OptionError(
            f"The source's frequency = {table.frequency:g} Hz does not suit {nt} samples of "
            f"{dt:g} s. Give it in Hz, from {lowest:.3g} to {highest:.3g}."
        )
    wavelet = table.amplitude * ricker(table.frequency, dt, nt, delay=table.delay)
    return np.tile(wavelet, (shots, 1))


def corners(band: float | list[float]) -> tuple[float | None, float | None]:
    """A band's (low, high) corners, where a job writes 0 or inf for an open end."""
    low, high = band if isinstance(band, list) else (0, band)
    return None if low in (0, -np.inf) else low, None if high == np.inf else high


def _placed_records(job: schema.Job, ndim: int, model: Model | None) -> io.Records:
    table, source = job.data, job.source
    assert table is not None
    planned = [] if job.survey is None else job.survey.components
    names = [planned] if isinstance(planned, str) else planned
    # For files that do not name their component.
    component = names[0] if len(names) == 1 and not isinstance(table.files, dict) else None
    chosen, spreads = read_data(table, ndim, component)

    def below(depth: float | None) -> Any:
        if depth is None or model is None:
            return None
        return lambda at: model.drape(lateral_part(at), depth)

    records = chosen.moved(sources=below(table.source_depth), receivers=below(table.receiver_depth))
    if table.source_depth is not None or table.receiver_depth is not None:
        spreads = _at_depths(spreads, records)
    onset = _wavelet_onset(source)
    used = set(records.names)
    doubts = find_doubts(spreads, delay=table.delay, every=True, used=used, wavelet_onset=onset)
    warn_of(records, doubts)
    return records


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


def _tabled_wavelets(path: str, dt: float, nt: int, shots: int) -> NDArray:
    """The columns of a table after that of time, on the samples of the traces."""
    times, *columns = io.read_table(path).array.T
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)
    uneven = step <= 0 or np.abs(times / step - np.arange(len(times))).max() > 0.01
    if len(columns) not in (1, shots) or uneven:
        raise FileError(
            f"{path} needs a column of evenly spaced times in seconds from 0, then one of "
            f"values, or one for each of the {shots} shots."
        )
    if not 1e-3 < step / dt < 1e3:
        raise FileError(f"{path} has steps of {step:g}, and the traces {dt:g} s. Give seconds.")
    samples = processing.resample(np.array(columns), step, dt)[:, :nt]
    samples = np.pad(samples, ((0, 0), (0, nt - samples.shape[1])))
    return np.broadcast_to(samples, (shots, nt))


def _at_depths(spreads: list[Spread], records: io.Records) -> list[Spread]:
    """The spreads of the records' shots, at the depths that those have been moved to."""
    by_name = {spread.name: spread for spread in spreads}
    moved = []
    for name, source, shot in zip(records.names, records.sources, records.receivers):
        spread = by_name[name]
        receivers = in_3d(shot[spread.component])
        moved.append(replace(spread, source=in_3d(source[None])[0], receivers=receivers))
    return moved


def _wavelet_onset(source: schema.Source) -> float:
    """How long after t = 0 the job's own wavelet sets in, in seconds."""
    if source.file is not None:
        times, *columns = io.read_table(source.file).array.T
        strength = np.abs(columns).max(axis=0, initial=0)
        return float(times[np.argmax(strength >= 0.01 * strength.max())])
    if source.frequency is None or source.delay is None:
        return 0.0
    # A Ricker wavelet begins one period before its peak.
    return max(source.delay - 1 / source.frequency, 0.0)
