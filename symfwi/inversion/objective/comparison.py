"""From one shot's simulated traces to its misfit, and back."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import Gather
from symfwi.inversion.misfits.base import TraceMisfit, by_norms, dot, norms
from symfwi.inversion.multiscale.view import View
from symfwi.inversion.problem.wavelets import Matcher
from symfwi.inversion.problem.weights import Emphasis
from symfwi.modeling.runs.gradient import score
from symfwi.modeling.shots.misfit import Misfit

# A wavelet filter's taps, and the pull of the misfit on its normal equations.
Fit = tuple[NDArray, NDArray]


class Comparison:
    """One shot's band of the data, with its weights.

    Simulated traces pass the view's filter, then the wavelet filter if there is a `matcher`, then
    the mutes, and meet the observed ones in the misfit.
    """

    def __init__(
        self, view: View, emphasis: Emphasis, misfit: Misfit, matcher: Matcher | None
    ) -> None:
        self.view, self.emphasis, self._misfit, self._matcher = view, emphasis, misfit, matcher
        self._normalised = getattr(misfit, "normalised", False)
        self._observed: Gather | None = None

    @property
    def observed(self) -> Gather:
        """The data, which are read where they are first needed."""
        if self._observed is None:
            self._observed = self.view.observed()
        return self._observed

    def measure(self, predicted: Gather, fit: Fit | None = None) -> tuple[float, Gather, NDArray]:
        """The misfit, its derivative by the predicted traces, and the wavelet filter's taps.

        The filter is fitted to this shot, unless that was done for all shots together.
        """
        matcher = self._matcher
        if matcher is None:
            return *self._weighed(predicted), np.zeros(0)
        traces, back = self._balanced(predicted)
        equations = np.zeros(0) if fit else matcher.equations(traces, self.observed, self._roots())
        taps = fit[0] if fit else matcher.solve(equations)
        value, slopes = self._weighed(self._filtered(traces, taps))
        pull = fit[1] if fit else matcher.solve(equations, matcher.by_taps(traces, slopes))
        derivative = matcher.through_fit(traces, self.observed, self._roots(), taps, pull)
        for name, slope in slopes.items():
            derivative[name] += matcher.filter(slope, taps, transposed=True)
        return value, back(derivative), taps

    def matched(self, predicted: Gather, taps: NDArray) -> Gather:
        """The traces of the estimated wavelet."""
        if self._matcher is None:
            return predicted
        return self._filtered(self._balanced(predicted)[0], taps)

    def equations(self, predicted: Gather) -> NDArray:
        """This shot's part of the wavelet filter's normal equations."""
        assert self._matcher is not None
        return self._matcher.equations(self._balanced(predicted)[0], self.observed, self._roots())

    def by_taps(self, predicted: Gather, taps: NDArray) -> NDArray:
        """The derivative of the misfit by the wavelet filter's taps."""
        assert self._matcher is not None
        traces = self._balanced(predicted)[0]
        return self._matcher.by_taps(traces, self._weighed(self._filtered(traces, taps))[1])

    def _filtered(self, traces: Gather, taps: NDArray) -> Gather:
        assert self._matcher is not None
        return {name: self._matcher.filter(array, taps) for name, array in traces.items()}

    def _balanced(self, predicted: Gather) -> tuple[Gather, Callable[[Gather], Gather]]:
        """Traces of the observed ones' sizes if the misfit ignores those, and the chain rule back.

        Otherwise the filter would serve only the traces that the physics makes too strong.
        """
        if not self._normalised:
            return predicted, lambda derivative: derivative
        muted, goals = self.emphasis.muted(predicted), self.emphasis.muted(self.observed)
        sizes = {name: norms(traces) for name, traces in muted.items()}
        gains = {name: norms(goals[name]) / size for name, size in sizes.items()}

        def back(derivative: Gather) -> Gather:
            slopes = {name: gains[name] * slope for name, slope in derivative.items()}
            along = {n: dot(slopes[n], predicted[n]) / sizes[n] for n in slopes}
            through = self.emphasis.muted({n: by_norms(muted[n], along[n]) for n in slopes})
            return {name: slope - through[name] for name, slope in slopes.items()}

        return {name: gains[name] * traces for name, traces in predicted.items()}, back

    def _weighed(self, traces: Gather) -> tuple[float, Gather]:
        emphasis, misfit, dt = self.emphasis, self._misfit, self.view.dt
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
        if self._normalised:
            goals = self.emphasis.muted(self.observed)
            return {name: root / norms(goals[name]) for name, root in roots.items()}
        return roots
