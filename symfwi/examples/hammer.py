"""A real line of 31 hammer shots into 60 geophones (H. Zeyen), from its SEG-2 files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from symfwi import io
from symfwi.examples.datasets import RECORDS, fetch, fetch_all
from symfwi.examples.field import invert_beside, planned

_FOLDER = RECORDS["hammer"]


def files() -> dict[str, Any]:
    """The records and the two station tables, by the flags of `symfwi init` that take them."""
    return {
        "data": fetch_all(_FOLDER, ".seg2"),
        "sources": fetch(f"{_FOLDER}/shots.geo"),
        "receivers": fetch(f"{_FOLDER}/receivers.geo"),
    }


def published_picks() -> io.Picks:
    """The first breaks that came with the line. An error is half the width of their bounds."""
    shots, channels, times, low, high = np.loadtxt(fetch(f"{_FOLDER}/picks.dat")).T
    # The tables have the station's number, x, y and the elevation.
    sources, receivers = (
        np.loadtxt(fetch(f"{_FOLDER}/{name}.geo"))[numbers.astype(int) - 1][:, [1, 3]] * [1, -1]
        for name, numbers in (("shots", shots), ("receivers", channels))
    )
    points = np.unique(np.vstack([sources, receivers]), axis=0)
    return io.Picks(points, sources, receivers, times, (high - low) / 2)


def run(folder: Path, iterations: int | None) -> None:
    setup = planned(folder, iterations, **files())
    invert_beside(setup, setup.folder("invert"), published_picks())
