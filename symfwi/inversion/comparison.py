"""From one shot's simulated traces to its misfit, and back."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import Gather
from symfwi.inversion.levels import Level
from symfwi.inversion.misfits.base import TraceMisfit, dot
from symfwi.inversion.wavelets import Matcher
from symfwi.inversion.weights import Emphasis
from symfwi.modeling.gradient import score
from symfwi.modeling.misfit import Misfit

# A wavelet filter's taps, and the pull of the misfit on its normal equations.
Fit = tuple[NDArray, NDArray]


class Comparison:
    """One shot's band of the data, with its weights.

    Simulated traces pass the level's filter, then the wavelet filter if there is a `matcher`, then
    the mutes, and meet the observed ones in the misfit.
    """

    def __init__(
        self, index: int, level: Level, emphasis: Emphasis, misfit: Misfit, matcher: Matcher | None
    ) -> None:
        self.emphasis, self.observed = emphasis, level.observed(index)
        self._level, self._misfit, self._matcher = level, misfit, matcher

    def measure(self, predicted: Gather, fit: Fit | None = None) -> tuple[float, Gather, NDArray]:
        """The misfit, its derivative by the predicted traces, and the wavelet filter's taps.

        The filter is fitted to this shot, unless that was done for all shots together.
        """
        matcher = self._matcher
        if matcher is None:
            return *self._weighed(predicted), np.zeros(0)
        if fit is None:
            equations = self.equations(predicted)
            taps = matcher.solve(equations)
            value, slopes = self._weighed(self.matched(predicted, taps))
            pull = matcher.solve(equations, matcher.by_taps(predicted, slopes))
        else:
            taps, pull = fit
            value, slopes = self._weighed(self.matched(predicted, taps))
        derivative = matcher.through_fit(predicted, self.observed, self._roots(), taps, pull)
        for name, slope in slopes.items():
            derivative[name] += matcher.filter(slope, taps, transposed=True)
        return value, derivative, taps

    def matched(self, predicted: Gather, taps: NDArray) -> Gather:
        """The traces of the estimated wavelet."""
        if self._matcher is None:
            return predicted
        return {name: self._matcher.filter(traces, taps) for name, traces in predicted.items()}

    def equations(self, predicted: Gather) -> NDArray:
        """This shot's part of the wavelet filter's normal equations."""
        assert self._matcher is not None
        return self._matcher.equations(predicted, self.observed, self._roots())

    def by_taps(self, predicted: Gather, taps: NDArray) -> NDArray:
        """The derivative of the misfit by the wavelet filter's taps."""
        assert self._matcher is not None
        return self._matcher.by_taps(predicted, self._weighed(self.matched(predicted, taps))[1])

    def _weighed(self, traces: Gather) -> tuple[float, Gather]:
        emphasis, misfit, dt = self.emphasis, self._misfit, self._level.dt
        if isinstance(misfit, TraceMisfit):
            pair = emphasis.muted(traces), emphasis.muted(self.observed)
            value, slopes = score(partial(misfit, weights=emphasis.traces), *pair, dt)
            return value, emphasis.muted(slopes)
        roots = {name: emphasis.roots(name) for name in traces}
        own, other = (
            {n: roots[n] * gather[n] for n in roots} for gather in (traces, self.observed)
        )
        value, slopes = score(misfit, own, other, dt)
        return value, {name: roots[name] * slopes[name] for name in roots}

    def _roots(self) -> Gather:
        """Where the misfit ignores the sizes of traces, each gets the same say in the filter."""
        roots = {name: self.emphasis.roots(name) for name in self.observed}
        if getattr(self._misfit, "normalised", False):
            for name, traces in self.emphasis.muted(self.observed).items():
                power = dot(traces, traces)
                roots[name] = roots[name] / np.sqrt(power + (1e-7 * power.mean() or 1.0))
        return roots
