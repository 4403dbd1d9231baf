"""Write traces with their geometry."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import Gather, Observed, read_gather
from symfwi.data.survey import Receivers, Shot, Survey
from symfwi.errors import FileError, SurveyError, choices
from symfwi.io.files import PathLike, atomic
from symfwi.io.trace_headers import FIELDS
from symfwi.io.traces.own import ShotWriter, in_3d, narrowed, own_writer

_SUFFIXES = {".sgy": "segy", ".segy": "segy", ".su": "su", ".h5": "own", ".hdf5": "own"}
# Many readers take SEG-Y's two-byte fields as signed.
_SHORT = 2**15 - 1
_FIX = "Write a .h5 file instead."


def write_traces(
    path: PathLike,
    survey: Survey,
    data: Observed,
    *,
    component: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write records with their geometry, one shot at a time. The file appears only when whole.

    Args:
        path: Its suffix picks the format: .sgy or .segy, .su, or .h5 or .hdf5 for symfwi's own.
        survey: The positions and the time axis.
        data: For each shot, the traces of each component, indexed (receiver, time).
        component: The only component to write. SEG-Y and SU hold just one.
        overwrite: Replace the file if it exists.
    """
    if not isinstance(survey, Survey):
        raise SurveyError(f"write_traces needs a Survey, not a {type(survey).__name__}.")
    if isinstance(data, Mapping) or not hasattr(data, "__len__") or len(data) != len(survey):
        raise SurveyError(f"The data must be a list with a dict for each of {len(survey)} shots.")
    if component is not None:
        survey = _narrowed_to(survey, component)
    with trace_writer(path, survey, overwrite=overwrite) as write:
        for index in range(len(survey)):
            write(index, read_gather(data, survey, index))


@contextlib.contextmanager
def trace_writer(
    path: PathLike, survey: Survey, *, component: str | None = None, overwrite: bool = False
) -> Iterator[ShotWriter]:
    """`write_traces`, for shots that are handed over in turn as they are made."""
    file = Path(path).expanduser()
    kind = _SUFFIXES.get(suffix := file.suffix.lower())
    if kind is None:
        raise FileError(f"The suffix of {file} names no trace format. {choices(suffix, _SUFFIXES)}")
    sizes = {len(source.position) for shot in survey for source in shot.sources}
    sizes |= {group.positions.shape[1] for shot in survey for group in shot.receivers}
    if len(sizes) > 1 or not sizes <= {1, 2, 3}:
        raise SurveyError(f"Positions must all have 1, 2 or 3 coordinates, not {sorted(sizes)}.")
    if component is not None:
        survey = _narrowed_to(survey, component)
    with atomic(file, overwrite) as scratch:
        opened = (
            own_writer(scratch, survey) if kind == "own" else _segy_writer(scratch, survey, kind)
        )
        with opened as write:
            yield write


def check_writable(survey: Survey, component: str) -> None:
    """Refuse a survey whose component SEG-Y and SU cannot hold, before its traces are modelled."""
    _check_fit(_narrowed_to(survey, component))


def _narrowed_to(survey: Survey, component: str) -> Survey:
    return Survey([_only(shot, component) for shot in survey], survey.dt, survey.nt)


def _only(shot: Shot, component: str) -> Shot:
    if component not in shot.positions:
        raise SurveyError(f"A shot records no {component!r}. {choices(component, shot.positions)}")
    return Shot(shot.sources, Receivers(component, shot.positions[component]))


@contextlib.contextmanager
def _segy_writer(path: Path, survey: Survey, kind: str) -> Iterator[ShotWriter]:
    name, interval = _check_fit(survey)
    sources = in_3d(np.array([shot.sources[0].position for shot in survey]))
    receivers = [in_3d(shot.positions[name]) for shot in survey]
    points = np.concatenate([sources, *receivers])
    across, up = _divisor(points[:, :2]), _divisor(points[:, 2])
    scale = np.array([across, across, -up])
    common = {"code": 1, "coordinate_units": 1, "nt": survey.nt, "dt": interval}
    common |= {"coordinate_scalar": -across, "elevation_scalar": -up}
    place_names = [f"{end}_{k}" for end in ("source", "receiver") for k in ("x", "y", "elevation")]
    counts = list(map(len, receivers))
    firsts = np.cumsum([0, *counts]).tolist()
    with _created(path, kind, counts, survey.nt, interval, name) as file:

        def write(index: int, gather: Gather) -> None:
            source, group = sources[index], receivers[index]
            block = narrowed(gather[name], np.dtype("f4"), index)
            for channel, (receiver, trace) in enumerate(zip(group, block), 1):
                done = firsts[index] + channel - 1
                places = np.rint([source * scale, receiver * scale]).astype(int).ravel().tolist()
                fields = common | dict(zip(place_names, places), record=index + 1, channel=channel)
                offset = np.copysign(np.hypot(*(receiver - source)[:2]), receiver[0] - source[0])
                # The trace's number in the line and in the file, the source point and the offset.
                header = {1: done + 1, 5: done + 1, 17: index + 1, 37: round(offset)}
                file.header[done] = header | {FIELDS[k][0]: value for k, value in fields.items()}
                file.trace[done] = trace

        yield write


def _check_fit(survey: Survey) -> tuple[str, int]:
    """The one component's name and the interval in microseconds, if SEG-Y can hold the survey."""
    names = survey.components
    if len(names) > 1:
        raise FileError(
            f"SEG-Y and SU hold one component, but the survey records {', '.join(names)}. Pass "
            "component= and write a file for each, or write a .h5 file."
        )
    interval = round(survey.dt * 1e6)
    if not 1 <= interval <= _SHORT or abs(survey.dt * 1e6 - interval) > 1e-9 * interval:
        raise FileError(
            f"SEG-Y and SU need an interval of 1 to {_SHORT} whole microseconds, but dt is "
            f"{survey.dt * 1e6:.10g} microseconds. {_FIX}"
        )
    if survey.nt > _SHORT:
        raise FileError(f"SEG-Y and SU hold up to {_SHORT} samples, not {survey.nt}. {_FIX}")
    for index, shot in enumerate(survey):
        if len({tuple(source.position) for source in shot.sources}) > 1:
            raise FileError(f"Shot {index} has sources at several places; SEG-Y holds one. {_FIX}")
    return names[0], interval


def _divisor(values: NDArray) -> int:
    """The finest scale at which four bytes hold every value, to half a millimetre or better."""
    for divisor in (10000, 1000, 100, 10, 1):
        whole = np.rint(values * divisor)
        if np.abs(whole).max() < 2**31 and np.abs(whole / divisor - values).max() < 5.001e-4:
            return divisor
    raise FileError(
        f"SEG-Y and SU cannot hold a coordinate of {np.abs(values).max():.3f} m to a millimetre. "
        "Move the origin nearer, or write a .h5 file."
    )


@contextlib.contextmanager
def _created(
    path: Path, kind: str, counts: list[int], nt: int, interval: int, component: str
) -> Iterator[Any]:
    import segyio

    if kind == "su":
        # segyio creates no SU files, but fills one of the right size whose first header has nt.
        with path.open("wb") as blank:
            blank.write(bytes(114) + nt.to_bytes(2, "little"))
            blank.truncate(sum(counts) * (240 + 4 * nt))
        with segyio.su.open(str(path), "r+", endian="little", ignore_geometry=True) as file:
            yield file
        return
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, np.arange(nt), sum(counts)
    lines = {
        1: f"Shot records written by symfwi. Component: {component!a}"[:76],
        2: "Lengths in metres. Record number in bytes 9-12, channel in 13-16.",
        3: "Source x, y in bytes 73-80, receiver x, y in 81-88, scalar in 71-72.",
        4: "Elevation (-z): receiver in bytes 41-44, source in 45-48, scalar in 69-70.",
        39: "SEG Y REV1",
        40: "END TEXTUAL HEADER",
    }
    with segyio.create(str(path), spec) as file:
        file.text[0] = segyio.create_text_header(lines)
        file.bin.update(hdt=interval, dto=interval, ntrpr=min(max(counts), _SHORT), nart=0)
        file.bin.update(tsort=1, mfeet=1, rev=1, trflag=1)
        yield file
