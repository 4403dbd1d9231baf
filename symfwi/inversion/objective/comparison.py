"""From one shot's simulated traces to its misfit, and back."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import Gather
from symfwi.inversion.misfits.protocol import TraceMisfit, by_norms, dot, norms
from symfwi.inversion.multiscale.band_limited import BandLimitedShot
from symfwi.inversion.problem.wavelets import MatchingFilter
from symfwi.inversion.problem.weights import ShotWeights
from symfwi.modeling.runs.gradient import score
from symfwi.modeling.shots.misfit import Misfit


class SharedFilter(NamedTuple):
    """One wavelet filter for all shots, with the Lagrange multipliers of its normal equations."""

    taps: NDArray
    multipliers: NDArray


class Measurement(NamedTuple):
    """A shot's misfit, its derivative by the predicted traces, and the wavelet filter's taps."""

    value: float
    derivative: Gather
    taps: NDArray


class Comparison:
    """One shot's band of the data, with its weights.

    Simulated traces pass the band's filter, then the wavelet's `matching` filter if there is one,
    then the mutes, and meet the observed ones in the misfit.
    """

    def __init__(
        self,
        shot: BandLimitedShot,
        weights: ShotWeights,
        misfit: Misfit,
        matching: MatchingFilter | None,
    ) -> None:
        self.shot = shot
        self.weights = weights
        self._misfit = misfit
        self._matching = matching
        self.normalised = getattr(misfit, "normalised", False)
        self._observed: Gather | None = None

    @property
    def observed(self) -> Gather:
        """The data, which are read where they are first needed."""
        if self._observed is None:
            self._observed = self.shot.observed()
        return self._observed

    def measure(self, predicted: Gather, shared: SharedFilter | None = None) -> Measurement:
        """The wavelet filter is fitted to this shot, unless that was done for all together."""
        matching = self._matching
        if matching is None:
            value, derivative = self._weighted_misfit(predicted)
            return Measurement(value, derivative, np.zeros(0))
        traces, through_balance = self._balanced(predicted)
        roots = self._roots()
        if shared is None:
            equations = matching.equations(traces, self.observed, roots)
            taps = matching.solve(equations)
            value, slopes = self._weighted_misfit(self.filtered(traces, taps))
            multipliers = matching.solve(equations, matching.by_taps(traces, slopes))
        else:
            taps, multipliers = shared
            value, slopes = self._weighted_misfit(self.filtered(traces, taps))
        derivative = matching.through_fit(traces, self.observed, roots, taps, multipliers)
        for name, slope in slopes.items():
            derivative[name] += matching.filter(slope, taps, transposed=True)
        return Measurement(value, through_balance(derivative), taps)

    def matched(self, predicted: Gather, taps: NDArray) -> Gather:
        """The traces of the estimated wavelet."""
        if self._matching is None:
            return predicted
        traces, _ = self._balanced(predicted)
        return self.filtered(traces, taps)

    def equations(self, predicted: Gather) -> NDArray:
        """This shot's part of the wavelet filter's normal equations."""
        assert self._matching is not None
        traces, _ = self._balanced(predicted)
        return self._matching.equations(traces, self.observed, self._roots())

    def by_taps(self, predicted: Gather, taps: NDArray) -> NDArray:
        """The derivative of the misfit by the wavelet filter's taps."""
        assert self._matching is not None
        traces, _ = self._balanced(predicted)
        _, slopes = self._weighted_misfit(self.filtered(traces, taps))
        return self._matching.by_taps(traces, slopes)

    def filtered(self, traces: Gather, taps: NDArray, *, transposed: bool = False) -> Gather:
        """Traces under the wavelet's filter, if there is one."""
        if self._matching is None:
            return traces
        apply = partial(self._matching.filter, taps=taps, transposed=transposed)
        return {name: apply(array) for name, array in traces.items()}

    def _balanced(self, predicted: Gather) -> tuple[Gather, Callable[[Gather], Gather]]:
        """Traces of the observed ones' sizes if the misfit ignores those, and the chain rule back.

        Otherwise the filter would serve only the traces that the physics makes too strong.
        """
        if not self.normalised:
            return predicted, lambda derivative: derivative
        muted = self.weights.muted(predicted)
        muted_data = self.weights.muted(self.observed)
        sizes = {name: norms(traces) for name, traces in muted.items()}
        gains = {name: norms(muted_data[name]) / size for name, size in sizes.items()}

        def chain_rule(derivative: Gather) -> Gather:
            slopes = {name: gains[name] * slope for name, slope in derivative.items()}
            through_sizes = {}
            for name, slope in slopes.items():
                by_size = dot(slope, predicted[name]) / sizes[name]
                through_sizes[name] = by_norms(muted[name], by_size)
            through_sizes = self.weights.muted(through_sizes)
            return {name: slope - through_sizes[name] for name, slope in slopes.items()}

        return {name: gains[name] * traces for name, traces in predicted.items()}, chain_rule

    def _weighted_misfit(self, traces: Gather) -> tuple[float, Gather]:
        """The misfit under the mutes and weights, and its derivative by the traces."""
        weights = self.weights
        if isinstance(self._misfit, TraceMisfit):
            misfit = partial(self._misfit, weights=weights.traces)
            value, slopes = score(
                misfit, weights.muted(traces), weights.muted(self.observed), self.shot.dt
            )
            return value, weights.muted(slopes)
        # A user's function takes no weights, so their roots scale the traces.
        roots = {name: weights.roots(name) for name in traces}

        def scaled(gather: Gather) -> Gather:
            return {name: root * gather[name] for name, root in roots.items()}

        value, slopes = score(self._misfit, scaled(traces), scaled(self.observed), self.shot.dt)
        return value, scaled(slopes)

    def _roots(self) -> Gather:
        """Where the misfit ignores the sizes of traces, each gets the same say in the filter."""
        roots = {name: self.weights.roots(name) for name in self.observed}
        if self.normalised:
            muted_data = self.weights.muted(self.observed)
            return {name: root / norms(muted_data[name]) for name, root in roots.items()}
        return roots
