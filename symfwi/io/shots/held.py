"""Shots whose samples come from another library, and so stay in memory."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.records import Gather
from symfwi.errors import SurveyError


class Held:
    """Collects and checks the gathers of some shots."""

    def __init__(self, dt: float, names: list[str], sources: ArrayLike) -> None:
        self._dt = dt
        self._names = names
        self._sources = finite_array(sources, "The array of source positions", SurveyError)
        if self._sources.ndim != 2 or len(self._sources) != len(names):
            raise SurveyError(
                f"The sources have shape {self._sources.shape}. Give a row such as (x, z) for each "
                f"of the {len(names)} shots."
            )
        self._spreads: list[dict[str, NDArray]] = [{} for _ in names]
        self._gathers: list[Gather] = [{} for _ in names]

    def add(self, shot: int, component: str, positions: ArrayLike, traces: NDArray) -> None:
        """Enter one component of a shot, unless it has no traces."""
        if not len(traces):
            return
        label = f"{component!r} of shot {self._names[shot]}"
        spread = finite_array(positions, f"The positions of {label}", SurveyError)
        if spread.shape != (len(traces), self._sources.shape[1]):
            raise SurveyError(
                f"The positions of {label} have shape {spread.shape}. Each of its {len(traces)} "
                f"traces needs {self._sources.shape[1]} coordinates, as the sources have."
            )
        samples = finite_array(traces, f"The {label}", SurveyError, copy=False)
        self._spreads[shot][component] = spread
        self._gathers[shot][component] = samples.astype(np.result_type(samples, np.float32))

    def arguments(self) -> dict[str, Any]:
        """Those of `Records`. All traces are cut to the shortest."""
        for name, gather in zip(self._names, self._gathers):
            if not gather:
                raise SurveyError(f"Shot {name} has no traces. Leave it out.")
        nt = min(traces.shape[1] for gather in self._gathers for traces in gather.values())
        return {
            "loaders": [partial(_copied, gather, nt) for gather in self._gathers],
            "dt": self._dt,
            "nt": nt,
            "names": self._names,
            "sources": self._sources,
            "receivers": self._spreads,
        }


def _copied(gather: Gather, nt: int) -> Gather:
    return {name: traces[:, :nt].copy() for name, traces in gather.items()}
