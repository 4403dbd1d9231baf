"""One shot's picks, before they are joined with the others."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

from numpy.typing import NDArray


@dataclass(frozen=True)
class Breaks:
    """An entry for each picked trace, in the order of the offsets. Times are in samples.

    Attributes:
        shot: The shot's index in the records.
        source: Its position.
        interval: The usual distance between its receivers, in metres.
        rows: The index of each trace among the shot's receivers.
        receivers: Its position.
        offsets: Its distance from the source, in metres.
        times: Its onset.
        errors: The standard deviation of that.
        signs: 1 if its first lobe is a peak, and -1 if it is a trough.
        rises: How long that lobe takes from its onset to its peak.
        strongest: Whether its first wave is also its strongest.
    """

    shot: int
    source: NDArray
    interval: float
    rows: NDArray
    receivers: NDArray
    offsets: NDArray
    times: NDArray
    errors: NDArray
    signs: NDArray
    rises: NDArray
    strongest: NDArray

    def select(self, mask: NDArray) -> Breaks:
        """Some of the traces."""
        by_trace = [field.name for field in fields(self)[3:]]
        return replace(self, **{name: getattr(self, name)[mask] for name in by_trace})
