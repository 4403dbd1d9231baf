"""A shot's initial fields, as sources in every cell during a few steps around t = 0.

`symbolic/initial.py` says which sources those are. They enter the Step where point sources do, so
their gradients and their Born terms come by the same passes.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete.discretisation import Port, inlet
from symfwi.discrete.matrices import Entries
from symfwi.modeling.acquisition.sampling import ModelSampling
from symfwi.modeling.acquisition.series import Gains, Sensitivity, sensitivity
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.time.started import StartedTimeline
from symfwi.symbolic.initial import Impulse


class _Pattern(NamedTuple):
    """The map from an array on the model to a source's density in some cells of a part."""

    cells: NDArray
    sampling: ModelSampling
    weights: Entries

    def forward(self, array: NDArray) -> NDArray:
        rows, points, values = self.weights
        return np.bincount(rows, values * self.sampling.forward(array)[points], len(self.cells))

    def transposed(self, density: NDArray) -> NDArray:
        rows, points, values = self.weights
        count = np.count_nonzero(self.sampling.inside)
        return self.sampling.transposed(np.bincount(points, values * density[rows], count))


class _Injection(NamedTuple):
    """One impulse at one port: `signal` in time, times `coefficient` and the state's pattern.

    Attributes:
        state: The name of the initial field.
        part: The part of a field whose pattern it has.
        port: Where it enters.
        chosen: Those of the pattern's cells in which it does.
        columns: Their columns in the series.
        coefficient: A number times a node of the coefficient graph.
        signal: Its weight in each row.
    """

    state: str
    part: str
    port: Port
    chosen: NDArray
    columns: slice
    coefficient: sp.Expr
    signal: NDArray


class InitialFields:
    """The linear map from initial fields to an input series for the timeline's `opening` rows.

    Attributes:
        inputs: The number of columns in that series.
        couplings: The matrices from those columns to the cells, by their names in the Step.
    """

    def __init__(
        self, discrete: DiscreteModel, timeline: StartedTimeline, fields: Mapping[str, NDArray]
    ) -> None:
        self.discrete = discrete
        self._timeline = timeline
        self._fields = fields
        self._coefficients = discrete.coefficients
        self._patterns: dict[str, _Pattern] = {}
        self._columns: dict[Port, slice] = {}
        self._blocks: dict[str, list[Entries]] = defaultdict(list)
        self.inputs = 0
        self._injections: list[_Injection] = []
        for impulse in discrete.system.analysis.impulses:
            if impulse.state in fields:
                self._injections += self._placed(impulse)
        self.couplings = {name: Entries.join(blocks) for name, blocks in self._blocks.items()}

        self._densities = {}
        for state, part in {(injection.state, injection.part) for injection in self._injections}:
            array = np.broadcast_to(fields[state], discrete.model.shape)
            self._densities[state, part] = self._patterns[part].forward(array)

    def series(self, *, gains: Gains | None = None) -> NDArray:
        """The input series. By default the coefficients are the model's."""
        series = np.zeros((len(self._timeline.opening), self.inputs))
        for injection in self._injections:
            amplitudes = self._density(injection) * self._gain(injection, gains)
            series[:, injection.columns] += np.outer(injection.signal, amplitudes)
        return series

    def bounds(self) -> dict[str, float]:
        """More than the start adds to each state, directly or through its rate."""
        bounds: dict[str, float] = defaultdict(float)
        for injection in self._injections:
            if injection.port.state:
                size = np.abs(self._density(injection) * self._gain(injection)).sum()
                duration = np.abs(injection.signal).sum() * self._timeline.steps
                bounds[injection.port.state] += float(size * duration)
        return bounds

    def gradients(self, series: NDArray) -> dict[str, NDArray]:
        """The transpose of `series`, as a map from the fields."""
        gradients = {state: np.zeros(self.discrete.model.shape) for state in self._fields}
        for injection in self._injections:
            pattern = self._patterns[injection.part]
            by_density = np.zeros(len(pattern.cells))
            by_amplitude = injection.signal @ series[:, injection.columns]
            by_density[injection.chosen] = by_amplitude * self._gain(injection)
            gradients[injection.state] += pattern.transposed(by_density)
        # A field that is one number for all cells has one derivative.
        return {s: g if self._fields[s].ndim else np.array(g.sum()) for s, g in gradients.items()}

    def source_sensitivities(self, series: NDArray, scale: float) -> list[Sensitivity]:
        """Gradients for the coefficients of the impulses, from the adjoint of the input."""
        sensitivities = []
        for injection in self._injections:
            if self._coefficients.graph.varies(injection.coefficient):
                by_amplitude = injection.signal @ series[:, injection.columns]
                gradient = scale * self._density(injection) * by_amplitude
                cells = self._cells(injection)
                sensitivities.append(sensitivity(injection.coefficient, cells, gradient))
        return sensitivities

    def _cells(self, injection: _Injection) -> NDArray:
        return self._patterns[injection.part].cells[injection.chosen]

    def _density(self, injection: _Injection) -> NDArray:
        return self._densities[injection.state, injection.part][injection.chosen]

    def _gain(self, injection: _Injection, gains: Gains | None = None) -> NDArray:
        gains = gains or self._coefficients.value
        return gains(injection.coefficient, self._cells(injection))

    def _placed(self, impulse: Impulse) -> Iterator[_Injection]:
        """An impulse's way into each port of its equation."""
        discrete = self.discrete
        discretisation = discrete.discretisation
        for part in discretisation.parts[impulse.equation]:
            cells = self._pattern(part).cells
            with discrete.engine.lock:
                factor = discretisation.in_cells_of(part, impulse.term.product)
            for port in discretisation.ports[part]:
                within = cells if port.planes is None else discrete.grid.entries(port.planes).rows
                chosen = np.flatnonzero(np.isin(cells, within))
                yield _Injection(
                    impulse.state,
                    part,
                    port,
                    chosen,
                    self._columns_of(port, cells[chosen]),
                    self._coefficients.node(port.coefficient * factor),
                    self._timeline.impulse(port.offset, impulse.term.order),
                )

    def _pattern(self, part: str) -> _Pattern:
        if part not in self._patterns:
            discrete = self.discrete
            positions, weights = discrete.points.projection(part)
            sampling = ModelSampling(discrete.model, discrete.grid.faces.periodic, positions)
            weights = weights.where(sampling.inside[weights.columns])
            cells, rows = np.unique(weights.rows, return_inverse=True)
            points = np.cumsum(sampling.inside)[weights.columns] - 1
            self._patterns[part] = _Pattern(cells, sampling, Entries(rows, points, weights.values))
        return self._patterns[part]

    def _columns_of(self, port: Port, cells: NDArray) -> slice:
        """A column for each of a port's cells, which all impulses there share."""
        if port not in self._columns:
            columns = np.arange(self.inputs, self.inputs + len(cells))
            self._columns[port] = slice(self.inputs, self.inputs + len(cells))
            self._blocks[inlet(port.value).name].append(
                Entries(cells, columns, np.ones(len(cells)))
            )
            self.inputs += len(cells)
        return self._columns[port]
