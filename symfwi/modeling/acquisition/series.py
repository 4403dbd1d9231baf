"""One shot's sources and receivers, as matrices on the grid and as series in time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy import sparse

from symfwi.data.records import Gather
from symfwi.data.survey import Shot
from symfwi.discrete.discretisation import Discretisation, Points, Port, inlet, outlet
from symfwi.discrete.matrices import Entries
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.model.readouts import Readout
from symfwi.modeling.timeline import Timeline
from symfwi.symbolic.terms import Term

# A gradient for some cells of a node of the coefficient graph.
Sensitivity = tuple[sp.Symbol, NDArray, NDArray]
# The values of a coefficient in some cells.
Gains = Callable[[sp.Expr, NDArray], NDArray]


@dataclass(frozen=True)
class _Feed:
    """Rows of the input series: one source entering one value, cell by cell."""

    source: int
    state: str
    offset: float
    rows: slice
    cells: NDArray
    weights: NDArray
    coefficient: sp.Expr


class Acquisition:
    """The linear maps from a shot's wavelets to the input series, and from the output to traces."""

    def __init__(self, discrete: DiscreteModel, timeline: Timeline, shot: Shot) -> None:
        self.discrete, self.timeline, self.shot = discrete, timeline, shot
        parts: dict[str, list[Entries]] = {}
        self._feeds, self.inputs = self._place_sources(parts)
        self._readouts, self.outputs = self._place_receivers(parts)
        self.ends = {name: Entries.join(found) for name, found in parts.items()}

    def series(
        self, wavelets: Sequence[NDArray] | None = None, gains: Gains | None = None
    ) -> NDArray:
        """The input series, indexed [stage, row]; by default for the shot's own wavelets."""
        series = np.zeros((self.timeline.steps * self.timeline.stages, self.inputs))
        for feed in self._feeds:
            gain = feed.weights * (gains or self.discrete.coefficients.value)(
                feed.coefficient, feed.cells
            )
            series[:, feed.rows] = np.outer(self._signal(feed, wavelets), gain)
        return series

    def bounds(self, series: NDArray) -> dict[str, float]:
        """The sum of all that an input series adds to each state, directly or through its rate."""
        bounds: dict[str, float] = {}
        for feed in (feed for feed in self._feeds if feed.state):
            part = series[:, feed.rows]
            total = np.abs(part).sum() + np.abs(np.cumsum(part, axis=0)).sum()
            bounds[feed.state] = bounds.get(feed.state, 0.0) + float(total)
        return bounds

    def wavelet_gradients(self, series: NDArray) -> list[NDArray]:
        """The transpose of `series`."""
        gradients = [np.zeros(self.timeline.samples) for _ in self.shot.sources]
        for feed in self._feeds:
            gain = feed.weights * self.discrete.coefficients.value(feed.coefficient, feed.cells)
            for rows, matrix in self._feeding(feed):
                gradients[feed.source] += matrix.T @ np.einsum(
                    "sr,r->s", series[rows, feed.rows], gain
                )
        return gradients

    def traces(self, series: NDArray, scale: float, gains: Gains | None = None) -> Gather:
        """The recorded components, from an output series that is `scale` times too small."""
        traces: Gather = {}
        for readout, rows in self._readouts:
            gain = scale * (gains or self.discrete.coefficients.value)(
                readout.coefficient, readout.cells
            )
            part = np.multiply(self._sampled(readout, series[:, rows]), gain[:, None], order="C")
            traces[readout.component] = part + traces.get(readout.component, 0.0)
        return traces

    def adjoint_series(self, residuals: Mapping[str, NDArray], out: NDArray) -> float:
        """The transpose of `traces`. It fills `out` with a scaled series, and returns the scale."""
        parts = []
        for readout, _ in self._readouts:
            gain = (
                self.discrete.coefficients.value(readout.coefficient, readout.cells)
                / self.timeline.dt**readout.order
            )
            part = residuals[readout.component] * gain[:, None]
            parts.append(part if readout.mixing is None else readout.mixing.T @ part)
        scale = power_of_two(max(np.abs(part).max() for part in parts))
        for (readout, rows), part in zip(self._readouts, parts):
            matrix = (
                self.timeline.recording(readout.offset, readout.order)
                * self.timeline.dt**readout.order
            )
            samples = np.multiply(part.T, 1 / scale, order="C").astype(out.dtype)
            out[self.timeline.rows(-1), rows] = matrix.T.astype(out.dtype) @ samples
        return scale

    def source_sensitivities(self, series: NDArray, scale: float) -> list[Sensitivity]:
        """Gradients for the coefficients that multiply sources, from the adjoint of the input."""
        steps = self.timeline.steps * self.timeline.stages
        return [
            _sensitivity(
                feed,
                scale
                * feed.weights
                * np.einsum("s,sr->r", self._signal(feed), series[:steps, feed.rows]),
            )
            for feed in self._feeds
            if self.discrete.discretisation.coefficients.varies(feed.coefficient)
        ]

    def receiver_sensitivities(
        self, series: NDArray, scale: float, residuals: Mapping[str, NDArray]
    ) -> list[Sensitivity]:
        """Gradients for the coefficients that multiply fields in receivers."""
        return [
            _sensitivity(
                c,
                scale
                * np.einsum("rt,rt->r", self._sampled(c, series[:, rows]), residuals[c.component]),
            )
            for c, rows in self._readouts
            if self.discrete.discretisation.coefficients.varies(c.coefficient)
        ]

    def _signal(self, feed: _Feed, wavelets: Sequence[NDArray] | None = None) -> NDArray:
        own = self.shot.sources[feed.source].wavelet
        signal = np.zeros(self.timeline.steps * self.timeline.stages)
        for rows, matrix in self._feeding(feed):
            signal[rows] = matrix @ (own if wavelets is None else wavelets[feed.source])
        return signal

    def _feeding(self, feed: _Feed) -> Iterator[tuple[slice, sparse.csr_array]]:
        """The rows of each stage, and the matrix from a wavelet to them."""
        for stage, time in enumerate(self.discrete.discretisation.clock.times):
            yield self.timeline.rows(stage), self.timeline.feeding(feed.offset + time)

    def _sampled(self, readout: Readout, series: NDArray) -> NDArray:
        matrix = self.timeline.recording(readout.offset, readout.order)
        matrix = matrix if readout.order else matrix.astype(series.dtype)
        sampled = (matrix @ series[self.timeline.rows(-1)]).T
        return sampled if readout.mixing is None else readout.mixing @ sampled

    def _place_sources(self, parts: dict[str, list[Entries]]) -> tuple[list[_Feed], int]:
        discrete, feeds, count = self.discrete, [], 0
        for index, source in enumerate(self.shot.sources):
            terms = discrete.medium.system.analysis.terms(source.field)
            for port, found in deltas(
                discrete, discrete.discretisation, discrete.points, terms, source.position[None]
            ):
                _, cells, density = found
                rows = slice(count, count + len(cells))
                feeds.append(
                    _Feed(index, port.state, port.offset, rows, cells, density, port.coefficient)
                )
                matrix = Entries(cells, np.arange(count, rows.stop), np.ones(len(cells)))
                parts.setdefault(inlet(port.value).name, []).append(matrix)
                count = rows.stop
        return feeds, count

    def _place_receivers(
        self, parts: dict[str, list[Entries]]
    ) -> tuple[list[tuple[Readout, slice]], int]:
        placed, count = [], 0
        for readout in (
            c for group in self.shot.receivers for c in self.discrete.readouts.of(group)
        ):
            placed.append((readout, slice(count, count + readout.size)))
            for part, entries in readout.reads.items():
                shifted = entries._replace(rows=entries.rows + count)
                parts.setdefault(outlet(part).name, []).append(shifted)
            count += readout.size
        return placed, count


def deltas(
    discrete: DiscreteModel,
    discretisation: Discretisation,
    points: Points,
    terms: Iterable[Term],
    positions: NDArray,
) -> Iterator[tuple[Port, Entries]]:
    """The ports that point sources on some terms enter, with each one's density in the cells."""
    found: dict[str, list[Entries]] = {}
    for term in terms:
        for part in discretisation.parts[term.field]:
            entries = points.delta(part, term.axes, positions)
            found.setdefault(part, []).append(
                entries._replace(values=float(term.product) * entries.values)
            )
    for part, pieces in found.items():
        entries = Entries.join(pieces).summed()
        for port in discretisation.ports[part]:
            cells = (
                entries.columns if port.planes is None else discrete.grid.entries(port.planes).rows
            )
            yield port, entries.where(np.isin(entries.columns, cells))


def power_of_two(size: float) -> float:
    """A scale near a size, by which numbers divide without rounding. It is 1 for zero."""
    return math.ldexp(1.0, math.frexp(size)[1])


def _sensitivity(user: _Feed | Readout, gradient: NDArray) -> Sensitivity:
    number, symbol = user.coefficient.as_coeff_Mul()
    return symbol, user.cells, float(number) * gradient
