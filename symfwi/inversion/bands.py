"""Restrict a misfit to low frequencies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import Gather
from symfwi.modeling.misfit import Misfit, least_squares
from symfwi.modeling.spectrum import filtered


@dataclass(frozen=True)
class LowPassed:
    """A misfit between traces that both pass the zero-phase filter `1 / (1 + (f / corner)**8)`."""

    misfit: Misfit
    corner: float

    def __call__(self, simulated: Gather, observed: Gather, dt: float) -> tuple[float, Gather]:
        if self.misfit is least_squares:
            # A quadratic form of the residual, which takes a third of the transforms.
            residuals = {name: traces - observed[name] for name, traces in simulated.items()}
            twice = self._filter(residuals, dt, power=2)
            value = sum(float(np.einsum("rt,rt->", r, twice[n])) for n, r in residuals.items())
            return 0.5 * dt * value, {name: dt * traces for name, traces in twice.items()}
        value, derivative = self.misfit(self._filter(simulated, dt), self._filter(observed, dt), dt)
        return value, self._filter(derivative, dt)

    def _filter(self, gather: Mapping[str, NDArray], dt: float, power: int = 1) -> Gather:
        def response(frequency: NDArray) -> NDArray:
            return (1 + (frequency / self.corner) ** 8) ** -power

        # The filter's ringing has fallen to a thousandth after three periods.
        ringing = round(3 / (self.corner * dt))
        return {
            name: filtered(
                np.asarray(traces, float), dt, response, min(ringing, 4 * traces.shape[1])
            )
            for name, traces in gather.items()
        }
