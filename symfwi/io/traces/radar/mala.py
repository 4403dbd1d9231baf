"""Read MALÅ's ground-penetrating radar files.

A `.rad` file has the header, as lines of KEY:value. The samples follow each other without headers,
in 16 bits in a `.rd3` file or in 32 in a `.rd7`. A survey between holes also has a `.tlf` table.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array
from symfwi.errors import FileError, OptionError
from symfwi.io.binary import BinarySamples, regular_samples, storage_note
from symfwi.io.files import beside, check_stated
from symfwi.io.recognition.registry import trace_format
from symfwi.io.text.tables import read_table
from symfwi.io.traces.base import TraceHeaders
from symfwi.io.traces.radar.antennas import SPREADS, place_antennas
from symfwi.io.traces.radar.header import HeaderFile

_ENCODINGS = {".rd7": "i4", ".rd3": "i2"}
# How far the feed point lies below the top of the transmitter and of the receiver, in metres, for
# the borehole antennas of each frequency in MHz. They are the values of LIAMG's program bh_tomo.
_FEED_POINTS = {100: (0.665, 0.665), 250: (0.325, 0.365)}


def is_mala(path: Path, head: bytes) -> bool:
    """Whether the file is such a header, or is named like the samples, which have no mark."""
    is_header = re.match(rb"SAMPLES:\s*\d+\s+FREQUENCY:", head) is not None
    return is_header or path.suffix.lower() in _ENCODINGS


@trace_format("mala", recognise=is_mala, suffixes=(".rad",), instrument="radar")
def open_mala(
    path: Path, *, antennas: str | None = None, holes: ArrayLike | None = None
) -> tuple[BinarySamples, TraceHeaders]:
    """The samples and headers of a survey, from the path of its header or of its samples."""
    check_stated("antennas", antennas, SPREADS)
    rad, samples = _partners(path)
    header = HeaderFile(rad, ":")
    nt = int(header.number("SAMPLES", 0))
    encoding = _ENCODINGS[samples.suffix.lower()]
    store = regular_samples(samples, 0, samples.stat().st_size, 0, nt, encoding, "<")
    if header.number("LAST TRACE", store.count) != store.count:
        raise FileError(
            f"{rad} gives LAST TRACE:{header.keys['LAST TRACE']}, but {samples.name} has "
            f"{store.count}. One of them is cut short or from another line: copy both again."
        )
    headers = TraceHeaders(
        channels=np.arange(1, store.count + 1), notes=[storage_note(encoding, "<")]
    )
    _times(headers, header, nt)

    runs = beside(samples, ".tlf")
    if holes is not None and (runs is None or antennas):
        raise OptionError(f"holes= needs {samples.stem}.tlf beside {samples}, and no antennas=.")
    if runs is not None and antennas is None:
        _between_holes(headers, runs, store.count, holes)
    else:
        _along_a_line(headers, header, store.count, antennas)
    if beside(samples, ".cor"):
        headers.doubt("The GPS positions of the .cor file were not used. Pass them as geometry=.")
    return store, headers


def feed_points(path: Path) -> tuple[str, tuple[float, float] | None]:
    """The antennas' name, and how far their centres lie below their logged depths, if known."""
    name = HeaderFile(_partners(path)[0], ":").keys.get("ANTENNAS", "")
    match = re.match(r"BH\s*(\d+)", name.upper())
    return name, _FEED_POINTS.get(int(match[1])) if match else None


def _partners(path: Path) -> tuple[Path, Path]:
    """The header and the samples. Where both kinds of samples are there, a header takes 32 bits."""
    if path.suffix.lower() in _ENCODINGS:
        rad = beside(path, ".rad")
        if rad is None:
            raise FileError(f"{path} has no header. Copy {path.stem}.rad into its folder.")
        return rad, path
    for suffix in _ENCODINGS:
        if samples := beside(path, suffix):
            return path, samples
    raise FileError(f"{path} is a header alone. Copy {path.stem}.rd3 or .rd7 into its folder.")


def _times(headers: TraceHeaders, header: HeaderFile, nt: int) -> None:
    megahertz = header.number("FREQUENCY", 0)
    if megahertz <= 0:
        headers.notes.append(f"{header.path.name} gives no FREQUENCY, and so no times.")
        return
    headers.dt = 1e-6 / megahertz
    headers.notes.append("Time zero is taken at the first sample: pass delay= to move it.")
    window = 1e9 * headers.dt * nt
    stated = header.number("TIMEWINDOW", window)
    if abs(stated - window) > 0.01 * window:
        headers.doubt(
            f"TIMEWINDOW is {stated:g} ns, but FREQUENCY makes it {window:g} ns, which was used. "
            "If that is wrong, pass dt=.",
            unless="dt",
        )


def _along_a_line(
    headers: TraceHeaders, header: HeaderFile, count: int, antennas: str | None
) -> None:
    step = header.number("DISTANCE INTERVAL", 0)
    if not (header.number("DISTANCE FLAG", 0) and step):
        headers.notes.append("The traces were not triggered by distance, and have no positions.")
    elif antennas is None and header.keys.get("ANTENNAS", "").upper().startswith("BH"):
        headers.notes.append("These are borehole antennas, and no .tlf file says where they hung.")
    else:
        along = header.number("START POSITION", 0) + step * np.arange(count)
        gap = header.number("ANTENNA SEPARATION", 0)
        place_antennas(headers, along, antennas or "profile", gap)


def _between_holes(headers: TraceHeaders, path: Path, count: int, holes: ArrayLike | None) -> None:
    """Each run of traces is a record, in which the transmitter hangs still."""
    runs = read_table(path).array
    if runs.shape[1] != 5:
        raise FileError(
            f"{path} has {runs.shape[1]} columns, not the first and last trace, the first and last "
            "position, and the fixed position. Copy it again."
        )
    first, last, start, stop, fixed = runs.T
    sizes = (last - first + 1).astype(int)
    if sizes.min() < 1 or not np.array_equal(np.r_[first, count], np.r_[0, last + 1]):
        raise FileError(
            f"{path} must list the traces 0 to {count - 1} in turn, each in one run. It is cut "
            "short or from another survey: copy it again."
        )
    headers.records = np.repeat(np.arange(1, len(sizes) + 1), sizes)
    headers.channels = np.concatenate([np.arange(1, size + 1) for size in sizes])
    if holes is None:
        headers.notes.append(f"{path.name} has depths alone: pass holes= for positions.")
        return
    down = np.array([0.0, 0.0, 1.0])
    transmitter, receiver = _tops(holes)
    moving = np.concatenate(list(map(np.linspace, start, stop, sizes)))
    headers.sources = transmitter + np.outer(np.repeat(fixed, sizes), down)
    headers.receivers = receiver + np.outer(moving, down)
    headers.notes.append(f"The antennas hang in vertical holes, at the depths of {path.name}.")


def _tops(holes: ArrayLike) -> NDArray:
    """The (x, y, z) of each antenna at a depth of zero."""
    tops = finite_array(holes, "holes", OptionError)
    if tops.shape not in ((2, 2), (2, 3)):
        raise OptionError(
            "holes= takes two points, (x, elevation) or (x, y, elevation) in metres: where the "
            "transmitter's and the receiver's centres are at a depth of zero."
        )
    if tops.shape[1] == 2:
        tops = np.insert(tops, 1, 0.0, axis=1)
    return tops * [1, 1, -1] + 0.0
