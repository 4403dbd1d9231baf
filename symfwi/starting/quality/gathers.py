"""The shots of some records, one by one, as plain arrays."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.io.shots.records import Records
from symfwi.starting.picking.first_breaks import chosen_component


class Shot(NamedTuple):
    """One component of a shot, in the order of its channels.

    Attributes:
        number: The shot's index in the records.
        traces: Indexed (trace, time), each less its median, so that constant ones are zero.
        receivers: Their positions.
        offsets: Their distances from the source, in metres.
    """

    number: int
    traces: NDArray
    receivers: NDArray
    offsets: NDArray

    @property
    def live(self) -> NDArray:
        """Which traces are not constant."""
        return np.asarray(self.traces.any(axis=1))


def load(records: Records, number: int) -> Shot:
    """The component on which a first arrival shows best."""
    component = chosen_component(records, None)
    traces = np.array(records[number][component], float)
    traces -= np.median(traces, axis=1, keepdims=True)
    receivers = records.receivers[number][component]
    offsets = np.linalg.norm(receivers - records.sources[number], axis=1)
    return Shot(number, traces, receivers, offsets)


def shots_of(records: Records, most: int | None = None) -> Iterator[Shot]:
    """All shots, or at `most` so many, evenly spread."""
    count = min(len(records), most or len(records))
    for number in np.linspace(0, len(records) - 1, count).round().astype(int):
        yield load(records, int(number))
