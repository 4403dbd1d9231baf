"""A measured wavelet as a file beside the job."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symfwi.jobs.planning.draft import Draft


def attach_wavelet(samples: NDArray, dt: float, draft: Draft) -> str:
    """The name for `source.file`. The samples begin at t = 0, and lie `dt` seconds apart."""
    table = np.c_[dt * np.arange(len(samples)), samples]

    def write(path: Path) -> None:
        np.savetxt(path, table, "%.9g", ",", header="time,wavelet", comments="")

    return draft.attach("wavelet.csv", write)
