"""One shot as the adjoint equations see it: driven at its receivers, and read at its sources."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.data.survey import Shot
from symfwi.discrete.discretisation import Port, inlet, outlet
from symfwi.discrete.matrices import Entries, product
from symfwi.modeling.acquisition.series import Sensitivity, deltas, largest_scale, power_of_two
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.time.timeline import Timeline
from symfwi.symbolic.terms import Term


class _AdjointSource(NamedTuple):
    """A time derivative of one component's residuals, with a column for each receiver.

    Attributes:
        component: The name under which the receivers record.
        order: The number of time derivatives.
        offset: The share of a step after which the Step reads it.
        columns: Its columns in the backward run's input series.
        gains: The factor on each receiver's residual.
    """

    component: str
    order: int
    offset: float
    columns: slice
    gains: NDArray


class _SourceReading(NamedTuple):
    """A column of the backward run's output: its source, and how far its field gets in a step."""

    source: int
    offset: float


class DualAcquisition:
    """Does for the continuous adjoint what the transposes of `Acquisition` do for the discrete.

    Its attributes are those of `Acquisition`. So `outputs` counts the columns at the receivers,
    which the backward run takes in, and `inputs` those at the sources, which it gives out.
    """

    def __init__(self, discrete: DiscreteModel, timeline: Timeline, shot: Shot) -> None:
        assert discrete.engine.continuous is not None
        self._discrete = discrete
        self._timeline = timeline
        self._shot = shot
        self._continuous = discrete.engine.continuous
        self._backward = self._continuous.backward

        self.outputs = 0
        self._adjoint_sources: list[_AdjointSource] = []
        self._readings: list[_SourceReading] = []
        self._blocks: dict[str, list[Entries]] = defaultdict(list)
        self._place_receivers()
        self._place_sources()
        self.inputs = len(self._readings)
        self.couplings = {name: Entries.join(matrices) for name, matrices in self._blocks.items()}

    def adjoint_series(self, residuals: Mapping[str, NDArray], out: NDArray) -> float:
        """Fill `out` with the scaled sources of the adjoint equations, and return the scale."""
        timeline = self._timeline
        places = []
        blocks = []
        for source in self._adjoint_sources:
            gains = source.gains / timeline.dt ** (1 + source.order)
            samples = residuals[source.component] * gains[:, None]
            for stage, time in enumerate(self._backward.clock.times):
                rows, offset = self._in_forward_time(stage, time + source.offset)
                places.append((rows, source.columns))
                blocks.append(timeline.steps_to_samples(offset, source.order).transposed(samples).T)
        scale = largest_scale(blocks)
        for place, block in zip(places, blocks):
            out[place] = block / scale
        return scale

    def wavelet_gradients(self, series: NDArray) -> list[NDArray]:
        """Minus the multiplier at each source, for each sample of its wavelet."""
        timeline = self._timeline
        gradients = [np.zeros(timeline.samples) for _ in self._shot.sources]
        for column, reading in enumerate(self._readings):
            rows, offset = self._in_forward_time(timeline.stages - 1, reading.offset)
            multiplier = timeline.samples_to_steps(offset).transposed(series[rows, column])
            gradients[reading.source] -= timeline.dt * multiplier
        return gradients

    def source_sensitivities(self, series: NDArray, scale: float) -> list[Sensitivity]:
        """As the user wrote the equations, no parameter multiplies a source."""
        return []

    def _in_forward_time(self, stage: int, elapsed: float) -> tuple[slice, float]:
        """The rows of a backward stage, and the offset in them of a share of the backward step."""
        rows = self._timeline.rows(-stage)
        # A backward step starts in a first row, and has its other stages in the step before that.
        steps_back = 1 if rows.start > 0 else 0
        return rows, steps_back + self._continuous.shift - elapsed

    def _place_receivers(self) -> None:
        """Make each term of each recorded component a source of the adjoint equations."""
        discrete = self._discrete
        for receivers in self._shot.receivers:
            nearest = discrete.points.nearest(receivers.positions)
            for component, quantity in receivers.components.items():
                for term in discrete.system.analysis.terms(quantity):
                    self._place_term(component, term, receivers.positions, nearest)

    def _place_term(self, component: str, term: Term, positions: NDArray, nearest: NDArray) -> None:
        """The term's parameters are taken in the nearest cells, as they are for the traces."""
        coefficients = self._discrete.coefficients
        _, factor = term.product.as_coeff_Mul()
        at_receivers = coefficients.value(coefficients.node(factor), nearest)
        gains = self._continuous.signs[term.field] * at_receivers

        ports = self._densities(term.times(1 / factor), positions)
        peaks = [np.abs(density.values).max(initial=0) for _, density in ports]
        size = power_of_two(max(peaks, default=0))
        # Ports that are read at the same moment share their columns.
        for offset in dict.fromkeys(port.offset for port, _ in ports):
            first = self.outputs
            self.outputs += len(positions)
            for port, (points, cells, values) in ports:
                if port.offset == offset:
                    matrix = Entries(cells, first + points, values / size)
                    self._blocks[inlet(port.value).name].append(matrix)
            columns = slice(first, self.outputs)
            source = _AdjointSource(component, term.order, offset, columns, size * gains)
            self._adjoint_sources.append(source)

    def _densities(self, term: Term, positions: NDArray) -> list[tuple[Port, Entries]]:
        """The `deltas` of a term in the adjoint equations, each times its port's coefficient."""
        discrete = self._discrete
        ports = deltas(discrete.grid, self._backward, discrete.dual_points, [term], positions)
        densities = []
        for port, delta in ports:
            coefficient = discrete.coefficients.value(port.coefficient, delta.columns)
            densities.append((port, delta._replace(values=delta.values * coefficient)))
        return densities

    def _place_sources(self) -> None:
        """Read the multiplier of each term of each source into a column of the output."""
        discrete = self._discrete
        for index, source in enumerate(self._shot.sources):
            for term in discrete.system.analysis.terms(source.field):
                column = len(self._readings)
                for part in self._backward.parts[term.field]:
                    factors = discrete.dual_points.factors(part, term.axes, source.position[None])
                    rows, cells, values = product(*factors)
                    matrix = Entries(rows + column, cells, float(term.product) * values)
                    self._blocks[outlet(part).name].append(matrix)
                offset = self._backward.clock.offsets[term.field]
                self._readings.append(_SourceReading(index, offset))
