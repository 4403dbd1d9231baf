"""One shot's sources and receivers, as matrices on the grid and as series in time."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy import sparse

from symfwi.data.arrays import magnitude
from symfwi.data.records import Gather
from symfwi.data.survey import Quantity, Shot
from symfwi.discrete.discretisation import Discretisation, Points, Port, inlet, outlet
from symfwi.discrete.grid import Grid
from symfwi.discrete.matrices import Entries
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.model.readouts import Readout
from symfwi.modeling.time.resampling import Resampling
from symfwi.modeling.time.timeline import Timeline
from symfwi.symbolic.terms import Term

# The values of a coefficient in some cells.
Gains = Callable[[sp.Expr, NDArray], NDArray]


class Sensitivity(NamedTuple):
    """A gradient for some cells of a node of the coefficient graph."""

    node: sp.Symbol
    cells: NDArray
    values: NDArray


@dataclass(frozen=True)
class _Injection:
    """Sources entering the Step at one port, with a column of the input series for each cell.

    Attributes:
        port: Where, when and under which coefficient they enter.
        columns: Their columns in the input series.
        sources: For each column, the index of its source in the shot.
        cells: The cells over which the points are spread.
        density: The discrete delta functions in those cells.
    """

    port: Port
    columns: slice
    sources: NDArray
    cells: NDArray
    density: NDArray


class Acquisition:
    """The linear maps from a shot's wavelets to the input series, and from the output to traces.

    Attributes:
        inputs: The number of columns in the input series.
        outputs: The number of columns in the output series.
        couplings: The matrices between those columns and the cells, by their names in the Step.
    """

    def __init__(self, discrete: DiscreteModel, timeline: Timeline, shot: Shot) -> None:
        self.discrete = discrete
        self.timeline = timeline
        self.shot = shot
        self._coefficients = discrete.coefficients

        self._own_signals: dict[float, NDArray] = {}
        self.inputs = 0
        self.outputs = 0
        self._injections: list[_Injection] = []
        self._readouts: list[tuple[Readout, slice]] = []
        blocks: dict[str, list[Entries]] = defaultdict(list)
        self._place_sources(blocks)
        self._place_receivers(blocks)
        self.couplings = {name: Entries.join(matrices) for name, matrices in blocks.items()}

    def series(
        self, wavelets: Sequence[NDArray] | None = None, gains: Gains | None = None
    ) -> NDArray:
        """The input series: wavelet times delta function times coefficient, in each column.

        By default the wavelets are the shot's own, and the coefficients are the model's.
        """
        series = np.empty((self.timeline.length, self.inputs))
        for injection in self._injections:
            signals = self._signals(injection, wavelets)
            out = series[:, injection.columns]
            np.multiply(signals[:, injection.sources], self._gain(injection, gains), out=out)
        return series

    def bounds(self) -> dict[str, float]:
        """The sum of all that the sources add to each state, directly or through its rate."""
        bounds: dict[str, float] = {}
        for injection in self._injections:
            state = injection.port.state
            if state:
                signals = self._signals(injection)
                sizes = (np.abs(signals) + np.abs(np.cumsum(signals, axis=0))).sum(axis=0)
                total = sizes[injection.sources] @ np.abs(self._gain(injection))
                bounds[state] = bounds.get(state, 0.0) + float(total)
        return bounds

    def wavelet_gradients(self, series: NDArray, gains: Gains | None = None) -> list[NDArray]:
        """The transpose of `series`."""
        count = len(self.shot.sources)
        gradients = np.zeros((count, self.timeline.samples))
        for injection in self._injections:
            columns = np.arange(len(injection.sources))
            entries = self._gain(injection, gains), (injection.sources, columns)
            by_source = sparse.csr_array(entries, shape=(count, len(columns)))
            for rows, to_steps in self._resamplings(injection):
                gradients += to_steps.transposed(by_source @ series[rows, injection.columns].T)
        return list(gradients)

    def traces(self, series: NDArray, scale: float, gains: Gains | None = None) -> Gather:
        """The recorded components, from an output series that is `scale` times too small."""
        gains = gains or self._coefficients.value
        traces: Gather = {}
        for readout, columns in self._readouts:
            gain = scale * gains(readout.coefficient, readout.cells)
            samples = self._sampled(readout, series[:, columns])
            samples = np.multiply(samples, gain[:, None], order="C")
            if readout.component in traces:
                samples += traces[readout.component]
            traces[readout.component] = samples
        return traces

    def adjoint_series(self, residuals: Mapping[str, NDArray], out: NDArray) -> float:
        """The transpose of `traces`. It fills `out` with a scaled series, and returns the scale."""
        weighted = self.weighted(residuals)
        scale = largest_scale(weighted)
        self.fill(out, weighted, scale)
        return scale

    def weighted(
        self, residuals: Mapping[str, NDArray], gains: Gains | None = None
    ) -> list[NDArray]:
        """For each readout, the residuals times its coefficient, as a trace for each column."""
        gains = gains or self._coefficients.value
        weighted = []
        for readout, _ in self._readouts:
            gain = gains(readout.coefficient, readout.cells) / self.timeline.dt**readout.order
            traces = residuals[readout.component] * gain[:, None]
            weighted.append(traces if readout.mixing is None else readout.mixing.T @ traces)
        return weighted

    def fill(self, out: NDArray, weighted: Sequence[NDArray], scale: float) -> None:
        """Resample `weighted` residuals, over a scale, into the input of the adjoint run."""
        timeline = self.timeline
        for (readout, columns), traces in zip(self._readouts, weighted):
            to_samples = timeline.steps_to_samples(readout.offset, readout.order)
            samples = (traces / scale).astype(out.dtype)
            out[timeline.rows(-1), columns] = to_samples.transposed(samples).T

    def source_sensitivities(
        self, series: NDArray, scale: float, wavelets: Sequence[NDArray] | None = None
    ) -> list[Sensitivity]:
        """Gradients for the coefficients that multiply sources, from the adjoint of the input."""
        sensitivities = []
        for injection in self._injections:
            coefficient = injection.port.coefficient
            if self._coefficients.graph.varies(coefficient):
                adjoint = series[: self.timeline.length, injection.columns]
                signals = self._signals(injection, wavelets)[:, injection.sources]
                products = np.einsum("sc,sc->c", signals, adjoint)
                gradient = scale * injection.density * products
                sensitivities.append(sensitivity(coefficient, injection.cells, gradient))
        return sensitivities

    def receiver_sensitivities(
        self, series: NDArray, scale: float, residuals: Mapping[str, NDArray]
    ) -> list[Sensitivity]:
        """Gradients for the coefficients that multiply fields in receivers."""
        sensitivities = []
        for readout, columns in self._readouts:
            if self._coefficients.graph.varies(readout.coefficient):
                samples = self._sampled(readout, series[:, columns])
                gradient = scale * np.einsum("rt,rt->r", samples, residuals[readout.component])
                sensitivities.append(sensitivity(readout.coefficient, readout.cells, gradient))
        return sensitivities

    def _gain(self, injection: _Injection, gains: Gains | None = None) -> NDArray:
        """The factor from a wavelet to each column."""
        gains = gains or self._coefficients.value
        return injection.density * gains(injection.port.coefficient, injection.cells)

    def _signals(self, injection: _Injection, wavelets: Sequence[NDArray] | None = None) -> NDArray:
        """The wavelets at every stage of every step, indexed [row, source]."""
        if wavelets is None:
            offset = injection.port.offset
            if offset not in self._own_signals:
                own = [source.wavelet for source in self.shot.sources]
                self._own_signals[offset] = self._signals(injection, own)
            return self._own_signals[offset]
        signals = np.zeros((self.timeline.length, len(wavelets)))
        for rows, to_steps in self._resamplings(injection):
            signals[rows] = to_steps.forward(np.array(wavelets, float)).T
        return signals

    def _resamplings(self, injection: _Injection) -> Iterator[tuple[slice, Resampling]]:
        """The rows of each stage, and the map from a wavelet to them."""
        timeline = self.timeline
        for stage, time in enumerate(self.discrete.discretisation.clock.times):
            yield timeline.rows(stage), timeline.samples_to_steps(injection.port.offset + time)

    def _sampled(self, readout: Readout, series: NDArray) -> NDArray:
        """A readout's columns of the output as traces, without their coefficient."""
        timeline = self.timeline
        to_samples = timeline.steps_to_samples(readout.offset, readout.order)
        at_steps = series[timeline.rows(-1)].T
        if readout.order:
            at_steps = at_steps.astype(float) / timeline.dt**readout.order
        samples = to_samples.forward(at_steps)
        return samples if readout.mixing is None else readout.mixing @ samples

    def _place_sources(self, blocks: dict[str, list[Entries]]) -> None:
        """Give each source its columns of the input, and add their matrices to the blocks."""
        discrete = self.discrete
        by_field: dict[Quantity, list[int]] = defaultdict(list)
        for index, source in enumerate(self.shot.sources):
            by_field[source.field].append(index)
        for field, alike in by_field.items():
            terms = discrete.system.analysis.terms(field)
            places = np.array([self.shot.sources[index].position for index in alike])
            ports = deltas(discrete.grid, discrete.discretisation, discrete.points, terms, places)
            for port, (rows, cells, density) in ports:
                first = self.inputs
                self.inputs += len(cells)
                columns = slice(first, self.inputs)
                sources = np.take(alike, rows)
                self._injections.append(_Injection(port, columns, sources, cells, density))
                matrix = Entries(cells, np.arange(first, self.inputs), np.ones(len(cells)))
                blocks[inlet(port.value).name].append(matrix)

    def _place_receivers(self, blocks: dict[str, list[Entries]]) -> None:
        """Give each readout its columns of the output, and add their matrices to the blocks."""
        for receivers in self.shot.receivers:
            for readout in self.discrete.readouts.of(receivers):
                first = self.outputs
                self.outputs += readout.size
                self._readouts.append((readout, slice(first, self.outputs)))
                for part, matrix in readout.reads.items():
                    blocks[outlet(part).name].append(matrix._replace(rows=matrix.rows + first))


def deltas(
    grid: Grid,
    discretisation: Discretisation,
    points: Points,
    terms: Iterable[Term],
    positions: NDArray,
) -> Iterator[tuple[Port, Entries]]:
    """The ports that point sources on some terms enter, each with the sources' densities.

    Those are a matrix with a row for each position and a column for each cell.
    """
    by_part: dict[str, list[Entries]] = defaultdict(list)
    for term in terms:
        for part in discretisation.parts[term.field]:
            delta = points.delta(part, term.axes, positions)
            by_part[part].append(delta._replace(values=float(term.product) * delta.values))
    for part, matrices in by_part.items():
        delta = Entries.join(matrices).summed()
        for port in discretisation.ports[part]:
            cells = delta.columns if port.planes is None else grid.entries(port.planes).rows
            yield port, delta.where(np.isin(delta.columns, cells))


def power_of_two(size: float) -> float:
    """A scale near a size, by which numbers divide without rounding. It is 1 for zero."""
    return math.ldexp(1.0, math.frexp(size)[1])


def largest_scale(arrays: Iterable[NDArray]) -> float:
    """The `power_of_two` for the largest entry of some arrays."""
    return power_of_two(max(map(magnitude, arrays), default=0.0))


def sensitivity(coefficient: sp.Expr, cells: NDArray, gradient: NDArray) -> Sensitivity:
    """From the gradient for a number times a node to that for the node."""
    number, node = coefficient.as_coeff_Mul()
    return Sensitivity(node, cells, float(number) * gradient)
