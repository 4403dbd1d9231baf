"""What the built-in misfits share: a sum over traces, each with a weight."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.signal import hilbert

from symfwi.data.records import Gather
from symfwi.registry import Registry

# A trace with less than this fraction of the gather's mean power fades out: its shape is round-off.
_FAINT = 1e-7


class TraceMisfit(ABC):
    """A misfit that needs no particular sampling, so that a stage may choose its own."""

    # Whether it ignores the size of a trace.
    normalised: ClassVar[bool] = False
    # Whether it has minima a period apart.
    skips: ClassVar[bool] = True

    def __call__(
        self,
        simulated: Gather,
        observed: Gather,
        dt: float,
        weights: Mapping[str, NDArray] | None = None,
    ) -> tuple[float, Gather]:
        total = 0.0
        derivative = {}
        for name, traces in simulated.items():
            factors = np.ones(len(traces)) if weights is None else weights[name]
            value, derivative[name] = self.measure(
                np.asarray(traces, float), np.asarray(observed[name], float), dt, factors[:, None]
            )
            total += float(value)
        return total, derivative

    @abstractmethod
    def measure(
        self, simulated: NDArray, observed: NDArray, dt: float, weights: NDArray
    ) -> tuple[float, NDArray]:
        """The value and derivative for one component. `weights` is a column, one for each trace.

        :meta private:
        """


class ShapeMisfit(TraceMisfit):
    """A misfit of traces that are each divided by their norm."""

    normalised = True

    def measure(
        self, simulated: NDArray, observed: NDArray, dt: float, weights: NDArray
    ) -> tuple[float, NDArray]:
        values, slope = self.between(unit(simulated), unit(observed), dt)
        return np.sum(weights * values), by_unit(simulated, weights * slope)

    @abstractmethod
    def between(self, unit: NDArray, target: NDArray, dt: float) -> tuple[NDArray, NDArray]:
        """A column of values for traces of norm one, or less if faint, and their derivatives.

        :meta private:
        """


MISFITS: Registry[type[TraceMisfit]] = Registry("symfwi.inversion.misfits")


def dot(a: NDArray, b: NDArray) -> NDArray:
    """The product of each pair of traces, as a column."""
    return np.einsum("rt,rt->r", a, b)[:, None]


def norms(traces: NDArray) -> NDArray:
    """Each trace's norm as a column, kept above a small fraction of the others'."""
    power = dot(traces, traces)
    return np.sqrt(power + _FAINT * power.mean()) if power.any() else np.ones_like(power)


def by_norms(traces: NDArray, derivative: NDArray) -> NDArray:
    """The derivative by the samples, from that by their `norms`."""
    shares = derivative / norms(traces)
    return (shares + _FAINT * shares.mean()) * traces


def unit(traces: NDArray) -> NDArray:
    """Traces over their `norms`."""
    return traces / norms(traces)


def by_unit(traces: NDArray, derivative: NDArray) -> NDArray:
    """The derivative by the samples, from that by the `unit` traces."""
    slope = derivative / norms(traces)
    return slope - by_norms(traces, dot(slope, unit(traces)))


def quadrature(traces: NDArray) -> NDArray:
    """The Hilbert transform, whose transpose is its negative."""
    count = traces.shape[1]
    return hilbert(traces, 2 * count).imag[:, :count]
