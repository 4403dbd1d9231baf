"""How much each trace and each sample counts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array, is_positive
from symfwi.data.records import Gather, Lazy
from symfwi.data.survey import Survey
from symfwi.errors import OptionError, check_choice, choices

Weights = Mapping[str, ArrayLike] | Sequence[Mapping[str, ArrayLike]] | str | None


@dataclass(frozen=True)
class Mute:
    """Leaves out all samples on one side of the line `t = delay + offset / speed`.

    Attributes:
        speed: In m/s.
        delay: In seconds.
        keep: "after" or "before" the line.
        taper: The seconds over which the kept side fades in; by default half the stage's period.
    """

    speed: float
    delay: float = 0.0
    keep: str = "after"
    taper: float | None = None

    def __post_init__(self) -> None:
        if not (is_positive(self.speed) or self.speed == np.inf):
            raise OptionError(f"Mute speed={self.speed!r} must be positive, in m/s.")
        finite_array(self.delay, "The mute's delay", OptionError)
        check_choice("Mute keep", self.keep, ["after", "before"])
        if not (self.taper is None or self.taper == 0 or is_positive(self.taper)):
            raise OptionError(f"Mute taper={self.taper!r} must be a time in seconds.")

    def _gains(self, offsets: NDArray, times: NDArray, period: float) -> NDArray:
        past = times - self.delay - offsets[:, None] / self.speed
        inside = past if self.keep == "after" else -past
        taper = period / 2 if self.taper is None else self.taper
        return (
            np.sin(np.pi / 2 * np.clip(inside / taper, 0, 1)) ** 2 if taper else 1.0 * (inside >= 0)
        )


@dataclass(frozen=True)
class ShotWeights:
    """One shot's factor on the misfit of each trace, and on each sample where those differ."""

    traces: dict[str, NDArray]
    samples: dict[str, NDArray]

    def muted(self, gather: Gather) -> Gather:
        return {n: a * self.samples[n] if n in self.samples else a for n, a in gather.items()}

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
        self._survey, self._live = survey, live
        self.mutes = list(mutes) if isinstance(mutes, Sequence) else [mutes]
        if not all(isinstance(mute, Mute) for mute in self.mutes):
            raise OptionError(f"mutes={mutes!r} must be a list like [Mute(speed=1500, delay=0.2)].")
        alike = weights is None or isinstance(weights, Mapping)
        if not alike and not (
            isinstance(weights, Sequence)
            and len(weights) == len(survey)
            and all(isinstance(entry, Mapping) for entry in weights)
        ):
            raise OptionError(
                "Give weights as 'energy', as a dict by component, or as a list with such a dict "
                f"for each of the {len(survey)} shots."
            )
        known = survey.components
        self.weights: Sequence[dict[str, NDArray]] = (
            [_checked(weights or {}, known)] * len(survey)
            if alike
            # Weights by sample are as large as the data, so no copy of them is kept.
            else Lazy(len(survey), lambda index: _checked(weights[index], known))
        )
        for index, (shot, own) in enumerate(zip(survey, self.weights)):
            for name, positions in shot.positions.items():
                shape, count = np.shape(own.get(name, 1.0)), len(positions)
                if shape not in ((), (count,), (count, survey.nt), (1, survey.nt)):
                    raise OptionError(
                        f"The weights of {name!r} have shape {shape}, but shot {index} needs one "
                        f"number, {(count,)} or {(count, survey.nt)}."
                    )

    def of_shot(
        self,
        index: int,
        time: tuple[float, float],
        offset: tuple[float, float],
        period: float,
        stride: int = 1,
    ) -> ShotWeights:
        """A shot's factors within a stage's windows, at every `stride`-th sample."""
        shot, all_times = self._survey[index], self._survey.times
        times, centre = all_times[::stride], np.mean([s.position for s in shot.sources], axis=0)
        taper = min(period / 2, (time[1] - time[0]) / 4)
        mutes = [
            *self.mutes,
            *([Mute(np.inf, time[0], "after", taper)] if time[0] > 0 else []),
            *([Mute(np.inf, time[1], "before", taper)] if time[1] < all_times[-1] else []),
        ]
        found, weights = ShotWeights({}, {}), self.weights[index]
        for name, positions in shot.positions.items():
            offsets = np.linalg.norm(positions - centre, axis=1)
            given = weights.get(name, np.ones(()))
            counts = self._live[index][name] & (offsets >= offset[0]) & (offsets <= offset[1])
            gains = [mute._gains(offsets, times, period) for mute in mutes]
            if given.ndim == 2:
                gains.append(np.sqrt(given[:, ::stride]))
            if gains:
                found.samples[name] = np.prod(np.broadcast_arrays(*gains), axis=0)
                counts = counts & found.samples[name].any(axis=1)
            found.traces[name] = counts * (given if given.ndim < 2 else 1.0)
        return found


def _checked(weights: Mapping[str, ArrayLike], known: list[str]) -> dict[str, NDArray]:
    arrays = {}
    for name, value in weights.items():
        if name not in known:
            raise OptionError(
                f"weights names {name!r}, which is not recorded. {choices(name, known)}"
            )
        arrays[name] = finite_array(value, f"The weight of {name!r}", OptionError, copy=False) * 1.0
        if (arrays[name] < 0).any():
            raise OptionError(f"The weights of {name!r} must be zero or positive.")
    return arrays
