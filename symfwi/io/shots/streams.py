"""Records to and from ObsPy's streams.

symfwi's traces have their shot and positions in `stats.symfwi`. Their shot is fired at time 0.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.errors import SurveyError, choices
from symfwi.extras import optional
from symfwi.io.shots.held import Held

# A trace may begin this fraction of a sample beside the shot's time axis.
_ASIDE = 0.01


def as_stream(records: Any) -> Any:
    """The Stream of `Records.to_obspy`."""
    obspy = optional("obspy", "obspy")
    traces = []
    for index, gather in enumerate(records):
        source = records.sources[index]
        for component, rows in gather.items():
            for number, (receiver, row) in enumerate(
                zip(records.receivers[index][component], rows)
            ):
                header = {"delta": records.dt, "station": str(number), "channel": component}
                header["distance"] = float(np.linalg.norm(receiver - source))
                header["symfwi"] = {
                    "shot": records.names[index],
                    "source": tuple(source.tolist()),
                    "receiver": tuple(receiver.tolist()),
                }
                traces.append(obspy.Trace(row.copy(), header))
    return obspy.Stream(traces)


def held_in_streams(
    streams: Any,
    sources: ArrayLike | None,
    receivers: Mapping[str, ArrayLike] | ArrayLike | None,
    component: Mapping[str, str] | str | None,
    shot_times: Sequence[Any] | None,
) -> Held:
    """The shots of `Records.from_obspy`."""
    obspy = optional("obspy", "obspy")
    listed = list(streams) if isinstance(streams, list | tuple) else [streams]
    if not listed or not all(isinstance(item, obspy.Stream) and len(item) for item in listed):
        raise SurveyError("Give an ObsPy Stream of traces, or a list with one for each shot.")
    names, shots = _shots(listed)
    if sources is None:
        sources = np.array([_stated(shot[0], "source") for shot in shots])
    if shot_times is None:
        shot_times = [0 if _is_ours(shot[0]) else _earliest(shot) for shot in shots]
    if not np.iterable(shot_times) or len(shot_times) != len(shots):
        raise SurveyError(f"shot_times needs a time for each of the {len(shots)} shots.")
    dt = _interval([trace for shot in shots for trace in shot])
    held = Held(dt, names, sources)
    for index, shot in enumerate(shots):
        fired = obspy.UTCDateTime(shot_times[index])
        rows = [_from_time_zero(trace, fired, dt) for trace in shot]
        shortest = min(map(len, rows))
        samples = np.array([row[:shortest] for row in rows])
        positions = _positions(shot, receivers)
        components = np.array([_component(trace, component) for trace in shot])
        for name in dict.fromkeys(components.tolist()):
            held.add(index, name, positions[components == name], samples[components == name])
    return held


def _shots(streams: list[Any]) -> tuple[list[str], list[list[Any]]]:
    """The name and the traces of each shot. A stream from elsewhere is one shot."""
    shots: dict[tuple[int, str], list[Any]] = {}
    for index, stream in enumerate(streams):
        for trace in stream:
            name = trace.stats.symfwi.shot if _is_ours(trace) else str(index + 1)
            shots.setdefault((index, name), []).append(trace)
    return [name for _, name in shots], list(shots.values())


def _is_ours(trace: Any) -> bool:
    return "symfwi" in trace.stats


def _earliest(traces: list[Any]) -> Any:
    return min(trace.stats.starttime for trace in traces)


def _stated(trace: Any, station: str) -> ArrayLike:
    if not _is_ours(trace):
        raise SurveyError(
            f"The trace {trace.id} does not say where its {station} is. Pass {station}s=, in "
            "metres. To take positions from SEG-Y, SU or SEG-2 headers, use read_records."
        )
    return trace.stats.symfwi[station]


def _interval(traces: list[Any]) -> float:
    intervals = [trace.stats.delta for trace in traces]
    if np.ptp(intervals) > 1e-6 * min(intervals):
        raise SurveyError(
            f"The traces have intervals from {min(intervals):g} to {max(intervals):g} s. Give them "
            "one rate with stream.resample."
        )
    # ObsPy keeps the rate, whose inverse has round-off.
    return float(f"{intervals[0]:.15g}")


def _from_time_zero(trace: Any, fired: Any, dt: float) -> NDArray:
    """A trace's calibrated samples from the time of the shot on, with zeros for a late start."""
    if np.ma.is_masked(trace.data):
        raise SurveyError(f"{trace.id} has gaps. Fill them with stream.merge(fill_value=0).")
    late = 1e-9 * (trace.stats.starttime.ns - fired.ns) / dt
    count = round(late)
    if not -len(trace) + 1 < count <= 10 * len(trace):
        raise SurveyError(
            f"{trace.id} begins at {trace.stats.starttime}, far from its shot at {fired}. "
            "Check shot_times=, and give each shot a stream of its own."
        )
    if abs(late - count) > _ASIDE:
        raise SurveyError(
            f"The samples of {trace.id} lie {abs(late - count):.2f} intervals beside the time of "
            "the shot. Align them with stream.interpolate(rate, starttime=shot_time)."
        )
    samples = np.asarray(trace.data, np.result_type(trace.data, np.float32))
    return np.pad(samples[max(-count, 0) :], (max(count, 0), 0)) * float(trace.stats.calib)


def _positions(shot: list[Any], receivers: Mapping[str, ArrayLike] | ArrayLike | None) -> NDArray:
    """The position of each trace of a shot."""
    if receivers is None:
        return np.array([_stated(trace, "receiver") for trace in shot])
    if isinstance(receivers, Mapping):
        return np.array([_entry("receivers", receivers, trace.stats.station) for trace in shot])
    positions = np.asarray(receivers)
    if positions.shape[:1] != (len(shot),):
        raise SurveyError(
            f"receivers has shape {positions.shape}, but a shot has {len(shot)} traces. Give a row "
            "for each, or a dict by station."
        )
    return positions


def _component(trace: Any, component: Mapping[str, str] | str | None) -> str:
    if isinstance(component, Mapping):
        return _entry("component", component, trace.stats.channel)
    if not (component or trace.stats.channel):
        raise SurveyError(f"{trace.id} names no channel. Pass component=, such as 'vz'.")
    return component or trace.stats.channel


def _entry(option: str, table: Mapping[str, Any], code: str) -> Any:
    if code not in table:
        raise SurveyError(f"{option} has no entry for {code!r}. {choices(code, map(str, table))}")
    return table[code]
