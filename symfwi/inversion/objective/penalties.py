"""Join a stage's priors to its misfit of the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.errors import OptionError
from symfwi.inversion.optimizers.protocol import Point
from symfwi.inversion.priors import Prior, Proportional, is_unweighted
from symfwi.inversion.problem.stages import Settings
from symfwi.inversion.problem.task import Task
from symfwi.inversion.problem.unknowns import Unknowns
from symfwi.modeling.discretise import checked_medium
from symfwi.modeling.runs.hessian import NUDGE
from symfwi.modeling.solver import Solver
from symfwi.modeling.time.spectrum import Spectrum


class Penalties:
    """The objective  D + |D| P + unit · W,  for the data's misfit D.

    W is the sum of the priors with a weight, and P that of those that leave it to the data.
    """

    def __init__(self, task: Task, settings: Settings, unknowns: Unknowns) -> None:
        self._start = task.start
        self._unknowns = unknowns
        priors = task.priors(settings)
        self._weighted = [prior for prior in priors if not is_unweighted(prior)]
        unweighted: list[Any] = [prior for prior in priors if is_unweighted(prior)]
        self._proportional = []
        if unweighted:
            spectrum = settings.band.spectrum(task.survey)
            wavelength = mean_wavelength(task.solver, task.start, spectrum)
            self._proportional = [Proportional(prior, wavelength) for prior in unweighted]

    def added(self, point: Point, unit: float) -> Point:
        """The point of the whole objective, from that of the data."""
        fixed, by_fixed = self._sum(self._weighted, point.vector)
        share, by_share = self._sum(self._proportional, point.vector)
        size = abs(point.value)
        by_data = (1 + np.sign(point.value) * share) * point.gradient
        return replace(
            point,
            value=point.value + size * share + unit * fixed,
            gradient=by_data + size * by_share + unit * by_fixed,
        )

    def curvature(self, point: Point, direction: NDArray, of_data: NDArray, unit: float) -> NDArray:
        """The whole Hessian times a direction, less the products of D's and P's gradients."""
        if not direction.any():
            return of_data
        vector = point.vector
        nudge = NUDGE * (np.abs(vector).max() or 1.0) / np.abs(direction).max()

        def bend(priors: Sequence[Prior]) -> NDArray | float:
            _, ahead = self._sum(priors, vector + nudge * direction)
            _, behind = self._sum(priors, vector - nudge * direction)
            return (ahead - behind) / (2 * nudge)

        product = of_data + unit * bend(self._weighted)
        if self._proportional:
            share, _ = self._sum(self._proportional, vector)
            fixed, _ = self._sum(self._weighted, vector)
            size = abs(point.value - unit * fixed) / (1 + share)
            product += share * of_data + size * bend(self._proportional)
        return product

    def _sum(self, priors: Sequence[Prior], vector: NDArray) -> tuple[float, NDArray | float]:
        """The value of some priors, and its gradient."""
        if not priors:
            return 0.0, 0.0
        model = self._unknowns.model(vector)
        total = 0.0
        slopes = {name: np.zeros(model[name].shape) for name in self._unknowns.free}
        for prior in priors:
            value, gradient = prior(model, self._start)
            total += value
            for name in slopes.keys() & gradient.keys():
                slopes[name] += gradient[name]
        packed = self._unknowns.pack(slopes)
        if not (np.isfinite(total) and np.isfinite(packed).all()):
            raise OptionError("A prior's value or gradient is not finite. Check the prior.")
        return total, packed


def mean_wavelength(solver: Solver, model: Model, spectrum: Spectrum) -> float:
    """That of a model's slowest waves at a spectrum's mean frequency, averaged over slowness."""
    speeds = np.asarray(checked_medium(solver, model).slowest)
    slowness = np.mean(1 / speeds[np.isfinite(speeds)])
    return float(1 / (slowness * spectrum.mean))
