"""What the keywords of SEG-2 (Pullan, 1990) say about times, amplitudes, sensors and positions."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.data.quantities import METRES
from symfwi.errors import FileError
from symfwi.io.text.parsing import header_number
from symfwi.io.traces.base import TraceHeaders
from symfwi.io.traces.codes import AUXILIARY, DEAD
from symfwi.io.wording import span

_TRACE_TYPES = {"DEAD": 2, "TEST_DATA": 9, "UPHOLE": 5}
_LIVE_TYPES = {"", "SEISMIC_DATA", "RADAR_DATA"}
# RECEIVER is the standard's keyword for a sensor. Recorders have added the others.
_SENSOR_KEYS = ("RECEIVER", "REGISTRATION_DIRECTION", "COMPONENT", "RECEIVER_COMPONENT")
# SEG-Y's identification codes, and the words for each. The first match counts.
_SENSORS = {
    11: ("pressure", r"HYDROPHONE|PRESSURE"),
    13: ("cross-line", r"\b(SH|Y)\b|CROSS ?LINE|TRANSVERS"),
    14: ("in-line", r"\b(SV|X)\b|IN ?LINE|RADIAL|LONGITUDINAL|HORIZONTAL"),
    12: ("vertical", r"\b(V|Z)\b|VERTICAL"),
}
# Settings that do no harm while all traces share them, since the wavelet takes them up.
_SHARED = ["ALIAS_FILTER", "NOTCH_FREQUENCY", "SCALE_UNIT", "SENSOR_TYPE_NAME", "SENSOR_FC"]
_SHARED += ["LOW_CUT_FILTER", "HIGH_CUT_FILTER", "BAND_REJECT_FILTER"]
_SHARED += [f"DIGITAL_{name}" for name in _SHARED[-3:]]
_NOT_APPLIED = {
    "STATIC_CORRECTIONS": "Statics were neither applied nor undone.",
    "RECEIVER_GEOMETRY": "Each group of receivers was taken as one point.",
    "SOURCE_GEOMETRY": "The array of sources was taken as one point.",
}


class _Keywords:
    """The strings of each trace, with those of the file as their defaults."""

    def __init__(self, path: Path, traces: list[dict[str, str]], headers: TraceHeaders) -> None:
        self.path = path
        self.traces = traces
        self.headers = headers

    def words(self, key: str) -> list[str]:
        """Each trace's value in capitals; empty where it has none."""
        return [" ".join(trace.get(key, "").upper().split()) for trace in self.traces]

    def numbers(self, key: str, default: float) -> NDArray:
        """The number with which each trace's value begins."""
        firsts = [value.partition(" ")[0] for value in self.words(key)]
        values = [header_number(self.path, key, word) if word else default for word in firsts]
        return np.array(values)

    def optional(self, key: str, default: float) -> NDArray:
        """The same, for a keyword without which the file can still be read."""
        try:
            return self.numbers(key, default)
        except FileError:
            self.headers.doubt(f"{key} is not a number, so it was not applied.")
            return np.full(len(self.traces), default)

    def points(self, key: str) -> NDArray | None:
        """Each trace's (x, y, z), with zeros for what is left out; None if a trace has none."""
        points = np.zeros((len(self.traces), 3))
        for point, value in zip(points, self.words(key)):
            if not value:
                return None
            for axis, word in enumerate(value.split()[:3]):
                point[axis] = header_number(self.path, key, word)
        return points


def interpret(
    path: Path, traces: list[dict[str, str]], units: str | None, vertical: str | None
) -> TraceHeaders:
    """The headers of a file whose traces have these keywords, in SI units."""
    headers = TraceHeaders()
    keys = _Keywords(path, traces, headers)
    headers.records = keys.numbers("SHOT_SEQUENCE_NUMBER", 0).clip(-(2**62), 2**62).astype(int)
    headers.channels = keys.numbers("CHANNEL_NUMBER", 0).clip(-(2**62), 2**62).astype(int)
    _sensors(keys, headers)
    _times(keys, headers)
    _amplitudes(keys, headers)
    _positions(keys, headers, units, vertical)
    _processing(keys, headers)
    return headers


def _sensors(keys: _Keywords, headers: TraceHeaders) -> None:
    named = [" ".join(values).strip() for values in zip(*map(keys.words, _SENSOR_KEYS))]
    specs = keys.words("RECEIVER_SPECS")
    types = keys.words("TRACE_TYPE")
    codes = []
    for name, spec, kind in zip(named, specs, types):
        # A single letter in a make or a serial number is no direction.
        words = " ".join([name.replace("_", " "), *re.findall("[A-Z]{6,}", spec)])
        matches = (code for code, (_, pattern) in _SENSORS.items() if re.search(pattern, words))
        codes.append(_TRACE_TYPES.get(kind) or next(matches, 1))
    headers.codes = codes
    for code, (name, _) in _SENSORS.items():
        if code in codes:
            headers.notes.append(f"The {name} sensors have the identification code {code}.")
    for kind in sorted(set(types) - _LIVE_TYPES - _TRACE_TYPES.keys()):
        headers.doubt(f"TRACE_TYPE {kind[:40]} is unknown. Those traces were taken as live.")
    live = []
    for name, spec, code in zip(named, specs, codes):
        if code not in DEAD + AUXILIARY:
            live.append(f"{name} {spec}")
    if any("ACCELEROMETER" in sensor for sensor in live):
        headers.doubt("A RECEIVER is an ACCELEROMETER. Integrate its trace to get a velocity.")
    # A count of the receivers in a group may follow the name.
    if headers.differ([re.sub(r" \d+\b", "", name) for name in named]):
        headers.doubt(
            f"RECEIVER names several sensors ({', '.join(sorted(set(named)))[:200]}), which no "
            "identification code tells apart. Check that they belong to one component."
        )


def _times(keys: _Keywords, headers: TraceHeaders) -> None:
    intervals = keys.numbers("SAMPLE_INTERVAL", 0)
    if np.ptp(intervals):
        raise FileError(f"{keys.path}: the traces differ in interval. Export them alike.")
    dt = float(intervals[0])
    headers.dt = dt if dt > 0 else None
    delays = keys.numbers("DELAY", 0)
    if "SUMMITX" in keys.words("INSTRUMENT")[0].replace(" ", "") and (delays > 0).any():
        delays = -np.abs(delays)
        headers.notes.append(
            "The Summit X One writes its pre-trigger time as a positive DELAY, so the sign was "
            "reversed. Pass delay= to set the time of the first sample yourself."
        )
    if not any(keys.words("DELAY")) and all(keys.words("TRIGGER_SAMPLE_NO")):
        delays = dt * (keys.optional("FIRST_SAMPLE_NO", 0) - keys.optional("TRIGGER_SAMPLE_NO", 0))
        headers.notes.append("Time zero is at TRIGGER_SAMPLE_NO.")
    # SKEW is how long after the start of a scan a channel is sampled, so it is never negative.
    # Geometrics' recorders write minus a part of a sample there, alike for all channels.
    skews = keys.optional("SKEW", 0)
    if not np.ptp(skews) and -dt < skews[0] < 0:
        headers.notes.append("SKEW is negative and less than a sample, and was not applied.")
    elif skews.any():
        delays = delays + skews
        headers.notes.append(f"The SKEW of {span(skews)} s was added to DELAY.")
    headers.delays = delays


def _amplitudes(keys: _Keywords, headers: TraceHeaders) -> None:
    """One shot's signal is sample * DESCALING_FACTOR / STACK, in millivolts."""
    factors = keys.numbers("DESCALING_FACTOR", 1)
    if (factors[~np.isin(headers.codes, DEAD)] == 0).any():
        headers.doubt("A DESCALING_FACTOR of 0 was taken as 1.")
    factors = np.where(factors == 0, 1.0, factors)
    if (factors != 1).any():
        headers.notes.append(f"Records, but not samples, get the descaling factor {span(factors)}.")
    stacks = np.maximum(keys.optional("STACK", 1), 1)
    if (stacks != 1).any():
        note = f"Records, but not samples, are divided by the STACK of {span(stacks)}."
        headers.notes.append(note)
    polarities = keys.optional("POLARITY", 1)
    if not np.isin(polarities, (-1, 0, 1)).all():
        headers.doubt(f"POLARITY is {span(polarities)}, not 1 or -1. Only its sign was applied.")
    if (polarities < 0).any():
        headers.notes.append("Records, but not samples, change sign where POLARITY is -1.")
    headers.gains = np.where(polarities < 0, -1, 1) * factors / stacks
    # The descaling factor includes the amplifier's gain.
    if not headers.differ(factors) and headers.differ(keys.words("FIXED_GAIN")):
        headers.doubt(
            "FIXED_GAIN differs between traces, but no DESCALING_FACTOR makes up for it. "
            "Normalise each trace."
        )


def _positions(
    keys: _Keywords, headers: TraceHeaders, units: str | None, vertical: str | None
) -> None:
    unit = units or keys.words("UNITS")[0].lower()
    if unit in METRES:
        headers.notes.append(f"Lengths are in {unit}.")
    elif unit:
        headers.doubt(f"UNITS is {unit[:40].upper()}, so metres were assumed. Pass units=.")
    else:
        headers.notes.append("No unit of length is stated: metres assumed.")
    datum = keys.optional("DATUM", 0)
    if datum.any():
        headers.notes.append(f"The DATUM of {span(datum)} was added to the elevations.")
    ends = [keys.points("SOURCE_LOCATION"), keys.points("RECEIVER_LOCATION")]
    for points in ends:
        if points is not None:
            points[:, 2] = (1 if vertical == "depth" else -1) * points[:, 2] - datum
            points[:] = METRES.get(unit, 1.0) * points + 0.0
    headers.sources, headers.receivers = ends
    if any(points is not None for points in ends):
        headers.notes.append(f"A location is x, then y and {vertical or 'elevation'} where given.")


def _processing(keys: _Keywords, headers: TraceHeaders) -> None:
    """Name what was done to the traces, or what they leave out."""
    for method in sorted(set(keys.words("AMPLITUDE_RECOVERY")) - {"", "NONE"}):
        headers.doubt(
            f"AMPLITUDE_RECOVERY is {method[:40]}, so the amplitudes are not those of the waves. "
            "Use the raw records."
        )
    if "CDP_STACK" in keys.words("TRACE_SORT"):
        headers.doubt(
            "TRACE_SORT is CDP_STACK, so no trace is that of one shot. Use the raw records."
        )
    for key, consequence in _NOT_APPLIED.items():
        # An element's number may stand in brackets before its position.
        values = [re.sub(r"\[.*?\]|E[-+]?\d+", "", value) for value in keys.words(key)]
        if any(re.search("[1-9]", value) for value in values):
            headers.doubt(f"{key} is not zero. {consequence}")
    for key in _SHARED:
        if headers.differ(keys.words(key)):
            headers.doubt(f"{key} differs between traces, and was not made up for.")
    keywords = ("CHANNEL_NUMBER", "SHOT_SEQUENCE_NUMBER", "SOURCE_LOCATION", "RECEIVER_LOCATION")
    blocks = set(zip(*map(keys.words, keywords)))
    if (
        len(blocks) < len(keys.traces)
        and np.all(headers.channels)
        and headers.differ(headers.delays)
    ):
        headers.doubt("A CHANNEL_NUMBER recurs with another DELAY. Its parts were not joined.")
