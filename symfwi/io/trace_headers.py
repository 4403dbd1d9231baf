"""The 240-byte trace header that SEG-Y and SU share."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_count
from symfwi.errors import FileError, OptionError
from symfwi.io.binary import BinaryStore
from symfwi.io.files import METRES, check_stated
from symfwi.io.traces import Headers, span

# Each field's first byte, counted from 1 as the standard does, and its type.
FIELDS = {
    "record": (9, "i4"),
    "channel": (13, "i4"),
    "code": (29, "i2"),
    "receiver_elevation": (41, "i4"),
    "source_elevation": (45, "i4"),
    "source_depth": (49, "i4"),
    "elevation_scalar": (69, "i2"),
    "coordinate_scalar": (71, "i2"),
    "source_x": (73, "i4"),
    "source_y": (77, "i4"),
    "receiver_x": (81, "i4"),
    "receiver_y": (85, "i4"),
    "coordinate_units": (89, "i2"),
    "delay": (109, "i2"),
    "nt": (115, "u2"),
    "dt": (117, "u2"),
    "time_scalar": (215, "i2"),
}
_TYPES = {"int16": "i2", "uint16": "u2", "int32": "i4", "float32": "f4", "float64": "f8"}
_SCALARS = [0, *(sign * 10**power for sign in (1, -1) for power in range(5))]
Places = Mapping[str, int | tuple[int, str] | None]


def read_fields(store: BinaryStore, size: int, places: Places) -> dict[str, NDArray]:
    """Every field of every trace. `places` moves fields; None makes one read as zero."""
    fields = dict(FIELDS)
    for name, place in places.items():
        check_stated("A key of headers", name, FIELDS)
        if place is None:
            del fields[name]
            continue
        byte, kind = place if isinstance(place, tuple | list) else (place, None)
        check_stated(f"The type of {name}", kind, _TYPES)
        kind = _TYPES[kind] if kind else FIELDS[name][1]
        if not is_count(byte) or byte - 1 + int(kind[1]) > size:
            raise OptionError(f"The header field {name} must lie in bytes 1 to {size}, not {byte}.")
        fields[name] = (byte, kind)
    found = store.headers(size, {name: (byte - 1, kind) for name, (byte, kind) in fields.items()})
    for name, values in found.items():
        if not np.isfinite(values).all():
            raise FileError(f"{store.path}: {name} holds NaN or infinity. Check its byte and type.")
    return {name: found.get(name, np.zeros(store.count, np.int16)) for name in FIELDS}


def interpret(
    store: BinaryStore,
    fields: dict[str, NDArray],
    dt: float | None,
    units: str,
    vertical: str | None,
) -> Headers:
    """Times and positions in SI units. `dt` is the interval that the file's own header gives."""
    check_stated("units", units, METRES)
    check_stated("vertical", vertical, ["elevation", "depth"])
    found = Headers(dt, records=fields["record"], channels=fields["channel"], codes=fields["code"])
    lengths = np.setdiff1d(fields["nt"], 0)
    if len(lengths) > 1:
        raise FileError(
            f"{store.path}: the trace headers give {span(lengths)} samples, but traces must have "
            "one length. Check that the file is whole, or pass headers={'nt': None} to ignore them."
        )
    if len(lengths) and lengths[0] != store.nt:
        found.notes.append(f"The trace headers' {lengths[0]} samples do not fit the file's size.")
    intervals = np.setdiff1d(fields["dt"], 0) / 1e6
    if len(intervals) > 1:
        raise FileError(
            f"{store.path}: the traces have intervals of {span(intervals)} s. Split the file, or "
            "pass headers={'dt': None} to ignore them."
        )
    if len(intervals) and dt is None:
        found.dt = float(intervals[0])
    elif len(intervals) and dt and abs(intervals[0] - dt) >= 1e-6:
        # Neither can be trusted, and a wrong interval would scale every velocity.
        found.dt = None
        found.notes.append(f"The file header says dt = {dt:g} s, the traces {intervals[0]:g} s.")
    elif dt:
        found.notes.append("The sampling interval is that of the binary header.")
    # Before revision 1 the time scalar's bytes were free for other uses.
    scalar = np.where(np.isin(fields["time_scalar"], _SCALARS), fields["time_scalar"], 0)
    found.delays = _scaled(fields["delay"], scalar) / 1e3
    if np.isin(fields["coordinate_units"], (2, 3, 4)).any():
        found.notes.append("The coordinates are angles, not lengths, so they were not used.")
        return found
    across, up = fields["coordinate_scalar"], fields["elevation_scalar"]
    sign = 1 if vertical == "depth" else -1
    positions = []
    for end in ("source", "receiver"):
        x, y = (_scaled(fields[f"{end}_{axis}"], across) for axis in "xy")
        z = sign * _scaled(fields[f"{end}_elevation"], up)
        z += _scaled(fields["source_depth"], up) if end == "source" else 0.0
        positions.append(METRES[units] * np.stack([x, y, z], axis=1))
    found.sources, found.receivers = positions
    found.notes.append(
        f"Lengths are in {units}, with coordinate scalar {span(across)} and elevation scalar "
        f"{span(up)}."
    )
    if vertical == "depth":
        found.notes.append("The elevation fields were read as depths.")
    elif (fields["receiver_elevation"] > 0).any():
        found.notes.append("Elevations point up. If they are depths, pass vertical='depth'.")
    return found


def _scaled(values: NDArray, scalar: NDArray) -> NDArray:
    """A positive scalar multiplies, a negative one divides, and zero means one."""
    size = np.maximum(np.abs(scalar.astype(float)), 1)
    return np.where(scalar < 0, values / size, values * size)
