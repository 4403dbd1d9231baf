"""The header of a SEG-Y file, and what it says about the traces' sign and processing."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import Any

import numpy as np

from symfwi.io.binary import ORDERS
from symfwi.io.files import peek
from symfwi.io.traces.base import TraceHeaders
from symfwi.io.traces.codes import AUXILIARY, DEAD, PRESSURE

# The encoding of each sample format code.
SAMPLE_FORMATS = {1: "ibm", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 7: "i3", 8: "i1", 9: "i8"}
SAMPLE_FORMATS |= {10: "u4", 11: "u2", 12: "u8", 15: "u3", 16: "u1"}
_RECOVERIES = {2: "spherical divergence", 3: "AGC", 4: "other"}


class FileHeader:
    """The first 3600 bytes: a page of text and the binary header."""

    def __init__(self, path: Path, byte_order: str | None) -> None:
        self.raw = peek(path, 0, 3600)
        self.order = ORDERS[byte_order] if byte_order else byte_order_of(self.raw) or ">"
        # Writers disagree on which of two bytes holds the major revision.
        minor, major = sorted(self.raw[3500:3502])
        self.revision = major if major in (1, 2) else 0
        self.minor = minor

    def at(self, byte: int, kind: str = "h") -> Any:
        """The field that begins at a byte, counted from 1."""
        return struct.unpack_from(self.order + kind, self.raw, byte - 1)[0]

    def interval(self) -> float | None:
        """The sampling interval in seconds, if it is stated."""
        whole = self.at(3217, "H")
        exact = self.at(3273, "d")
        # Some writers give the exact interval, but do not claim revision 2.
        trusted = self.revision == 2 or (whole > 0 and abs(exact - whole) < 1)
        microseconds = exact if trusted and 1e-9 < exact < 1e12 else whole
        return microseconds / 1e6 or None


def byte_order_of(head: bytes) -> str | None:
    """The byte order in which the sample format code is a small number."""
    for order in "><":
        (code,) = struct.unpack_from(order + "H", head, 3224)
        if code in SAMPLE_FORMATS:
            return order
    return None


def check_polarity(headers: TraceHeaders, head: FileHeader) -> None:
    """Compare the stated sign with symfwi's, in which compression and downward motion are positive.

    The usual code, 1, makes a rise of pressure or an upward motion negative. Code 2 is its reverse.
    """
    kinds = np.setdiff1d(headers.codes, DEAD + AUXILIARY)
    stated = head.at(3257)
    if stated == 1 and PRESSURE in kinds:
        headers.doubt(
            "By the impulse signal polarity, 1, a rise of pressure is negative, and the sign was "
            "kept. Reverse the pressure traces, or estimate the wavelet."
        )
    elif stated == 2 and (kinds != PRESSURE).any():
        headers.doubt(
            "By the impulse signal polarity, 2, upward motion is positive, and the sign was kept. "
            "Since z points down, reverse the geophones' traces, or estimate the wavelet."
        )
    elif stated in (1, 2):
        sign = "negative" if stated == 1 else "positive"
        headers.notes.append(f"By the stated polarity, upward motion and compression are {sign}.")
    vibratory = head.at(3259)
    if 2 <= vibratory <= 8:
        headers.doubt(
            f"By the vibratory polarity code, the signal lags the pilot by {45 * (vibratory - 1)} "
            "degrees, which was not undone. Estimate the wavelet."
        )


def check_processing(headers: TraceHeaders, head: FileHeader) -> None:
    """Name what the binary header says was done to the traces, or left undone."""
    if method := _RECOVERIES.get(head.at(3253)):
        headers.doubt(
            f"The binary header names an amplitude recovery ({method}), so the amplitudes are not "
            "those of the waves. Use the raw records."
        )
    if head.at(3249) == 1 and head.at(3237) > 0:
        headers.doubt("By the binary header, the traces have not been correlated with the sweep.")
    if head.at(3251) == 2:
        headers.doubt("By the binary header, the recorder's binary gain has not been recovered.")
    if head.at(3229) == 4:
        headers.notes.append("By the sorting code, the traces are stacked, and not shot records.")
