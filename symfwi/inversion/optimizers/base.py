"""What an optimiser is to an inversion, and the line search that most of them share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import OptionError
from symfwi.inversion.objective.data_misfit import Point
from symfwi.inversion.objective.scaling import Preconditioner
from symfwi.inversion.objective.stage_objective import StageObjective

_TRIALS = 6
# The least share of the predicted decrease that a step must give.
_DECREASE = 1e-4


@dataclass
class Search:
    """An optimiser's surroundings. All that it remembers is in `memory`, which a restart saves."""

    objective: StageObjective
    precondition: Preconditioner
    memory: dict[str, NDArray]
    random: np.random.Generator


class Optimizer(ABC):
    """An optimiser's options, and its step."""

    # Whether it needs the curvature at the stage's first point.
    _scaled: ClassVar[bool] = True

    @abstractmethod
    def _step(self, search: Search, point: Point) -> Point | None:
        """The point after one iteration, or None if no step lowers the misfit."""

    def _require(self, **rules: tuple[object, str]) -> None:
        for name, (holds, wanted) in rules.items():
            if not holds:
                raise OptionError(
                    f"{type(self).__name__} {name}={getattr(self, name)!r} must be {wanted}."
                )


def line_search(
    objective: StageObjective, start: Point, step: NDArray, slope: float = 0.9
) -> Point | None:
    """A lower point along a step, at which at most `slope` of the first slope remains."""
    best = None
    for _ in range(_TRIALS):
        trial = objective.towards(start, step)
        if trial is None:
            break
        step = trial.vector - start.vector
        before, after = start.gradient @ step, trial.gradient @ step
        if trial.value < min(start.value + _DECREASE * min(before, 0), (best or start).value):
            reach = 0.0 if best is None else np.abs(best.vector - start.vector).max()
            best = trial
            if after >= slope * before or np.abs(step).max() < 1.1 * reach:
                break
            step = step * (min(before / (before - after), 4) if after > before else 4)
        elif best is not None or before >= 0:
            break
        else:
            step = step * np.clip(0.5 * before / (start.value + before - trial.value), 0.1, 0.5)
    return best
