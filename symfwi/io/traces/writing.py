"""Write traces with their geometry."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

from symfwi.data.records import Observed, read_gather
from symfwi.data.survey import Receivers, Shot, Survey
from symfwi.errors import FileError, SurveyError, choices
from symfwi.io.files import PathLike, atomic
from symfwi.io.traces.own import ShotWriter, own_writer
from symfwi.io.traces.segy.writer import check_fit, segy_writer

# For each suffix, what opens a new file for a survey's shots.
_WRITERS: dict[str, Callable[[Path, Survey], contextlib.AbstractContextManager[ShotWriter]]] = {
    ".sgy": partial(segy_writer, kind="segy"),
    ".segy": partial(segy_writer, kind="segy"),
    ".su": partial(segy_writer, kind="su"),
    ".h5": own_writer,
    ".hdf5": own_writer,
}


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

    Example:
        >>> fw.write_traces("shots.h5", survey, observed)
        >>> len(fw.read_records("shots.h5"))
        4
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
    suffix = file.suffix.lower()
    if suffix not in _WRITERS:
        raise FileError(f"The suffix of {file} names no trace format. {choices(suffix, _WRITERS)}")
    _check_dimensions(survey)
    if component is not None:
        survey = _narrowed_to(survey, component)
    with atomic(file, overwrite) as scratch, _WRITERS[suffix](scratch, survey) as write:
        yield write


def _check_dimensions(survey: Survey) -> None:
    sizes: set[int] = set()
    for shot in survey:
        sizes.update(len(source.position) for source in shot.sources)
        sizes.update(group.positions.shape[1] for group in shot.receivers)
    if len(sizes) > 1 or not sizes <= {1, 2, 3}:
        raise SurveyError(f"Positions must all have 1, 2 or 3 coordinates, not {sorted(sizes)}.")


def check_writable(survey: Survey, component: str) -> None:
    """Refuse a survey whose component SEG-Y and SU cannot hold, before its traces are modelled."""
    check_fit(_narrowed_to(survey, component))


def _narrowed_to(survey: Survey, component: str) -> Survey:
    return Survey([_only(shot, component) for shot in survey], survey.dt, survey.nt)


def _only(shot: Shot, component: str) -> Shot:
    if component not in shot.positions:
        raise SurveyError(f"A shot records no {component!r}. {choices(component, shot.positions)}")
    return Shot(shot.sources, Receivers(component, shot.positions[component]))
