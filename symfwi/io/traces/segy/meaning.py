"""What the trace headers of SEG-Y and SU say about times, amplitudes and positions."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from symfwi.data.quantities import METRES
from symfwi.errors import FileError
from symfwi.io.binary import BinarySamples
from symfwi.io.files import check_stated
from symfwi.io.traces.base import TraceHeaders
from symfwi.io.traces.codes import AUXILIARY, DEAD, DEPTH_DOMAIN, LAST_ASSIGNED
from symfwi.io.traces.segy.fields import SCALARS, HeaderFields, scaled
from symfwi.io.wording import span

_UNITS = {1: "Pa", 2: "V", 3: "mV", 4: "A", 5: "m", 6: "m/s", 7: "m/s²", 8: "N", 9: "W"}
_HORIZONTAL_SOURCES = (2, 3, 5, 6, 8, 9)
# Fields that cannot be applied safely, and what follows where one is not zero.
_NOT_APPLIED = {
    "receiver_datum": "Elevations were not referred to this datum.",
    "source_datum": "Elevations were not referred to this datum.",
    "source_static": "This static correction was not applied.",
    "receiver_static": "This static correction was not applied.",
    "total_static": "The traces have been shifted in time, and this static was not undone.",
    "mute_end": "The traces have been muted: mute the modelled ones alike.",
    "source_direction": "The source is tilted: give the survey's sources that direction.",
}
# Settings that do no harm while all traces share them, since the wavelet takes them up.
_SHARED = ["vertical_stack", "horizontal_stack", "gain_constant", "initial_gain"]
_SHARED += ["alias_filter", "notch_filter", "low_cut", "high_cut"]
_SHARED += ["source_orientation", "source_measurement"]


def interpret(
    store: BinarySamples, fields: HeaderFields, dt: float | None, units: str, vertical: str | None
) -> TraceHeaders:
    """Times, gains and positions in SI units. `dt` is the interval in the file's own header."""
    check_stated("units", units, METRES)
    check_stated("vertical", vertical, ["elevation", "depth"])
    headers = TraceHeaders(
        dt, records=fields["record"], channels=fields["channel"], codes=fields["code"]
    )
    _lengths(headers, store, fields)
    _interval(headers, store, fields)
    _delays(headers, fields)
    _gains(headers, fields)
    if np.isin(fields["coordinate_units"], (2, 3, 4)).any():
        headers.notes.append("The coordinates are angles, not lengths, so they were not used.")
    else:
        _positions(headers, fields, units, vertical)
    _processing(headers, fields)
    return headers


def _doubt(headers: TraceHeaders, name: str, values: NDArray, consequence: str) -> None:
    headers.doubt(
        f"The trace headers' {name} is {span(values)}. {consequence} If that field holds "
        f"something else, pass headers={{{name!r}: None}}."
    )


def _lengths(headers: TraceHeaders, store: BinarySamples, fields: HeaderFields) -> None:
    headers.lengths = store.lengths
    lengths = np.setdiff1d(fields["nt"], 0)
    if store.heads is not None:
        return
    if len(lengths) > 1:
        raise FileError(
            f"{store.path}: the trace headers give {span(lengths)} samples, which do not fit the "
            "file's size. Check that it is whole, or pass headers={'nt': None} to ignore them."
        )
    if len(lengths) and lengths[0] != store.nt:
        headers.notes.append(f"The trace headers' {lengths[0]} samples do not fit the file's size.")


def _interval(headers: TraceHeaders, store: BinarySamples, fields: HeaderFields) -> None:
    dt = headers.dt
    intervals = np.setdiff1d(fields["dt"], 0) / 1e6
    if len(intervals) > 1:
        raise FileError(
            f"{store.path}: the traces have intervals of {span(intervals)} s. Split the file, or "
            "pass headers={'dt': None} to ignore them."
        )
    trace_dt = float(intervals[0]) if len(intervals) else None
    if trace_dt and dt and abs(trace_dt - dt) > 0.999e-6:
        # Neither can be trusted, and a wrong interval would scale every velocity.
        headers.dt = None
        headers.notes.append(f"The file header says dt = {dt:g} s, the traces {trace_dt:g} s.")
    elif trace_dt and (dt is None or fields["dt"].max() % 1):
        headers.dt = trace_dt
    elif dt:
        headers.notes.append("The sampling interval is that of the binary header.")
    if headers.dt and round(1e6 * headers.dt, 6) in (31, 62, 63):
        headers.notes.append(
            "If the interval was rounded from 31.25 or 62.5 microseconds, pass dt=."
        )


def _delays(headers: TraceHeaders, fields: HeaderFields) -> None:
    # Before revision 1 the time scalar's bytes were free for other uses.
    valid = np.isin(fields["time_scalar"], SCALARS)
    headers.delays = scaled(fields["delay"], np.where(valid, fields["time_scalar"], 0)) / 1e3
    if fields["delay"][~valid].any():
        _doubt(headers, "time_scalar", fields["time_scalar"], "It is no power of ten, and unused.")
    # The two lags lead from the start of the trace to the time break, and on to the shot.
    lag = fields["lag_a"].astype(float) + fields["lag_b"]
    if ((lag != 0) & (lag != -fields["delay"].astype(float))).any():
        headers.doubt(
            f"The lag times A and B (lag_a, lag_b) add up to {span(lag)}, but time zero was taken "
            f"from the delay of {span(fields['delay'])} alone. If that is wrong, pass delay=.",
            unless="delay",
        )


def _gains(headers: TraceHeaders, fields: HeaderFields) -> None:
    """A value in the transduction unit is sample * 2^-weighting_factor * mantissa * 10^exponent."""
    gains = np.ones(1)
    weights = fields["weighting_factor"].astype(float)
    if np.abs(weights).max() > 64:
        _doubt(headers, "weighting_factor", weights, "No recorder has that range, so it is unused.")
    elif weights.any():
        gains = 2.0**-weights
        headers.notes.append(f"Records, but not samples, get the weighting factor {span(gains)}.")
    mantissas = fields["transduction_mantissa"]
    units = fields["measurement_unit"]
    stated = mantissas != 0
    if stated.any() and not is_transduction(fields)[stated].all():
        consequence = "It lacks a unit or a likely exponent, so it was not applied."
        _doubt(headers, "transduction_mantissa", mantissas, consequence)
    elif stated.any():
        exponents = np.where(stated, fields["transduction_exponent"], 0)
        constants = np.where(stated, mantissas * 10.0**exponents, 1.0)
        gains = gains * constants
        units = np.where(stated, fields["transduction_unit"], units)
        headers.notes.append(
            f"Records, but not samples, get the transduction constant {span(constants)}."
        )
    headers.gains = gains
    if headers.differ(units):
        _doubt(headers, "measurement_unit", units, "Traces in different units were not converted.")
    elif names := [name for unit, name in _UNITS.items() if unit in units]:
        headers.notes.append(f"Records are in {', '.join(names)}.")


def is_transduction(fields: HeaderFields) -> NDArray:
    """Which traces have a transduction constant, and not something else in its bytes."""
    has_unit = np.isin(fields["transduction_unit"], [-1, *_UNITS])
    likely = np.abs(fields["transduction_exponent"].astype(float)) <= 24
    return has_unit & likely & (fields["transduction_mantissa"] != 0)


def _positions(
    headers: TraceHeaders, fields: HeaderFields, units: str, vertical: str | None
) -> None:
    across = fields["coordinate_scalar"]
    up = fields["elevation_scalar"]

    sources = _points(fields, "source", vertical)
    receivers = _points(fields, "receiver", vertical)
    sources[:, 2] += _length(fields, "source_depth", up)
    depths = fields.get("exact_receiver_depth", 0)
    if np.any(depths):
        # A receiver's elevation is its own, and not that of the surface above it.
        if ((receivers[:, 2] != 0) & (receivers[:, 2] != depths)).any():
            headers.doubt(
                "Where a receiver has an elevation, its depth (extension 1) was not added."
            )
        receivers[:, 2] = np.where(receivers[:, 2] == 0, depths, receivers[:, 2])
    for name, scalar, axes in (("coordinate", across, [0, 1]), ("elevation", up, [2])):
        used = sources[:, axes].any() or receivers[:, axes].any()
        if used and not np.isin(scalar, SCALARS).all():
            consequence = "It was applied, though it is no power of ten."
            _doubt(headers, f"{name}_scalar", scalar, consequence)
    if fields["receiver_water_depth"].any() and not receivers[:, 2].any():
        consequence = "The receivers have no elevation, and lie at z = 0, not on the sea floor."
        _doubt(headers, "receiver_water_depth", fields["receiver_water_depth"], consequence)
    _offsets(headers, _length(fields, "offset", np.zeros(1)), sources, receivers, across)
    headers.sources = METRES[units] * sources + 0.0
    headers.receivers = METRES[units] * receivers + 0.0
    headers.notes.append(
        f"Lengths are in {units}, with coordinate scalar {span(across)} and elevation scalar "
        f"{span(up)}."
    )
    if vertical == "depth":
        headers.notes.append("The elevation fields were read as depths.")
    elif (receivers[:, 2] < 0).any():
        headers.notes.append("Elevations point up. If they are depths, pass vertical='depth'.")


def _points(fields: HeaderFields, end: str, vertical: str | None) -> NDArray:
    """The (x, y, z) of each "source" or "receiver", with z down and in the file's unit."""
    x = _length(fields, f"{end}_x", fields["coordinate_scalar"])
    y = _length(fields, f"{end}_y", fields["coordinate_scalar"])
    height = _length(fields, f"{end}_elevation", fields["elevation_scalar"])
    return np.stack([x, y, height if vertical == "depth" else -height], axis=1)


def _length(fields: HeaderFields, name: str, scalar: NDArray) -> NDArray:
    # Revision 2's exact values need no scalar, and replace the others unless they are zero.
    exact = fields.get(f"exact_{name}", 0)
    return np.where(exact != 0, exact, scaled(fields[name], scalar))


def _offsets(
    headers: TraceHeaders, offsets: NDArray, sources: NDArray, receivers: NDArray, scalar: NDArray
) -> None:
    """Place receivers that have no coordinates by their offsets, or else compare the two."""
    stated = offsets != 0
    apart = receivers - sources
    distances = np.stack([np.hypot(apart[:, 0], apart[:, 1]), np.linalg.norm(apart, axis=1)])
    agree = np.zeros(len(offsets), bool)
    # The standard gives offsets no scalar, but some writers do. Either way they are rounded.
    for size in (np.abs(offsets), np.abs(scaled(offsets, scalar))):
        agree |= (np.abs(distances - size) <= 1 + 0.1 * size).any(axis=0)
    contradicted = (stated & ~agree).sum() > stated.sum() / 2
    if receivers[:, :2].any() or np.ptp(sources[:, 1]):
        if contradicted:
            consequence = (
                f"The coordinates, which were used, lie {span(distances[0].round(2))} apart: check "
                "their scalar."
            )
            _doubt(headers, "offset", offsets, consequence)
    # One value throughout is a writer's default, or the offset of a stacked section.
    elif np.ptp(offsets) and (contradicted or not distances.any()):
        receivers[:, 0] = sources[:, 0] + offsets
        receivers[:, 1] = sources[:, 1]
        headers.notes.append("The receivers have no coordinates, so the offset field placed them.")
        if not sources[:, :2].any() and np.ptp(headers.records):
            headers.doubt(
                "Only offsets are given, so every record's source lies at x = 0. Unless the medium "
                "is layered, pass a geometry= table."
            )


def _processing(headers: TraceHeaders, fields: HeaderFields) -> None:
    """Name what was done to the traces, or what they leave out."""
    codes = fields["code"]
    live = ~np.isin(codes, DEAD + AUXILIARY)
    odd = (codes == DEPTH_DOMAIN) | (codes > LAST_ASSIGNED)
    if odd.any():
        _doubt(headers, "code", codes[odd], "Those traces are not marked as recordings in time.")
    for name, consequence in _NOT_APPLIED.items():
        if fields[name][live].any():
            _doubt(headers, name, fields[name][live], consequence)
    for name in _SHARED:
        values = np.maximum(fields[name], 1) if name.endswith("stack") else fields[name]
        if headers.differ(values):
            _doubt(headers, name, values[live], "The traces' differences were not made up for.")
    if np.isin(fields["source_orientation"][live], _HORIZONTAL_SOURCES).any():
        consequence = "The source is horizontal: give the survey's sources that direction."
        _doubt(headers, "source_orientation", fields["source_orientation"][live], consequence)
    if ((fields["correlated"] == 1) & (fields["sweep_length"] > 0) & live).any():
        consequence = "The traces have not been correlated with the sweep."
        _doubt(headers, "sweep_length", fields["sweep_length"][live], consequence)
