"""Traces to drop and to flip, as the shortest keys that say so."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.units import counted
from symfwi.jobs.planning.draft import Draft
from symfwi.processing.pipeline import EVERY

# For each shot's name, which of its traces are meant.
Marks = dict[str, NDArray]


def set_dropped(faults: Mapping[str, Marks], draft: Draft) -> None:
    """`faults` has the traces of each kind, such as "dead"."""
    marks = union(faults)
    counts = {kind: sum(map(np.count_nonzero, each.values())) for kind, each in faults.items()}
    if any(counts.values()):
        found = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
        total = sum(map(len, marks.values()))
        reason = f"of {total} traces: {found}; receivers count from 0"
        draft.set("data.processing.drop", _key(marks, _in_all(marks)), reason)


def set_flipped(marks: Marks, dropped: Marks, draft: Draft) -> None:
    """The sign of a dropped trace is no matter, so it takes whichever makes the key shorter."""
    live = {name: ~dropped[name] for name in marks}
    most = {name: 2 * np.sum(marks[name] & live[name]) > live[name].sum() for name in marks}
    within = {name: marks[name] ^ most[name] for name in marks}
    channels = _in_all({name: within[name] | dropped[name] for name in marks})
    channels = [row for row in channels if any(live[name][row : row + 1].any() for name in marks)]
    key: dict[str, Any] = {EVERY: channels} if channels else {}
    singles = 0
    for name, rows in within.items():
        odd = rows & live[name] & ~np.isin(np.arange(len(rows)), channels)
        singles += odd.sum()
        if most[name] or odd.any():
            key[name] = _rows(odd ^ most[name])
    counts = {"channel": len(channels), "shot": sum(most.values()), "single trace": singles}
    if key or draft.get("data.processing.flip"):
        found = ", ".join(counted(count, kind) for kind, count in counts.items() if count)
        draft.set(
            "data.processing.flip", key, f"opposite in sign to their neighbours: {found or 'none'}"
        )


def union(faults: Mapping[str, Marks]) -> Marks:
    """The traces that have any of the faults."""
    names = next(iter(faults.values()))
    return {name: np.any([marks[name] for marks in faults.values()], axis=0) for name in names}


def _in_all(marks: Marks) -> list[int]:
    """The receivers that are marked in every shot."""
    count = min(map(len, marks.values()))
    return np.flatnonzero(np.all([rows[:count] for rows in marks.values()], axis=0)).tolist()


def _key(marks: Marks, everywhere: list[int]) -> dict[str, Any]:
    key: dict[str, Any] = {EVERY: everywhere} if everywhere else {}
    for name, rows in marks.items():
        others = rows & ~np.isin(np.arange(len(rows)), everywhere)
        if others.any():
            key[name] = _rows(others)
    return key


def _rows(marks: NDArray) -> list[int] | bool:
    return True if marks.all() else np.flatnonzero(marks).tolist()
