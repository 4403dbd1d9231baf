"""Where the two antennas of a radar stand, given one position for each trace."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from symfwi.io.traces.base import TraceHeaders

SPREADS = {
    "profile": "A trace's position is the midpoint of two antennas {:g} m apart.",
    "cmp": "A trace's position is the distance between the antennas, around x = 0.",
    "warr": "A trace's position is the distance from a transmitter at x = 0.",
}


def place_antennas(
    headers: TraceHeaders, along: NDArray, spread: str, gap: float, depths: NDArray | None = None
) -> None:
    """Set the sources, receivers and records. `depths` is the ground's z at each position."""
    ends = {
        "profile": (along - gap / 2, along + gap / 2),
        "cmp": (-along / 2, along / 2),
        "warr": (0 * along, along),
    }
    source_x, receiver_x = ends[spread]
    headers.sources = np.outer(source_x, [1.0, 0.0, 0.0]) + 0.0
    headers.receivers = np.outer(receiver_x, [1.0, 0.0, 0.0]) + 0.0
    if depths is not None:
        headers.receivers[:, 2] = depths
        # A fixed transmitter stands nearest to the receiver's first position.
        headers.sources[:, 2] = depths[np.abs(along).argmin()] if spread == "warr" else depths
    headers.records = 1 if spread == "warr" else np.arange(1, len(along) + 1)
    headers.notes.append(SPREADS[spread].format(gap))
