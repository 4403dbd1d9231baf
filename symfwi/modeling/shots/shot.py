"""Run one shot: forwards to its traces, and backwards to its gradients."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.portable.arrays import Factors
from symfwi.backend.portable.kernel import PortableKernel
from symfwi.backend.tuned.kernel import Kernel
from symfwi.backend.tuned.program import INPUT
from symfwi.backend.tuned.run import Run, Worker
from symfwi.data.records import Gather
from symfwi.discrete.matrices import Entries
from symfwi.errors import InstabilityError, OptionError, SurveyError
from symfwi.modeling.acquisition.dual_series import DualAcquisition
from symfwi.modeling.acquisition.initial import InitialFields
from symfwi.modeling.acquisition.series import Acquisition, Sensitivity, largest_scale
from symfwi.modeling.acquisition.tangent import TangentAcquisition, TangentFields
from symfwi.modeling.parallel.workers import new_buffers
from symfwi.modeling.shots.energy import energy_history
from symfwi.modeling.shots.extent import ShotExtent
from symfwi.modeling.shots.growth import WatchedPortableRun, WatchedRun, warn_if_growing
from symfwi.modeling.shots.opening import Opening, with_more_inputs
from symfwi.modeling.time.started import StartedTimeline

# How far a field may exceed the sum of its sources before the run counts as unstable.
_GROWTH = 1e3


class ShotRun:
    """Starts one shot's runs in the backend, and reads their results.

    Fields run scaled to a source of size one, which keeps float32 in range.

    Args:
        extent: The shot's steps and cells.
        worker: The memory and the threads that it may use.
        dual: Whether the backward run is that of the adjoint equations, and not the transpose.

    Attributes:
        plain: The shot's sources and receivers.
        acquisition: Those of the forward run, which are others `with_changes`.
        backward: Those of the backward run.
        initial: Its initial fields, if it has any.
        scale: The factor from the fields of the latest forward run to physical ones.
        adjoint_scale: The same for the latest backward run.
    """

    def __init__(self, extent: ShotExtent, worker: Worker, *, dual: bool = False) -> None:
        self.extent = extent
        self.worker = worker
        self.discrete = extent.discrete
        self.steps = extent.steps
        self.sampling = extent.sampling
        self.plain = Acquisition(extent.discrete, extent.timeline, extent.shot)
        self.acquisition: Acquisition | TangentAcquisition = self.plain
        self.backward: Acquisition | TangentAcquisition | DualAcquisition = self.plain
        if dual:
            self.backward = DualAcquisition(extent.discrete, extent.timeline, extent.shot)
        self.initial: InitialFields | TangentFields | None = None
        self._opening = range(0)
        if isinstance(extent.timeline, StartedTimeline):
            if dual:
                raise OptionError("Gradients of shots with initial fields need adjoint='discrete'.")
            self.initial = InitialFields(extent.discrete, extent.timeline, extent.shot.initial)
            self._opening = extent.timeline.opening
        self.scale = 1.0
        self.adjoint_scale = 1.0
        self._forward: WatchedRun | None = None
        # All that the sources of that run add to each state.
        self._bounds: dict[str, float] = {}

    def with_changes(self, size: float, wavelets: Sequence[NDArray] | None) -> ShotRun:
        """Let the shot run tangent kernels. The arguments are those of `TangentAcquisition`."""
        self.acquisition = self.backward = TangentAcquisition(self.plain, size, wavelets)
        if isinstance(self.initial, InitialFields):
            self.initial = TangentFields(self.initial)
        return self

    def forward(self, kernel: Kernel) -> Run:
        """The forward run, at rest before its first step."""
        series = self.acquisition.series()
        impulses = self.initial.series() if self.initial else np.zeros(0)
        self.scale = largest_scale([series, impulses])

        rows, columns = series.shape
        inputs = self._input_series("forward", columns)
        np.divide(series, self.scale, out=inputs[:rows, :columns])
        outputs = self.acquisition.outputs
        run = self._start(kernel, "forward", self.acquisition.couplings, inputs, outputs)
        bounds = Counter(self.acquisition.bounds())
        if self.initial:
            opening = np.hstack([inputs[self._opening], impulses / self.scale], dtype=inputs.dtype)
            self._open(run, "forward", opening, outputs)
            bounds.update(self.initial.bounds())
        self._forward = run
        self._bounds = {state: bound / self.scale for state, bound in bounds.items()}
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
        """The adjoint run for the derivative of a misfit by the traces, before its first step.

        Its sources are `limited` to the band that the shot's sampling allows.
        """
        inputs = self._input_series("adjoint", self.backward.outputs)
        self.adjoint_scale = self.backward.adjoint_series(residuals, inputs)
        if limited:
            self.sampling.limit(inputs, self.extent.timeline.stages)
        run = self._start(kernel, "adjoint", self.backward.couplings, inputs, self.backward.inputs)
        if self.initial:
            self._open(
                run, "adjoint", inputs[self._opening], self._first_cell + self.initial.inputs
            )
        return run

    def initial_gradients(self, run: Run) -> tuple[dict[str, NDArray], list[Sensitivity]]:
        """From a finished adjoint run, those for the initial fields and for their coefficients."""
        opening = cast(WatchedRun, run).opening
        if self.initial is None or opening is None:
            return {}, []
        series = opening.run.output[:, self._first_cell :].astype(float)
        gradients = self.initial.gradients(self.adjoint_scale * series)
        return gradients, self.initial.source_sensitivities(series, self.adjoint_scale)

    def wavelet_gradients(
        self, kernel: Kernel, residuals: Mapping[str, NDArray], run: Run | None = None
    ) -> list[NDArray]:
        """The gradient for each wavelet. A finished adjoint run serves, unless it was filtered."""
        if run is None or self.sampling.interval > 1:
            run = self.adjoint(kernel, residuals, limited=False)
            run.advance(self.steps[::-1])
            self.check(run)
        gradients = self.backward.wavelet_gradients(run.output)
        return [self.adjoint_scale * gradient for gradient in gradients]

    def energy(self, times: NDArray) -> NDArray:
        """Run forwards, and give the energy inside the model at the steps nearest to some times."""
        discrete = self.discrete
        terms = discrete.discretisation.energy(discrete.grid, discrete.averaged, discrete.dt)
        (kernel,) = discrete.engine.kernels(discrete.layout, forward=discrete.engine.plain)
        run = self.forward(kernel)
        return self.scale**2 * energy_history(run, self.extent, terms, times, self.check)

    def check(self, run: Run) -> None:
        """Refuse a run that overflowed, or whose fields outgrew all that their sources put in."""
        largest = run.largest()
        # A run ends in the last row if it goes forwards, and in the first if it goes backwards.
        final_output = run.output[[0, -1]].max(axis=1)
        finite = np.isfinite([*largest.values(), *final_output]).all()
        # One field can drive another to any size, but the one that gets the most energy is bounded.
        bounds = self._bounds if run is self._forward else {}
        gains = [largest[state] / bound for state, bound in bounds.items() if bound]
        if not finite or min(gains, default=0.0) > _GROWTH:
            raise InstabilityError(
                "The simulation grew without bound. Check the signs of the damping terms and that "
                "the medium is passive. If it starts in the absorbing layers, give them more "
                "damping along the layer, as in CPML(multiaxial=0.5)."
            )

    def factors(self, couplings: Mapping[str, Entries]) -> Factors:
        """The values of the Step's factors, as the portable backend takes them."""
        arrays = self.discrete.arrays
        frequency = self.extent.frequency
        return Factors(
            lambda scale: arrays.values(scale, frequency),
            lambda term: arrays.matrix(term, couplings, frequency),
            self.discrete.grid.weights,
        )

    def _energy(self, times: NDArray) -> NDArray:
        """The energy in a repeat of the shot, on all cells and in memory of its own."""
        extent = ShotExtent(self.discrete, self.extent.timeline, self.extent.shot, everywhere=True)
        worker = replace(self.worker, buffers=new_buffers(self.discrete.engine.target))
        return ShotRun(extent, worker).energy(times)

    @property
    def _first_cell(self) -> int:
        """The column of an opening's series at which those of the initial fields start."""
        return max(self.acquisition.inputs, 1)

    def _open(self, run: WatchedRun, label: str, inputs: NDArray, outputs: int) -> None:
        """Give a run the one that takes the steps in which the initial fields enter."""
        assert self.initial is not None
        more = self.initial.couplings
        couplings = with_more_inputs(self.acquisition.couplings, more, self._first_cell)
        opening = self._start(run.kernel, f"{label} opening", couplings, inputs, outputs)
        run.opening = Opening(opening, self._opening)

    def _input_series(self, label: str, columns: int) -> NDArray:
        """Zeros, with a row for each run of the kernel."""
        shape = len(self.steps), max(columns, 1)
        return self.worker.buffers.take(f"{label} {INPUT}", shape, self.discrete.engine.dtype)

    def _start(
        self,
        kernel: Kernel,
        label: str,
        couplings: Mapping[str, Entries],
        inputs: NDArray,
        outputs: int,
    ) -> WatchedRun:
        """Hand the backend a kernel with all that it reads."""
        arrays = self.discrete.arrays
        frequency = self.extent.frequency
        if isinstance(kernel, PortableKernel):
            run = WatchedPortableRun(
                kernel,
                self.discrete.engine.domain(self.discrete.grid),
                self.factors(couplings),
                self.worker,
                label,
                inputs,
                outputs,
            )
            # It has all the methods through which shots and tapes use a run.
            return cast(WatchedRun, run)
        return WatchedRun(
            kernel,
            self.discrete.layout,
            arrays.dense(kernel.program, frequency),
            lambda term: arrays.matrix(term, couplings, frequency),
            self.worker,
            label,
            self.extent.windows,
            inputs,
            outputs,
        )


def in_precision(dtype: np.dtype, gather: Gather) -> Gather:
    """Traces in a solver's precision, if they fit its range."""
    largest = max(max(traces.max(), -traces.min()) for traces in gather.values())
    if largest > np.finfo(dtype).max:
        raise SurveyError(
            f"The traces reach {largest:.1e}, too much for {dtype.name}. Scale the wavelets, or "
            "use dtype='float64'."
        )
    return {name: traces.astype(dtype, copy=False) for name, traces in gather.items()}
