"""Write SEG-Y and SU, through segyio."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import Gather
from symfwi.data.survey import Survey
from symfwi.errors import FileError
from symfwi.io.traces.own import ShotWriter, in_3d, narrowed
from symfwi.io.traces.segy.fields import FIELDS

# Many readers take SEG-Y's two-byte fields as signed.
SHORT = 2**15 - 1
_FIX = "Write a .h5 file instead."
_POSITION_FIELDS = ["source_x", "source_y", "source_elevation"]
_POSITION_FIELDS += ["receiver_x", "receiver_y", "receiver_elevation"]


@contextlib.contextmanager
def segy_writer(path: Path, survey: Survey, kind: str) -> Iterator[ShotWriter]:
    """Write the one component of a survey, shot by shot. `kind` is "segy" or "su"."""
    name, interval = check_fit(survey)
    sources = in_3d(np.array([shot.sources[0].position for shot in survey]))
    receivers = [in_3d(shot.positions[name]) for shot in survey]
    points = np.concatenate([sources, *receivers])
    across = divisor(points[:, :2])
    up = divisor(points[:, 2])
    scale = np.array([across, across, -up])
    common = {"code": 1, "coordinate_units": 1, "nt": survey.nt, "dt": interval}
    common |= {"coordinate_scalar": -across, "elevation_scalar": -up}
    counts = list(map(len, receivers))
    firsts = np.cumsum([0, *counts]).tolist()
    with _created(path, kind, counts, survey.nt, interval, name) as file:

        def write(index: int, gather: Gather) -> None:
            source = sources[index]
            block = narrowed(gather[name], np.dtype("f4"), index)
            for channel, (receiver, trace) in enumerate(zip(receivers[index], block), 1):
                row = firsts[index] + channel - 1
                places = np.rint([source * scale, receiver * scale]).astype(int).ravel().tolist()
                fields = common | dict(zip(_POSITION_FIELDS, places))
                fields |= {"record": index + 1, "channel": channel}
                offset = np.copysign(np.hypot(*(receiver - source)[:2]), receiver[0] - source[0])
                # The trace's number in the line and in the file, the source point and the offset.
                header = {1: row + 1, 5: row + 1, 17: index + 1, 37: round(offset)}
                header |= {FIELDS[field][0]: value for field, value in fields.items()}
                file.header[row] = header
                file.trace[row] = trace

        yield write


def check_fit(survey: Survey) -> tuple[str, int]:
    """The one component's name and the interval in microseconds, if SEG-Y can hold the survey."""
    names = survey.components
    if len(names) > 1:
        raise FileError(
            f"SEG-Y and SU hold one component, but the survey records {', '.join(names)}. Pass "
            "component= and write a file for each, or write a .h5 file."
        )
    interval = round(survey.dt * 1e6)
    if not 1 <= interval <= SHORT or abs(survey.dt * 1e6 - interval) > 1e-9 * interval:
        raise FileError(
            f"SEG-Y and SU need an interval of 1 to {SHORT} whole microseconds, but dt is "
            f"{survey.dt * 1e6:.10g} microseconds. {_FIX}"
        )
    if survey.nt > SHORT:
        raise FileError(f"SEG-Y and SU hold up to {SHORT} samples, not {survey.nt}. {_FIX}")
    for index, shot in enumerate(survey):
        if len({tuple(source.position) for source in shot.sources}) > 1:
            raise FileError(f"Shot {index} has sources at several places; SEG-Y holds one. {_FIX}")
    return names[0], interval


def divisor(values: NDArray) -> int:
    """The finest scale at which four bytes hold every value, to half a millimetre or better."""
    for scale in (10000, 1000, 100, 10, 1):
        whole = np.rint(values * scale)
        if np.abs(whole).max() < 2**31 and np.abs(whole / scale - values).max() < 5.001e-4:
            return scale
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
    spec.format = 5
    spec.samples = np.arange(nt)
    spec.tracecount = sum(counts)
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
        file.bin.update(hdt=interval, dto=interval, ntrpr=min(max(counts), SHORT), nart=0)
        file.bin.update(tsort=1, mfeet=1, rev=1, trflag=1)
        yield file
