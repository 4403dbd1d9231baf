"""What an inversion does about the wavelets, and their estimation by a matching filter."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.signal import fftconvolve

from symfwi.data.arrays import is_positive
from symfwi.data.records import Gather
from symfwi.data.survey import Survey
from symfwi.errors import OptionError, check_choice
from symfwi.modeling.time.spectrum import Spectrum

_METHODS = ("known", "estimate", "invert")
# The default length of a filter, in periods.
_PERIODS = 4.0
# The most numbers that the shifted copies of some traces may hold at once.
_CHUNK = 2**21


@dataclass(frozen=True)
class Wavelets:
    """How the wavelets enter an inversion.

    Attributes:
        method: "known" takes the survey's. "estimate" passes them through the filter that best
            matches the traces, found by linear least squares in every evaluation. "invert" makes
            their samples unknowns.
        shared: Whether one filter or wavelet serves all shots.
        length: The filter's length in seconds, of which a third advances the wavelet. The default
            is four periods.
        damping: The filter's water level, as a fraction of the modelled traces' power. The default
            suits clean data; noise and short windows need about 1e-2.

    Example:
        >>> estimated = fw.Wavelets("estimate", shared=True)
        >>> result = fw.invert(solver, model, survey, observed, wavelets=estimated, iterations=2)
        >>> result.wavelets[0][0].shape
        (200,)
    """

    method: str = "known"
    shared: bool = False
    length: float | None = None
    damping: float = 1e-6

    def __post_init__(self) -> None:
        check_choice("wavelets", self.method, _METHODS)
        if self.length is not None and not (is_positive(self.length) and self.method == "estimate"):
            raise OptionError(
                f"Wavelets length={self.length!r} must be a time in seconds, and goes with "
                "method='estimate'."
            )
        if not is_positive(self.damping):
            raise OptionError(f"Wavelets damping={self.damping!r} must be a positive number.")


def wavelets_of(survey: Survey) -> list[list[NDArray]]:
    """A survey's wavelets, indexed [shot][source]."""
    return [[source.wavelet for source in shot.sources] for shot in survey]


class _Rows(NamedTuple):
    """The rows of a fit's weighted A and d that belong to some traces of one component."""

    component: str
    traces: slice
    matrix: NDArray
    data: NDArray
    factors: NDArray


class MatchingFilter:
    """Fits a short filter that turns simulated traces into observed ones, and differentiates it.

    Each column of A holds the weighted simulated traces at one delay, and d the weighted data. The
    n taps f solve the damped normal equations

        (AᵀA + damping * trace(AᵀA) / n * I) f = Aᵀd

    The taps lie as far apart as the band allows, and the fit looks at samples as far apart.
    `roots` are the factors on the samples that weight the fit.
    """

    def __init__(self, spectrum: Spectrum, dt: float, count: int, options: Wavelets) -> None:
        self._damping = options.damping
        self._stride = max(int(1 / (2.2 * spectrum.edge(1e-6) * dt)), 1)
        seconds = min(options.length or _PERIODS / spectrum.mean, count * dt)
        span = seconds / (self._stride * dt)
        self._ahead = math.ceil(span / 3)
        self._behind = math.ceil(2 * span / 3)
        self.size = self._ahead + 1 + self._behind

    def equations(
        self, simulated: Gather, observed: Gather, roots: Mapping[str, NDArray]
    ) -> NDArray:
        """The normal equations: AᵀA, with Aᵀd as a last column."""
        total = np.zeros((self.size, self.size + 1))
        for rows in self._rows(simulated, observed, roots):
            total[:, :-1] += rows.matrix.T @ rows.matrix
            total[:, -1] += rows.matrix.T @ rows.data
        return total

    def solve(self, equations: NDArray, right: NDArray | None = None) -> NDArray:
        """The taps, or the damped matrix's inverse applied to another right-hand side."""
        matrix = equations[:, :-1]
        if not matrix.any():
            return np.zeros(self.size)
        damped = matrix + self._damping * np.trace(matrix) / self.size * np.eye(self.size)
        return np.linalg.solve(damped, equations[:, -1] if right is None else right)

    def filter(
        self, traces: NDArray, taps: NDArray, finer: int = 1, *, transposed: bool = False
    ) -> NDArray:
        """Filter traces, whose samples are `finer` times as dense as those of the fit."""
        stride = finer * self._stride
        kernel = np.zeros((1, (self.size - 1) * stride + 1))
        kernel[0, ::stride] = taps[::-1] if transposed else taps
        start = stride * (self._behind if transposed else self._ahead)
        return fftconvolve(traces, kernel, axes=1)[:, start : start + traces.shape[1]]

    def by_taps(self, simulated: Gather, derivative: Gather) -> NDArray:
        """The derivative by the taps, from that by the filtered traces."""
        total = np.zeros(self.size)
        for name, traces in simulated.items():
            total += np.einsum("rtj,rt->j", self._shifted(traces, self._stride), derivative[name])
        return total

    def through_fit(
        self,
        simulated: Gather,
        observed: Gather,
        roots: Mapping[str, NDArray],
        taps: NDArray,
        multipliers: NDArray,
    ) -> Gather:
        """What the fit adds to the derivative by the traces.

        With the Lagrange multipliers λ, which are `solve` of `by_taps`, that by A is

            (d - A f) λᵀ - A λ fᵀ - 2 damping (λ·f) / n * A
        """
        derivative = {name: np.zeros(traces.shape) for name, traces in simulated.items()}
        damping = 2 * self._damping * (multipliers @ taps) / self.size
        for rows in self._rows(simulated, observed, roots):
            matrix = rows.matrix
            residual = rows.data - matrix @ taps
            by_matrix = np.outer(residual, multipliers) - np.outer(matrix @ multipliers, taps)
            by_matrix = (by_matrix - damping * matrix).reshape(*rows.factors.shape, -1)
            by_samples = self._unshifted(by_matrix * rows.factors[..., None])
            derivative[rows.component][rows.traces, :: self._stride] = by_samples
        return derivative

    def _shifted(self, traces: NDArray, stride: int) -> NDArray:
        """A view of what each tap multiplies, indexed (trace, time, tap)."""
        padded = np.pad(traces, ((0, 0), (stride * self._behind, stride * self._ahead)))
        return sliding_window_view(padded, (self.size - 1) * stride + 1, axis=1)[..., ::-stride]

    def _unshifted(self, shifted: NDArray) -> NDArray:
        """The transpose of `_shifted` with a stride of one."""
        traces, count, _ = shifted.shape
        padded = np.zeros((traces, count + self.size - 1))
        for tap in range(self.size):
            start = self.size - 1 - tap
            padded[:, start : start + count] += shifted[..., tap]
        return padded[:, self._behind : self._behind + count]

    def _rows(
        self, simulated: Gather, observed: Gather, roots: Mapping[str, NDArray]
    ) -> Iterator[_Rows]:
        """The rows of the fit, some traces at a time."""
        thinned = np.s_[:, :: self._stride]
        for name, traces in simulated.items():
            factors = np.broadcast_to(roots[name], traces.shape)[thinned]
            height = max(_CHUNK // (factors.shape[1] * self.size), 1)
            for start in range(0, len(traces), height):
                rows = slice(start, start + height)
                matrix = self._shifted(traces[thinned][rows], 1) * factors[rows, :, None]
                data = observed[name][thinned][rows] * factors[rows]
                yield _Rows(name, rows, matrix.reshape(-1, self.size), data.ravel(), factors[rows])
