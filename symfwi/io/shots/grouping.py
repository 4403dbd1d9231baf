"""Find which traces belong to one shot, and give each shot a name."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError
from symfwi.io.shots.geometry import TraceIndex
from symfwi.io.traces.base import Traces

# The traces of each component, by its name.
Components = dict[str, TraceIndex]
# One shot: for each component, its rows in that component's index.
ShotRows = dict[str, NDArray]


def find_shots(
    components: Components, files: list[Traces], mapped: bool, *, placed: bool
) -> list[ShotRows]:
    """The shots, with the components of each matched up.

    Components must agree on their sources, if those are `placed` already. They are `mapped` if the
    user has named the files of each.
    """
    groups = {name: _group(trace_index) for name, trace_index in components.items()}
    if any(traces.components is not None for traces in files) and not mapped:
        # symfwi's own files number their shots, and a shot need not record every component.
        shots: dict[tuple, ShotRows] = {}
        for name, index in components.items():
            for rows in groups[name]:
                key = (index.files[rows[0]], index.records[rows[0]], *index.sources[rows[0]])
                shots.setdefault(key, {})[name] = rows
        return [shots[key] for key in sorted(shots)]
    sources = {}
    for name, group in groups.items():
        sources[name] = components[name].sources[[rows[0] for rows in group]]
    (first, expected), *others = sources.items()
    for name, actual in others:
        if actual.shape != expected.shape or (placed and np.abs(actual - expected).max() > 1e-2):
            raise FileError(
                f"The {len(actual)} shots of {name!r} do not have the sources of the "
                f"{len(expected)} shots of {first!r}. List the same shots in the same order."
            )
    return [dict(zip(groups, rows)) for rows in zip(*groups.values())]


def _group(index: TraceIndex) -> list[NDArray]:
    """The rows of each shot, which share a file, a record number and a source, by channel."""
    keys = np.column_stack([index.files, index.records, np.nan_to_num(index.sources)])
    order = np.lexsort([index.channels, *keys.T[::-1]])
    changes = np.diff(keys[order], axis=0).any(axis=1)
    shots = np.split(order, np.flatnonzero(changes) + 1)
    return sorted(shots, key=lambda rows: (*keys[rows[0], :2], rows.min()))


def name_shots(labels: Sequence[tuple[Path, float]]) -> list[str]:
    """A file's name, with the record number if it has several shots, and a count if need be."""
    shots = Counter(path for path, _ in labels)
    names = []
    for path, record in labels:
        names.append(f"{path.name}:{record:.12g}" if shots[path] > 1 else path.name)
    counts = Counter(names)
    return [f"{name}#{index}" if counts[name] > 1 else name for index, name in enumerate(names)]
