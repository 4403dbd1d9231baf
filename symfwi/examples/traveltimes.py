"""First-arrival times between arrays of positions: a check that needs no wavelet."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.starting.rays.tracing import ray_lengths, slowness_of


def first_arrivals(model: Model, name: str, sources: NDArray, receivers: NDArray) -> NDArray:
    """The time from each source to the receiver in the same row, at the speeds of a parameter.

    It is what `traveltimes` gives for picks, in seconds.
    """
    slowness = slowness_of(model, name)
    return (
        ray_lengths(model, slowness, np.asarray(sources), np.asarray(receivers)) @ slowness.ravel()
    )
