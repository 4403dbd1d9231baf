"""Apply the preprocessing steps to each shot as it is read."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_count
from symfwi.data.mute import Mute, listed_mutes
from symfwi.data.records import Gather
from symfwi.errors import OptionError, SurveyError, choices
from symfwi.processing import amplitudes, filters
from symfwi.processing.checks import check_positive_if_given
from symfwi.processing.mutes import mute as muted


class Shots(Protocol):
    """What `process` needs of `symfwi.io.Records`."""

    dt: float
    nt: int
    sources: NDArray
    receivers: list[dict[str, NDArray]]

    def find(self, shot: int | str) -> int: ...
    def map(
        self,
        function: Callable[[int, Gather], Gather],
        *,
        dt: float | None = None,
        nt: int | None = None,
        notes: Sequence[str] = (),
    ) -> Self: ...


R = TypeVar("R", bound=Shots)
# Some traces: for a shot's name or index, its receivers, or True for all of them.
Chosen = Mapping[Any, Sequence[int] | bool]
# The name that stands for every shot.
EVERY = "*"


def process(
    records: R,
    *,
    dead: bool | float = True,
    drop: Chosen | None = None,
    flip: Chosen | None = None,
    spreading: str | Mapping[str, Any] | None = None,
    band: float | tuple[float | None, float | None] | None = None,
    dt: float | None = None,
    duration: float | None = None,
    mutes: Sequence[Mute] | Mute = (),
    offset: tuple[float | None, float | None] | None = None,
    balance: bool | str = False,
    mute: Mapping[str, Any] | Sequence[Mute] | Mute | None = None,
) -> R:
    """Records whose shots are processed when they are read, in the order of these options.

    Offsets are the straight distances between the positions that `records` has now.

    Args:
        records: What `read_records` returned.
        dead: Whether dead traces become exact zeros, or the threshold of `dead_traces`.
        drop: More traces to zero: for a shot's name or index, its receivers counted from 0, or
            True for all. The name "*" stands for every shot.
        flip: Traces whose sign is to change, likewise. One that is named twice keeps its sign.
        spreading: The `wave` of `correct_spreading`, or its options by name, as in
            `{"wave": "reflected", "speed": 1500}`.
        band: A low-pass corner or the (low, high) corners of `bandpass`, in Hz.
        dt: The new sampling interval, in seconds.
        duration: The time of the last sample to keep, in seconds.
        mutes: One `Mute` or several, beyond which the samples become zero.
        offset: The (least, most) offset to keep, in metres. None leaves an end open.
        balance: "trace" (or True) scales each trace to a root mean square of one. "shot" scales
            each shot by one factor for all its components.
        mute: The older form of `mutes` and `offset`, as in `{"bottom": (0.1, 300), "near": 10}`.

    Returns:
        New `Records`.

    Example:
        >>> fw.processing.process(records, band=(5, 40), dt=0.004, duration=0.3)
        <Records of 4 shots, 76 samples of 0.004 s>
    """
    if not hasattr(records, "map"):
        raise SurveyError(
            "process needs the Records of read_records. Arrays take the single steps."
        )
    new_dt, nt = _time_axis(records, dt, duration)
    spreading = {"wave": spreading} if isinstance(spreading, str) else spreading
    band = (None, band) if isinstance(band, int | float) else band
    steps = _Steps(
        records.dt,
        new_dt,
        nt,
        offsets=list(map(_offsets, records.sources, records.receivers)),
        dead=_dead_options(dead),
        drop=_chosen("drop", records, drop or {}),
        flip=_chosen("flip", records, flip or {}),
        spreading=_options("spreading", spreading, ["wave", "speed", "delay"]),
        band=band,
        mute=_mute_options(mutes, offset, mute),
        balance="trace" if balance is True else balance or None,
    )
    # One blank trace meets every check now, not in the middle of an inversion.
    blank = steps.processed(np.zeros((1, records.nt)), offsets=np.ones(1), drop=[], flip=[])
    steps.balanced({"": blank})
    if band is not None and max(corner or 0 for corner in band) > 0.5 / new_dt:
        raise OptionError(
            f"band={band!r} reaches past {0.5 / new_dt:g} Hz, the most that dt holds."
        )
    asked: dict[str, Any] = {
        "dead": dead,
        "drop": drop and f"{sum(len(set(rows)) for rows in steps.drop.values())} traces",
        "flip": flip and f"{sum(map(len, steps.flip.values()))} traces",
        "spreading": spreading,
        "band": band,
        "dt": dt,
        "duration": duration,
        "mutes": mutes,
        "offset": offset,
        "mute": mute,
        "balance": balance,
    }
    note = ", ".join(f"{name}={value}" for name, value in asked.items() if value)
    return records.map(steps, dt=new_dt, nt=nt, notes=[f"Processed with {note or 'no steps'}."])


@dataclass(frozen=True, eq=False)
class _Steps:
    """The steps of `process`, called on one shot. Those with None for options are skipped."""

    dt: float
    new_dt: float
    nt: int
    offsets: list[dict[str, NDArray]]
    dead: dict[str, Any] | None
    drop: dict[int, list[int]]
    flip: dict[int, list[int]]
    spreading: dict[str, Any] | None
    band: tuple[float | None, float | None] | None
    mute: dict[str, Any] | None
    balance: str | None

    def __call__(self, index: int, gather: Gather) -> Gather:
        offsets = self.offsets[index]
        drop, flip = self.drop.get(index, []), self.flip.get(index, [])
        done = {name: self.processed(gather[name], offsets[name], drop, flip) for name in gather}
        done = self.balanced(done)
        return {name: done[name].astype(np.result_type(gather[name], np.float32)) for name in done}

    def processed(
        self, samples: NDArray, offsets: NDArray, drop: list[int], flip: list[int]
    ) -> NDArray:
        """One component's traces after every step but the balancing."""
        # No later step mixes traces, so zeros stay exact zeros.
        samples = np.array(samples, float)
        samples[[row for row in drop if row < len(samples)]] = 0
        samples[[row for row in set(flip) if row < len(samples) and flip.count(row) % 2]] *= -1
        if self.dead is not None:
            samples[amplitudes.dead_traces(samples, **self.dead)] = 0
        if self.spreading is not None:
            samples = amplitudes.correct_spreading(samples, self.dt, offsets, **self.spreading)
        if self.band is not None:
            samples = filters.bandpass(samples, self.dt, self.band)
        samples = filters.resample(samples, self.dt, self.new_dt)[:, : self.nt]
        if self.mute is not None:
            samples = muted(samples, self.new_dt, offsets, **self.mute)
        return samples

    def balanced(self, gather: Gather) -> Gather:
        if self.balance is None:
            return gather
        whole = amplitudes.balance(np.concatenate(list(gather.values())), by=self.balance)
        ends = np.cumsum([len(traces) for traces in gather.values()])
        return dict(zip(gather, np.split(whole, ends)))


def _time_axis(records: Shots, dt: float | None, duration: float | None) -> tuple[float, int]:
    """The sampling interval and the number of samples after processing."""
    check_positive_if_given(dt=dt, duration=duration)
    new_dt = float(dt or records.dt)
    length = (records.nt - 1) * records.dt
    nt = filters.sample_count(min(duration or length, length), new_dt)
    if duration is not None and duration > length + max(records.dt, new_dt) * (1 + 1e-6):
        raise OptionError(f"duration={duration!r} is longer than the records' {length:g} s.")
    if nt < 2:
        raise OptionError(f"dt={new_dt:g} and the duration leave one sample. Both are in seconds.")
    return new_dt, nt


def _offsets(source: NDArray, spreads: Mapping[str, NDArray]) -> dict[str, NDArray]:
    """The distance from a source to each receiver of each component, in metres."""
    return {name: np.linalg.norm(spread - source, axis=1) for name, spread in spreads.items()}


def _dead_options(dead: bool | float) -> dict[str, Any] | None:
    if dead is True:
        return {}
    return {"threshold": dead} if dead else None


def _mute_options(mutes: Any, offset: Any, older: Any) -> dict[str, Any] | None:
    """The keywords of `mute`, or None if nothing is muted."""
    options = {"mutes": listed_mutes(mutes), "offset": offset}
    if isinstance(older, Mute | list):
        options["mutes"] += listed_mutes(older)
    elif older is not None:
        return options | (_options("mute", older, ["top", "bottom", "near", "far", "taper"]) or {})
    return options if options["mutes"] or offset is not None else None


def _options(name: str, given: Mapping[str, Any] | None, known: list[str]) -> dict[str, Any] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise OptionError(f"{name}={given!r} must be a dict with some of {', '.join(known)}.")
    for key in given:
        if key not in known:
            raise OptionError(f"{name} has no option {key!r}. {choices(key, known)}")
    return dict(given)


def _chosen(option: str, records: Shots, chosen: Chosen) -> dict[int, list[int]]:
    """The receivers that an option names, by the index of their shot."""
    if not isinstance(chosen, Mapping):
        raise OptionError(f"{option}={chosen!r} must be a dict, as in {{'{EVERY}': [0, 5]}}.")
    by_index: dict[int, list[int]] = {}
    counts = [max(map(len, spread.values())) for spread in records.receivers]
    for shot, given in chosen.items():
        indices = range(len(counts)) if shot == EVERY else [records.find(shot)]
        count = max((counts[index] for index in indices), default=0)
        rows: Any = range(count * given) if isinstance(given, bool) else given
        if not np.iterable(rows) or not all(is_count(row, 0) and row < count for row in rows):
            raise OptionError(
                f"{option} needs a list of receivers from 0 to {count - 1} for {shot!r}."
            )
        for index in indices:
            by_index.setdefault(index, []).extend(rows)
    return by_index
