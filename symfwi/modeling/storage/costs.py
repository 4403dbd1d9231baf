"""Estimates of the memory and the time that a survey's shots take."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from symfwi.backend.tuned.program import HISTORY, Program
from symfwi.data.survey import Survey
from symfwi.discrete.interpolation import HALF_WIDTH
from symfwi.discrete.step import Kind
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.model.engine import Linearisation
from symfwi.modeling.shots.extent import ShotExtent
from symfwi.modeling.storage import compression, tapes
from symfwi.modeling.storage.checkpoints import divide_memory
from symfwi.modeling.time.timeline import Timeline
from symfwi.symbolic.system import System

# Seconds on one core of the benchmark machine: per byte that a kernel reads, per sample of a trace,
# and per byte of history in each kind of storage.
_READ_SECONDS = 5.5e-12
_SAMPLE_SECONDS = 4e-8
_HISTORY_SECONDS = {
    "full": 1.5e-10,
    "sampled": 1.5e-10,
    "checkpoint": 1.5e-10,
    "compressed": 7e-10,
    "disk": 7e-10,
}
# Arrays of float64 on the grid that setting up, or the chain rule, holds at once.
_SCRATCH_ARRAYS = 10
_FLOAT64 = 8
# The values that a cell's source takes in those steps: its series, its matrices and their copies.
_OPENING_VALUES = 100


class Workload(NamedTuple):
    """The shot with the most history, and the cells that all shots update and save in all steps."""

    largest: ShotExtent
    updated_cells: float
    saved_cells: float


class TapeCost(NamedTuple):
    """The bytes that one shot's tape holds, and the forward runs that it takes."""

    memory: float
    forward_runs: float = 1.0


class Costs:
    """What the shots of a survey cost on one discrete model. All memory is in bytes."""

    def __init__(self, discrete: DiscreteModel, timeline: Timeline, survey: Survey) -> None:
        self._discrete = discrete
        self._timeline = timeline
        self._survey = survey
        self._layout = discrete.layout
        self._cells = discrete.cells
        self._itemsize = discrete.engine.dtype.itemsize
        self._trace_counts = [sum(map(len, shot.positions.values())) for shot in survey]

    def model_memory(self, program: Program) -> float:
        """The parameters on the grid and the coefficient planes, which shots share."""
        inputs = self._discrete.coefficients.inputs.values()
        arrays = sum(min(np.shape(array), default=1) > 1 for array in inputs)
        planes = len(program.scales[Kind.MEDIUM]) * self._layout.cells
        return _FLOAT64 * arrays * self._cells + self._itemsize * planes

    def shot_memory(self, *programs: Program) -> float:
        """One shot's states, its series in and out, and the traces that pass through the misfit."""
        discrete = self._discrete
        states = sum(discrete.engine.state_size(self._layout, program) for program in programs)

        sources = max(len(shot.sources) for shot in self._survey)
        ports = max(map(len, discrete.discretisation.ports.values()))
        source_cells = sources * ports * (2 * HALF_WIDTH) ** discrete.grid.ndim
        receivers = max(self._trace_counts)
        series = len(programs) * self._timeline.length * (source_cells + receivers)

        if any(shot.initial for shot in self._survey):
            # A second run takes the first steps, with a source in every cell of each port.
            states *= 2
            series += _OPENING_VALUES * self._cells * self._started_ports()

        samples = max(self._timeline.steps, self._survey.nt)
        traces = 1.3 * len(programs) * receivers * samples * _FLOAT64
        return self._itemsize * (states + series) + traces

    def _started_ports(self) -> int:
        """The most ports that any shot's initial fields enter, times the stages of a step."""
        discretisation = self._discrete.discretisation
        fields = max(len(shot.initial) for shot in self._survey)
        return fields * max(map(len, discretisation.parts.values())) * self._timeline.stages

    def gradient_memory(self, programs: Linearisation) -> tuple[float, float]:
        """What a gradient's shots share, and what each takes without its tape.

        Each has the kernel's sums over time, and they share the float64 total of those.
        """
        sums = len(programs.sums) * self._cells
        shared = self.model_memory(programs.forward) + _FLOAT64 * sums
        per_shot = self.shot_memory(programs.forward, programs.adjoint) + self._itemsize * sums
        return shared, per_shot

    def trace_memory(self) -> float:
        """The traces of all shots."""
        return sum(self._trace_counts) * self._survey.nt * self._itemsize

    def scratch_memory(self) -> float:
        """What the chain rule holds at once. An MPI rank also gets the whole model's gradient."""
        gradient = max(self._cells, math.prod(self._discrete.model.shape))
        parameters = len(self._discrete.system.parameters)
        return _FLOAT64 * (_SCRATCH_ARRAYS * self._cells + parameters * gradient)

    def history_per_cell(self, programs: Linearisation) -> int:
        """The bytes that one step saves in one cell."""
        return programs.forward.planes(HISTORY) * self._itemsize

    def history_bound(self, programs: Linearisation) -> float:
        """More than any shot's history: all cells in all steps, and a filter's tail after them."""
        return 1.2 * self._timeline.length * self._layout.cells * self.history_per_cell(programs)

    def workload(self, sampled: bool) -> Workload:
        """Look at the extent of every shot."""
        largest = None
        updated = 0.0
        saved = 0.0
        for shot in self._survey:
            extent = ShotExtent(self._discrete, self._timeline, shot, sampled=sampled)
            updated += extent.cells.sum()
            saved += extent.saved_cells.sum()
            if largest is None or extent.saved_cells.sum() > largest.saved_cells.sum():
                largest = extent
        assert largest is not None
        return Workload(largest, updated, saved)

    def tape(
        self, storage: str, programs: Linearisation, extent: ShotExtent, room: float
    ) -> TapeCost:
        """The cost of one shot's tape. Only checkpoints adapt to the `room` that they have."""
        step_bytes = self.history_per_cell(programs) * extent.saved_cells
        history = float(step_bytes.sum())
        largest_step = float(step_bytes.max())
        segment = max(largest_step, min(tapes.SEGMENT, history))
        if storage == "compressed":
            return TapeCost(segment + history * compression.BYTES_PER_VALUE / self._itemsize)
        if storage == "disk":
            return TapeCost(segment)
        if storage != "checkpoint":
            return TapeCost(history)

        if room < largest_step:
            return TapeCost(largest_step, math.inf)
        engine = self._discrete.engine
        state_bytes = self._itemsize * engine.state_size(self._layout, programs.forward)
        division = divide_memory(step_bytes, state_bytes, room)
        # A byte less, so that round-off does not take a tape that fills its room beyond it.
        memory = min(division.buffer_bytes, history) + division.states * state_bytes - 1
        return TapeCost(memory, division.forward_runs)

    def seconds(
        self,
        storage: str,
        programs: Linearisation,
        workload: Workload,
        forward_runs: float,
        speedups: tuple[float, float],
    ) -> float:
        """The rough time of a gradient, given what `Capacity.speedups` gains on one core."""
        reads = forward_runs * _reads_per_cell(programs.forward) + _reads_per_cell(programs.adjoint)
        stepping = workload.updated_cells * reads * self._itemsize * _READ_SECONDS
        saving = workload.saved_cells * self.history_per_cell(programs) * _HISTORY_SECONDS[storage]
        resampling = sum(self._trace_counts) * self._timeline.steps * _SAMPLE_SECONDS
        in_kernels, elsewhere = speedups
        return (stepping + saving) / in_kernels + resampling / elsewhere


def least_memory(system: System, shape: tuple[int, ...], dtype: np.dtype) -> float:
    """Fewer bytes than any run on a grid takes: the fields, and half of the set-up's scratch."""
    per_cell = len(system.fields) * dtype.itemsize + _FLOAT64 * _SCRATCH_ARRAYS / 2
    return math.prod(shape) * per_cell


def _reads_per_cell(program: Program) -> float:
    """Roughly, the values that a step reads for each cell."""
    # In 3D more of the grid is absorbing layer, and less of it stays in the cache.
    return program.reads_per_cell * (2.3 if program.ndim == 3 else 1)
