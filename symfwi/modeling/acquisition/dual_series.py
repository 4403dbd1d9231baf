"""One shot as the adjoint equations see it: driven at its receivers, and read at its sources."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.survey import Shot
from symfwi.discrete.discretisation import inlet, outlet
from symfwi.discrete.matrices import Entries, product
from symfwi.modeling.acquisition.series import Sensitivity, deltas, power_of_two
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.timeline import Timeline


@dataclass(frozen=True)
class _Drive:
    """Rows of the input series: a time derivative of one component, at each of its receivers."""

    component: str
    order: int
    offset: float
    rows: slice
    gains: NDArray


class DualAcquisition:
    """Does for the continuous adjoint what the transposes of `Acquisition` do for the discrete."""

    def __init__(self, discrete: DiscreteModel, timeline: Timeline, shot: Shot) -> None:
        assert discrete.engine.continuous is not None
        self._discrete, self._timeline, self._shot = discrete, timeline, shot
        self._continuous = discrete.engine.continuous
        self._parts: dict[str, list[Entries]] = {}
        self._drives, self._reads = self._place_receivers(), self._place_sources()
        self.outputs, self.inputs = (
            self._drives[-1].rows.stop if self._drives else 0,
            len(self._reads),
        )
        self.ends = {name: Entries.join(found) for name, found in self._parts.items()}

    def adjoint_series(self, residuals: Mapping[str, NDArray], out: NDArray) -> float:
        """Fill `out` with the scaled sources of the adjoint equations, and return the scale."""
        timeline, parts = self._timeline, []
        for drive in self._drives:
            samples = (residuals[drive.component] * drive.gains[:, None]).T / timeline.dt
            for stage, time in enumerate(self._continuous.backward.clock.times):
                rows, offset = self._lattice(stage, time + drive.offset)
                parts.append(
                    (rows, drive.rows, timeline.recording(offset, drive.order).T @ samples)
                )
        scale = power_of_two(max((np.abs(part).max() for *_, part in parts), default=0.0))
        for rows, columns, part in parts:
            out[rows, columns] = part / scale
        return scale

    def wavelet_gradients(self, series: NDArray) -> list[NDArray]:
        """Minus the multiplier at each source, for each sample of its wavelet."""
        gradients = [np.zeros(self._timeline.samples) for _ in self._shot.sources]
        for row, (source, reached) in enumerate(self._reads):
            rows, offset = self._lattice(self._timeline.stages - 1, reached)
            gradients[source] -= self._timeline.dt * (
                self._timeline.feeding(offset).T @ series[rows, row]
            )
        return gradients

    def source_sensitivities(self, series: NDArray, scale: float) -> list[Sensitivity]:
        """As the user wrote the equations, no parameter multiplies a source."""
        return []

    def _lattice(self, stage: int, elapsed: float) -> tuple[slice, float]:
        """The rows of one of the dual's stages, and the offset of a moment of its step in them."""
        rows = self._timeline.rows(-stage)
        return rows, (rows.start > 0) + self._continuous.shift - elapsed

    def _place_receivers(self) -> list[_Drive]:
        discrete, discretisation, drives, count = self._discrete, self._continuous.backward, [], 0
        for group in self._shot.receivers:
            nearest = discrete.points.nearest(group.positions)
            for component, quantity in group.components.items():
                for term in discrete.medium.system.analysis.terms(quantity):
                    factor = term.product.as_coeff_Mul()[1]
                    gains = self._continuous.signs[term.field] * discrete.coefficients.value(
                        discrete.coefficients.node(factor), nearest
                    )
                    found = deltas(
                        discrete,
                        discretisation,
                        discrete.dual_points,
                        [term.times(1 / factor)],
                        group.positions,
                    )
                    ports = [
                        (
                            p,
                            e._replace(
                                values=e.values
                                * discrete.coefficients.value(p.coefficient, e.columns)
                            ),
                        )
                        for p, e in found
                    ]
                    size = power_of_two(
                        max((np.abs(e.values).max(initial=0) for _, e in ports), default=0)
                    )
                    for offset in dict.fromkeys(port.offset for port, _ in ports):
                        for port, (points, cells, values) in (
                            p for p in ports if p[0].offset == offset
                        ):
                            matrix = Entries(cells, count + points, values / size)
                            self._parts.setdefault(inlet(port.value).name, []).append(matrix)
                        rows = slice(count, count := count + len(group))
                        drives.append(_Drive(component, term.order, offset, rows, size * gains))
        return drives

    def _place_sources(self) -> list[tuple[int, float]]:
        """For each row of the output, its source, and how far its field gets in a step."""
        discrete, discretisation = self._discrete, self._continuous.backward
        reads: list[tuple[int, float]] = []
        for index, source in enumerate(self._shot.sources):
            for term in discrete.medium.system.analysis.terms(source.field):
                for part in discretisation.parts[term.field]:
                    rows, cells, values = product(
                        *discrete.dual_points.factors(part, term.axes, source.position[None])
                    )
                    matrix = Entries(rows + len(reads), cells, float(term.product) * values)
                    self._parts.setdefault(outlet(part).name, []).append(matrix)
                reads.append((index, discretisation.clock.offsets[term.field]))
        return reads
