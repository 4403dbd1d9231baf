"""The summaries of the shots, with their geometry.

Most checks rest on the traces nearest to the source, since the model has had the least say there.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from symfwi.data.survey import Survey
from symfwi.inversion.mismatch.summary import Component, Summary

# Two traces that correlate this well have the same waveform.
ALIKE = 0.8
# The fraction of some traces or shots that must agree, so that a few bad ones decide nothing.
_MOST = 0.75
# How many traces count as the nearest.
_NEAREST = 4
# Near a node of the radiation, where a component has less than this fraction of its vector's
# largest, a small change of the model changes it out of all proportion.
_NODE = 0.1
# A window with less than this fraction of a modelled trace holds its numerical noise alone.
_TRACE_OF_IT = 1e-4
# The most shots that a message lists.
_LISTED = 12


@dataclass(frozen=True)
class Traces:
    """Some traces of one shot and component, nearest first.

    Attributes:
        modelled: The start's traces, as `summary.TRACE`.
        observed: The data, likewise.
        pairs: Their correlations, as `summary.PAIR`.
        offsets: The distances to the nearest source, in metres.
        travel: The modelled onsets after that of the wavelet, in seconds.
    """

    modelled: NDArray
    observed: NDArray
    pairs: NDArray
    offsets: NDArray
    travel: NDArray

    def __getitem__(self, rows: slice | NDArray) -> Traces:
        return Traces(*(array[rows] for array in vars(self).values()))

    def __len__(self) -> int:
        return len(self.offsets)

    @property
    def nearest(self) -> Traces:
        return self[:_NEAREST]

    @property
    def periods(self) -> NDArray:
        """How many periods each wave has travelled."""
        return self.travel * self.modelled["frequency"]

    @property
    def similarity(self) -> NDArray:
        """The highest correlation, at any lag and of either sign."""
        return np.maximum(self.pairs["likeness"], self.pairs["opposition"])

    @property
    def lags(self) -> NDArray:
        """How much later the data come, whatever their sign, in seconds."""
        upright = self.pairs["likeness"] >= self.pairs["opposition"]
        return np.where(upright, self.pairs["lag"], self.pairs["opposed_lag"])

    @property
    def on_time(self) -> NDArray:
        """Which traces are alike and within half a period, so that the speeds are about right."""
        return (self.similarity > ALIKE) & (np.abs(self.lags) * self.modelled["frequency"] < 0.5)


class Evidence:
    """What the first evaluation saw. `traces[component][shot]` are those that can be compared."""

    def __init__(self, summaries: Mapping[int, Summary], survey: Survey) -> None:
        self.summaries = summaries
        self.survey = survey
        self.traces: dict[str, dict[int, Traces]] = {}
        for index, summary in summaries.items():
            shot = survey[index]
            sources = [source.position for source in shot.sources]
            for name, component in summary.components.items():
                offsets = cdist(shot.positions[name], sources).min(axis=1)
                travel = self.travel(index, component)
                traces = Traces(
                    component.modelled, component.observed, component.pairs, offsets, travel
                )
                rows = np.flatnonzero(component.counts & self._audible(index, name))
                if len(rows):
                    by_offset = rows[np.argsort(offsets[rows], kind="stable")]
                    self.traces.setdefault(name, {})[index] = traces[by_offset]

    def travel(self, index: int, component: Component) -> NDArray:
        """The time from the onset of a shot's first wavelet to those of its modelled traces."""
        sizes = [np.abs(source.wavelet) for source in self.survey[index].sources]
        fired = self.survey.dt * min(np.argmax(size >= size.max() / 2) for size in sizes)
        return np.maximum(component.modelled["onset"] - fired, 0.0)

    def by_shot(self) -> dict[int, dict[str, Traces]]:
        """`traces`, indexed [shot][component]."""
        by_shot: dict[int, dict[str, Traces]] = {}
        for name, shots in self.traces.items():
            for index, traces in shots.items():
                by_shot.setdefault(index, {})[name] = traces
        return by_shot

    def _audible(self, index: int, name: str) -> NDArray:
        """Which modelled traces are neither silent nor near a node of their vector or tensor."""
        components = self.summaries[index].components
        positions = self.survey[index].positions
        modelled = components[name].modelled
        loudest = modelled["rms"]
        for other, component in components.items():
            related = other.rstrip("xyz") == name.rstrip("xyz")
            if related and np.array_equal(positions[other], positions[name]):
                loudest = np.maximum(loudest, component.modelled["rms"])
        return modelled["rms"] > np.maximum(_NODE * loudest, _TRACE_OF_IT * modelled["whole"])


def most(flags: Iterable[bool] | NDArray) -> bool:
    """Whether there are some flags, and nearly all are set."""
    listed = list(flags)
    return bool(listed) and bool(np.mean(listed) >= _MOST)


def shots_named(indices: Sequence[int]) -> str:
    """Some shots in words, as in "shots 2, 5"."""
    listed = ", ".join(map(str, sorted(indices)[:_LISTED]))
    rest = f" and {len(indices) - _LISTED} more" if len(indices) > _LISTED else ""
    noun = "shots" if len(indices) > 1 else "shot"
    return f"{noun} {listed}{rest}"
