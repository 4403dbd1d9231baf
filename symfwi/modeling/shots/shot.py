"""Run one shot: forwards to its traces, and backwards to its gradients."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.devices.buffers import Buffers
from symfwi.backend.devices.openacc import DeviceBuffers
from symfwi.backend.tuned.kernel import Kernel
from symfwi.backend.tuned.program import INPUT
from symfwi.backend.tuned.run import Run, Worker
from symfwi.data.records import Gather
from symfwi.discrete.matrices import Entries
from symfwi.errors import InstabilityError
from symfwi.modeling.acquisition.dual_series import DualAcquisition
from symfwi.modeling.acquisition.series import Acquisition, power_of_two
from symfwi.modeling.shots.extent import ShotExtent
from symfwi.modeling.shots.growth import WatchedRun, warn_if_growing

# How far a field may exceed the sum of its sources before the run counts as unstable.
_GROWTH = 1e3


class ShotRun:
    """A shot on a medium. Fields run scaled to a source of size one, which keeps float32 in range.

    Args:
        course: The shot's steps and cells.
        worker: The resources.
        dual: Whether the backward run is that of the adjoint equations, and not the transpose.
    """

    def __init__(self, extent: ShotExtent, worker: Worker, *, dual: bool = False) -> None:
        self.extent, self.discrete, self.worker = extent, extent.discrete, worker
        self.steps, self.sampling = extent.steps, extent.sampling
        self.acquisition = Acquisition(extent.discrete, extent.timeline, extent.shot)
        self.backward: Acquisition | DualAcquisition = self.acquisition
        if dual:
            self.backward = DualAcquisition(extent.discrete, extent.timeline, extent.shot)
        self.scale = self.adjoint_scale = 1.0
        self._forward: WatchedRun | None = None
        self._bounds: dict[str, float] = {}

    def forward(self, kernel: Kernel, *, changes: NDArray | None = None) -> Run:
        """The forward run, at rest before its first step. A Born kernel takes `changes` too."""
        series, rows = self.acquisition.series(), self.acquisition.outputs
        if changes is not None:
            series, rows = np.hstack([series, changes]), 2 * rows
        self.scale = power_of_two(np.abs(series).max(initial=0.0))
        inputs = self._series("forward", series.shape[1])
        inputs[: len(series), : series.shape[1]] = series / self.scale
        run = self._run(kernel, "forward", self.acquisition.couplings, inputs, rows)
        self._forward, self._bounds = run, self.acquisition.bounds(series / self.scale)
        run.watch(self.extent, self._bounds)
        return run

    def record(self, kernel: Kernel) -> Gather:
        """The traces of a whole forward run."""
        run = self.forward(kernel)
        run.advance(self.steps)
        return self.traces(run)

    def traces(self, run: Run) -> Gather:
        """The traces of a finished forward run, in float64."""
        self.check(run)
        if self._forward is not None:
            warn_if_growing(self._forward, self.extent, self._energy)
        return self.acquisition.traces(run.output, self.scale)

    def adjoint(
        self, kernel: Kernel, residuals: Mapping[str, NDArray], *, limited: bool = True
    ) -> Run:
        """The adjoint run for the derivative of a misfit by the traces, before its first step."""
        inputs = self._series("adjoint", self.backward.outputs)
        self.adjoint_scale = self.backward.adjoint_series(residuals, inputs)
        if limited:
            self.sampling.limit(inputs, self.extent.timeline.stages)
        return self._run(kernel, "adjoint", self.backward.couplings, inputs, self.backward.inputs)

    def wavelet_gradients(
        self, kernel: Kernel, residuals: Mapping[str, NDArray], run: Run | None = None
    ) -> list[NDArray]:
        """The gradient for each wavelet. A finished adjoint run serves, unless it was filtered."""
        if run is None or self.sampling.interval > 1:
            run = self.adjoint(kernel, residuals, limited=False)
            run.advance(self.steps[::-1])
            self.check(run)
        return [self.adjoint_scale * g for g in self.backward.wavelet_gradients(run.output)]

    def check(self, run: Run) -> None:
        """Refuse a run that overflowed, or whose fields outgrew all that their sources put in."""
        largest = run.largest()
        finite = np.isfinite([*largest.values(), *run.output[[0, -1]].max(axis=1)])
        # One field can drive another to any size, but the one that gets the most energy is bounded.
        bounds = self._bounds if run is self._forward else {}
        sizes = [largest[name] / bound for name, bound in bounds.items() if bound]
        if not finite.all() or min(sizes, default=0.0) > _GROWTH:
            raise InstabilityError(
                "The simulation grew without bound. Check the signs of the damping terms and that "
                "the medium is passive. If it starts in the absorbing layers, give them more "
                "damping along the layer, as in CPML(multiaxial=0.5)."
            )

    def _energy(self, times: NDArray) -> NDArray:
        """The energy in a repeat of the shot, on all cells and in memory of its own."""
        from symfwi.modeling.diagnostics.energy import energy_history

        extent = ShotExtent(self.discrete, self.extent.timeline, self.extent.shot, everywhere=True)
        target = self.discrete.engine.target
        buffers = DeviceBuffers(target) if target.offloads else Buffers()
        return energy_history(ShotRun(extent, replace(self.worker, buffers=buffers)), times)

    def _series(self, label: str, rows: int) -> NDArray:
        shape = len(self.steps), max(rows, 1)
        return self.worker.buffers.take(f"{label} {INPUT}", shape, self.discrete.engine.dtype)

    def _run(
        self, kernel: Kernel, label: str, ends: Mapping[str, Entries], inputs: NDArray, outputs: int
    ) -> WatchedRun:
        discrete, extent = self.discrete, self.extent
        return WatchedRun(
            kernel,
            discrete.layout,
            discrete.arrays.dense(kernel.program, extent.frequency),
            lambda term: discrete.arrays.matrix(term, ends, extent.frequency),
            self.worker,
            label,
            extent.windows,
            inputs,
            outputs,
        )
