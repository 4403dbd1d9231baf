"""Keep the first breaks in a waveform inversion's objective."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import constants, sparse

from symfwi.data.arrays import is_positive
from symfwi.data.model import Model
from symfwi.errors import OptionError
from symfwi.io.picks.picks import Picks, checked
from symfwi.starting.rays.noise import pick_errors
from symfwi.starting.rays.tracing import check_inside, ray_lengths, slowness_of
from symfwi.starting.robust import scatter

# Residuals beyond this many errors are outliers, and have little say.
_OUTLYING = 3.0


@dataclass(frozen=True, eq=False)
class FirstBreaks:
    """Keeps the times of rays near some picks, where the waveforms alone would let them drift.

    It is `weight * mean(c² ln(1 + r² / c²))`, for c = 3 and the residuals r in errors. Those are
    the picks' own, and at least the scatter of the starting model's residuals. The rays run in
    `vp`; in a model without one, in a radar's `epsilon` or in `vs`.

    Attributes:
        picks: As `first_breaks` or `io.read_picks` give them, without those of held-out shots.
        weight: The fraction of a stage's first misfit that r = 1 in every pick costs.

    Example:
        >>> ends = np.array([(20.0, 150.0), (370.0, 150.0)])
        >>> pair = fw.io.Picks(ends, ends[:1], ends[1:], np.array([0.171]), np.array([0.001]))
        >>> prior = fw.priors.FirstBreaks(pair)
        >>> result = fw.invert(solver, model, survey, observed, priors=[prior], iterations=2)
    """

    picks: Picks
    weight: float = 0.2
    # The latest start, and the errors for it.
    _known: list[tuple[Model, NDArray]] = field(default_factory=list, init=False, repr=False)

    def __post_init__(self) -> None:
        picks = checked(self.picks)
        object.__setattr__(self, "picks", checked(picks.select(picks.offsets > 0)))
        if not (is_positive(self.weight) or self.weight == 0):
            raise OptionError(f"FirstBreaks weight={self.weight!r} must not be negative.")

    def __call__(self, model: Model, start: Model) -> tuple[float, Mapping[str, NDArray]]:
        errors = self._errors(start)
        name, slowness, by_parameter = first_slowness(model)
        lengths = self._lengths(model, slowness)
        residuals = (lengths @ slowness.ravel() - self.picks.times) / errors
        squares = (residuals / _OUTLYING) ** 2
        value = _OUTLYING**2 * np.mean(np.log1p(squares))
        by_time = 2 * residuals / ((1 + squares) * errors * len(errors))
        by_slowness = (by_time @ lengths).reshape(model.shape)
        slope = self.weight * model.cells.drain_air(by_slowness * by_parameter)
        return self.weight * float(value), {name: slope if model[name].ndim else slope.sum()}

    def _errors(self, start: Model) -> NDArray:
        if not self._known or self._known[0][0] is not start:
            _, slowness, _ = first_slowness(start)
            misses = self._lengths(start, slowness) @ slowness.ravel() - self.picks.times
            self._known[:] = [(start, np.maximum(pick_errors(self.picks), scatter(misses)))]
        return self._known[0][1]

    def _lengths(self, model: Model, slowness: NDArray) -> sparse.csr_array:
        check_inside(model, self.picks)
        return ray_lengths(model, slowness, self.picks.sources, self.picks.receivers)


def first_slowness(model: Model) -> tuple[str, NDArray, NDArray]:
    """The parameter that first arrivals feel, their slowness, and its derivative by the former."""
    if "epsilon" in model and "vp" not in model:
        mu = model.get("mu", constants.mu_0)
        speeds = model.replace(vp=1 / np.sqrt(mu * model["epsilon"]))
        slowness = slowness_of(speeds, "vp")
        return "epsilon", slowness, slowness * slowness_of(model, "epsilon") / 2
    name = "vs" if "vs" in model and "vp" not in model else "vp"
    slowness = slowness_of(model, name)
    return name, slowness, -(slowness**2)
