"""The time steps of a shot that starts from initial fields."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.discretisation import Discretisation
from symfwi.discrete.interpolation import polynomial_weights
from symfwi.errors import OptionError
from symfwi.modeling.time.continuation import FADING, KNOWN, Continued, folded
from symfwi.modeling.time.resampling import Resampling
from symfwi.modeling.time.spectrum import Spectrum
from symfwi.modeling.time.timeline import Timeline

# The steps over which an impulse is spread, of which all but the last one or two precede t = 0.
_TAPS = 6
# The opening starts at a multiple of these steps, after which any kernel's arrays repeat.
_PERIOD = 60


class StartedTimeline(Timeline):
    """A timeline with impulses at t = 0. Its fields hold after step `lead`, and are continued back.

    Attributes:
        opening: The rows that have a fraction in the impulses.
    """

    _by_wavelets = False

    def __init__(self, plain: Timeline, discretisation: Discretisation) -> None:
        if not discretisation.clock.self_starting:
            raise OptionError(
                "This scheme in time needs the rates of earlier steps, so it cannot start from "
                "initial fields. Use time='rk4'."
            )
        stages = plain.stages
        super().__init__(plain.dt, plain.interval, plain.samples, stages, warped=plain.warped)
        self._times = discretisation.clock.times
        self._is_leapfrog = not discretisation.rates
        self.opening = range((self.lead + 1 - _TAPS) * stages, (self.lead + 2) * stages)
        self.steps = max(self.steps, self.lead + KNOWN)

    def impulse(self, offset: float, order: int) -> NDArray:
        """δ(t) or δ'(t) in the opening's rows, for a source that is read at an offset.

        In each stage, its weights w make  Σ w f dt = f(0)  or  -f'(0)  for polynomials f.
        """
        signal = np.zeros((_TAPS + 1, self.stages))
        for stage, time in enumerate(self._times):
            # What leapfrog reads at the start of the second step acts on later fields alone.
            first = int(self._is_leapfrog and offset == 0)
            times = np.arange(1 - _TAPS, 1)[None] + first + offset + time
            if order and self._is_leapfrog:
                weights = polynomial_weights(times - 0.5, 0) - polynomial_weights(times + 0.5, 0)
            else:
                weights = polynomial_weights(times, order)
            signal[first : first + _TAPS, stage] = (-1) ** order * weights[0]
        return signal.ravel() / self.dt ** (1 + order)

    def instant(
        self, time: float, offset: float, spectrum: Spectrum, *, adjoint: bool
    ) -> tuple[NDArray, NDArray]:
        steps, weights = super().instant(time, offset, spectrum, adjoint=adjoint)
        if adjoint or steps[0] >= self.lead:
            return steps, weights
        by_step = np.zeros(max(steps[-1] + 1, self.lead + KNOWN))
        by_step[steps] = weights
        steps = np.arange(self.lead, len(by_step))
        return steps, folded(by_step, self.lead)[steps]

    def _lead(self) -> int:
        return _PERIOD * math.ceil(max(super()._lead(), FADING) / _PERIOD) + _TAPS - 1

    def _steps_to_samples(self, offset: float, order: int) -> Resampling:
        return Continued(super()._steps_to_samples(offset, order), self.lead)
