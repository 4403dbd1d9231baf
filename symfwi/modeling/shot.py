"""Run one shot: forwards to its traces, and backwards to its gradients."""

from __future__ import annotations

import os
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.kernel import Kernel
from symfwi.backend.layout import Buffers
from symfwi.backend.program import INPUT, OUTPUT, STATE
from symfwi.backend.run import Run
from symfwi.data.records import Gather
from symfwi.data.survey import Shot
from symfwi.errors import InstabilityError
from symfwi.modeling import windows
from symfwi.modeling.acquisition import Acquisition, power_of_two
from symfwi.modeling.medium import Medium
from symfwi.modeling.sampling import Sampling
from symfwi.modeling.timeline import Timeline


@dataclass
class Worker:
    """What one shot at a time may use: memory, threads, and the signal to give up."""

    buffers: Buffers = field(default_factory=Buffers)
    threads: int = 1
    stop: threading.Event = field(default_factory=threading.Event)


class ShotRun:
    """A shot on a medium. Fields run scaled to a source of size one, which keeps float32 in range.

    Args:
        medium: The model on the grid.
        timeline: The time steps.
        shot: The sources and receivers.
        worker: The resources.
        sampled: Whether a gradient may skip steps.
        everywhere: Whether the fields are wanted in all cells, and not only at the receivers.
    """

    def __init__(
        self,
        medium: Medium,
        timeline: Timeline,
        shot: Shot,
        worker: Worker,
        *,
        sampled: bool = False,
        everywhere: bool = False,
    ) -> None:
        self.medium, self.worker, self._everywhere = medium, worker, everywhere
        self.acquisition = Acquisition(medium, timeline, shot)
        self.sampling = Sampling()
        if sampled:
            self.sampling = Sampling.for_wavelets(
                self.acquisition.spectrum, timeline.dt, timeline.steps
            )
        self.steps = range(timeline.steps + self.sampling.tail)
        self.scale = self.adjoint_scale = 1.0

    def forward(self, kernel: Kernel) -> Run:
        """The forward run, at rest before its first step."""
        series = self.acquisition.series()
        self.scale = power_of_two(np.abs(series).max(initial=0.0))
        run = self._run(kernel, "forward", self.acquisition.inputs, self.acquisition.outputs)
        run.arrays[INPUT][: len(series), : series.shape[1]] = series / self.scale
        return run

    def traces(self, run: Run) -> Gather:
        """The traces of a finished forward run, in float64."""
        self.check(run)
        return self.acquisition.traces(run.arrays[OUTPUT], self.scale)

    def adjoint(
        self, kernel: Kernel, residuals: Mapping[str, NDArray], *, limited: bool = True
    ) -> Run:
        """The adjoint run for the derivative of a misfit by the traces, before its first step."""
        run = self._run(kernel, "adjoint", self.acquisition.outputs, self.acquisition.inputs)
        self.adjoint_scale = self.acquisition.adjoint_series(residuals, run.arrays[INPUT])
        if limited:
            self.sampling.limit(run.arrays[INPUT])
        return run

    def wavelet_gradients(
        self, kernel: Kernel, residuals: Mapping[str, NDArray], run: Run | None = None
    ) -> list[NDArray]:
        """The gradient for each wavelet. A finished adjoint run serves, unless it was filtered."""
        if run is None or self.sampling.interval > 1:
            run = self.adjoint(kernel, residuals, limited=False)
            run.advance(self.steps[::-1])
            self.check(run)
        return [
            self.adjoint_scale * g for g in self.acquisition.wavelet_gradients(run.arrays[OUTPUT])
        ]

    def check(self, run: Run) -> None:
        """Refuse a run whose output is larger than any stable one could be."""
        with np.errstate(invalid="ignore"):
            state = run.arenas[STATE]
            largest = np.maximum(state.max(), -state.min()) + np.abs(run.arrays[OUTPUT][-64:]).max()
        if not largest < 1e4 * len(self.steps) ** 2 * self.medium.contrast:
            raise InstabilityError(
                "The simulation grew without bound. Check the signs of the damping terms and that "
                "the medium is passive. If the growth starts in the absorbing layers, give them more "
                "damping along the layer, as in CPML(multiaxial=0.2)."
            )

    def _run(self, kernel: Kernel, label: str, inputs: int, outputs: int) -> Run:
        medium, acquisition, buffers = self.medium, self.acquisition, self.worker.buffers
        arrays = medium.arrays(kernel.program, acquisition.frequency)
        for name, rows in ((INPUT, inputs), (OUTPUT, outputs)):
            arrays[name] = buffers.take(
                f"{label} {name}", (len(self.steps), max(rows, 1)), kernel.dtype
            )
        run = Run(
            kernel,
            medium.layout,
            arrays,
            lambda term: medium.matrix(term, acquisition.ends, acquisition.frequency),
            buffers,
            label,
            self.windows,
        )
        run.threads, run.stop = self.worker.threads, self.worker.stop
        return run

    @cached_property
    def windows(self) -> NDArray:
        """The cells to update. What is skipped is below the round-off of float32, not of float64."""
        medium, count = self.medium, len(self.steps)
        grid, acquisition = medium.grid, self.acquisition
        if (
            self._everywhere
            or medium.engine.dtype != np.float32
            or grid.faces.periodic
            or os.environ.get("NOWIN")
        ):
            return windows.whole_grid(grid, count)
        come = windows.reachable(grid, medium.paces, acquisition.source_cells, count)
        go = windows.reachable(grid, medium.paces, acquisition.receiver_cells, count)
        return windows.overlap(grid, come, go[::-1])
