"""The 240-byte trace header that SEG-Y and SU share."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_count
from symfwi.errors import FileError, OptionError
from symfwi.io.binary import BinarySamples
from symfwi.io.files import check_stated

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
# Most files leave these empty, and some keep another field in their bytes.
_RARE = {
    "vertical_stack": (31, "i2"),
    "horizontal_stack": (33, "i2"),
    "offset": (37, "i4"),
    "receiver_datum": (53, "i4"),
    "source_datum": (57, "i4"),
    "receiver_water_depth": (65, "i4"),
    "source_static": (99, "i2"),
    "receiver_static": (101, "i2"),
    "total_static": (103, "i2"),
    "lag_a": (105, "i2"),
    "lag_b": (107, "i2"),
    "mute_end": (113, "i2"),
    "gain_constant": (121, "i2"),
    "initial_gain": (123, "i2"),
    "correlated": (125, "i2"),
    "sweep_length": (131, "i2"),
    "alias_filter": (141, "i2"),
    "notch_filter": (145, "i2"),
    "low_cut": (149, "i2"),
    "high_cut": (151, "i2"),
    "weighting_factor": (169, "i2"),
    "measurement_unit": (203, "i2"),
    "transduction_mantissa": (205, "i4"),
    "transduction_exponent": (209, "i2"),
    "transduction_unit": (211, "i2"),
    "source_orientation": (217, "i2"),
    "source_direction": (219, "i4"),
    "source_measurement": (225, "i4"),
}
FIELDS |= _RARE
# Revision 1 defined these. Before it, and in SU, their bytes serve other purposes.
LATER_FIELDS = [name for name, (byte, _) in FIELDS.items() if byte > 180]
_TYPES = {"int16": "i2", "uint16": "u2", "int32": "i4", "float32": "f4", "float64": "f8"}
SCALARS = [0, 1, 10, 100, 1000, 10000, -1, -10, -100, -1000, -10000]

# What a user gives as `headers=`: for some fields a byte, a byte and a type, or None.
FieldPlaces = Mapping[str, int | tuple[int, str] | None]
# The first byte and the type of each field that is read.
LocatedFields = dict[str, tuple[int, str]]
# Each field's value in every trace.
HeaderFields = dict[str, NDArray]


def locate(size: int, places: FieldPlaces) -> LocatedFields:
    """The byte and type of each field in use. `places` moves fields, and None drops one."""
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
        for other in _RARE.keys() - places.keys():
            other_byte, other_kind = _RARE[other]
            overlaps = other_byte < byte + int(kind[1]) and byte < other_byte + int(other_kind[1])
            if overlaps:
                fields.pop(other, None)
    return fields


def read_fields(store: BinarySamples, size: int, located: LocatedFields) -> HeaderFields:
    """The located fields of every trace. Any other of `FIELDS` reads as zero."""
    offsets = {name: (byte - 1, kind) for name, (byte, kind) in located.items()}
    fields = store.headers(size, offsets)
    for name, values in fields.items():
        # A double may be too large to square.
        if not np.isfinite(values).all() or float(np.abs(values).max()) > 1e100:
            raise FileError(
                f"{store.path}: {name} holds NaN, infinity or an absurd number. Check its byte and "
                "type."
            )
    return dict.fromkeys(FIELDS, np.zeros(store.count, np.int16)) | fields


def scaled(values: NDArray, scalar: NDArray) -> NDArray:
    """A positive scalar multiplies, a negative one divides, and zero means one."""
    size = np.maximum(np.abs(scalar.astype(float)), 1)
    return np.where(scalar < 0, values / size, values * size)
