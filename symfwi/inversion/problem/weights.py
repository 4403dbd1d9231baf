"""How much each trace and each sample counts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.mute import Mute, listed_mutes
from symfwi.data.records import Gather, Lazy
from symfwi.data.survey import Survey
from symfwi.errors import OptionError, choices

Weights = Mapping[str, ArrayLike] | Sequence[Mapping[str, ArrayLike]] | str | None


@dataclass(frozen=True)
class ShotWeights:
    """One shot's factors, by component.

    Attributes:
        traces: The factor on each trace's misfit.
        samples: The factor on each sample, for the components in which those differ.
    """

    traces: dict[str, NDArray]
    samples: dict[str, NDArray]

    def muted(self, gather: Gather) -> Gather:
        """Traces times the factors on their samples."""
        return {
            name: traces * self.samples[name] if name in self.samples else traces
            for name, traces in gather.items()
        }

    def roots(self, name: str) -> NDArray:
        """The factors on a component's samples that weight a sum of squares."""
        return np.sqrt(self.traces[name])[:, None] * self.samples.get(name, 1.0)


class Weighting:
    """The user's weights and mutes, and no weight for dead traces.

    Args:
        survey: The shots.
        weights: Factors by component, for all shots or as a list with those of each.
        mutes: Lines in time and offset.
        live: For each shot and component, which traces hold data.
    """

    def __init__(
        self, survey: Survey, weights: Any, mutes: Any, live: Sequence[Mapping[str, NDArray]]
    ) -> None:
        self._survey = survey
        self._live = live
        self.mutes = listed_mutes(mutes)
        self.weights = _by_shot(weights, survey)
        for index, shot_weights in enumerate(self.weights):
            _check_shapes(shot_weights, survey, index)

    def of_shot(
        self,
        index: int,
        time: tuple[float, float],
        offset: tuple[float, float],
        period: float,
        stride: int = 1,
    ) -> ShotWeights:
        """A shot's factors within a stage's windows, at every `stride`-th sample."""
        shot = self._survey[index]
        times = self._survey.times[::stride]
        mutes = self.mutes + self._window(time, period)
        given = self.weights[index]
        by_trace = {}
        by_sample = {}
        for name, positions in shot.positions.items():
            offsets = np.linalg.norm(positions - shot.centre, axis=1)
            weight = given.get(name, np.ones(()))
            counts = self._live[index][name] & (offsets >= offset[0]) & (offsets <= offset[1])
            gains = [mute.gains(offsets, times, period / 2) for mute in mutes]
            if weight.ndim == 2:
                gains.append(np.sqrt(weight[:, ::stride]))
            if gains:
                by_sample[name] = np.prod(np.broadcast_arrays(*gains), axis=0)
                counts = counts & by_sample[name].any(axis=1)
            by_trace[name] = np.where(counts, weight if weight.ndim < 2 else 1.0, 0.0)
        return ShotWeights(by_trace, by_sample)

    def _window(self, time: tuple[float, float], period: float) -> list[Mute]:
        """The mutes that make a window in time."""
        first, last = time
        taper = min(period / 2, (last - first) / 4)
        mutes = []
        if first > 0:
            mutes.append(Mute(np.inf, first, "after", taper))
        if last < self._survey.times[-1]:
            mutes.append(Mute(np.inf, last, "before", taper))
        return mutes


def _by_shot(weights: Any, survey: Survey) -> Sequence[dict[str, NDArray]]:
    components = survey.components
    if weights is None or isinstance(weights, Mapping):
        return [_checked(weights or {}, components)] * len(survey)
    one_for_each = isinstance(weights, Sequence) and len(weights) == len(survey)
    if not (one_for_each and all(isinstance(entry, Mapping) for entry in weights)):
        raise OptionError(
            "Give weights as 'energy', as a dict by component, or as a list with such a dict "
            f"for each of the {len(survey)} shots."
        )
    # Weights by sample are as large as the data, so no copy of them is kept.
    return Lazy(len(survey), lambda index: _checked(weights[index], components))


def _checked(weights: Mapping[str, ArrayLike], components: list[str]) -> dict[str, NDArray]:
    arrays = {}
    for name, value in weights.items():
        if name not in components:
            raise OptionError(
                f"weights names {name!r}, which is not recorded. {choices(name, components)}"
            )
        arrays[name] = finite_array(value, f"The weight of {name!r}", OptionError, copy=False) * 1.0
        if (arrays[name] < 0).any():
            raise OptionError(f"The weights of {name!r} must be zero or positive.")
    return arrays


def _check_shapes(weights: Mapping[str, NDArray], survey: Survey, index: int) -> None:
    for name, positions in survey[index].positions.items():
        shape = np.shape(weights.get(name, 1.0))
        count = len(positions)
        if shape not in ((), (count,), (count, survey.nt), (1, survey.nt)):
            raise OptionError(
                f"The weights of {name!r} have shape {shape}, but shot {index} needs one "
                f"number, {(count,)} or {(count, survey.nt)}."
            )
