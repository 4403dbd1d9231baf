"""Work out the memory and the time of a job before it starts, and choose its storage."""

from __future__ import annotations

import math
import shutil
import tempfile
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned.program import HISTORY, STATE, Program
from symfwi.data.arrays import readable
from symfwi.data.survey import Survey
from symfwi.discrete.interpolation import HALF_WIDTH
from symfwi.discrete.step import Kind, Stencil
from symfwi.errors import ResourceError
from symfwi.modeling.engine import Linearisation
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.model.resolution import points_per_wavelength
from symfwi.modeling.parallel.workers import Workers
from symfwi.modeling.shots.extent import ShotExtent
from symfwi.modeling.shots.shot import ShotRun
from symfwi.modeling.storage import compression, tapes
from symfwi.modeling.timeline import Timeline
from symfwi.symbolic.system import System

# Seconds on one core of the benchmark machine: per byte that a kernel reads, per byte of history
# in each kind of storage, and per sample of a trace.
_READ, _SAMPLE = 2.5e-11, 1.5e-7
_KEEP = {"full": 6e-10, "sampled": 6e-10, "checkpoint": 6e-10, "compressed": 2.5e-9, "disk": 2.5e-9}
# Arrays of float64 on the grid that setting up, or the chain rule, holds at once.
_SCRATCH = 10


@dataclass(frozen=True)
class Plan:
    """What one gradient of a survey takes.

    Attributes:
        dt: The solver's time step, in seconds.
        steps: The time steps of a shot.
        shape: The cells of the grid, with its absorbing layers, or the elements of the mesh.
        points_per_wavelength: The cells, or an element's nodes, in the shortest wave.
        storage: How the wavefield is kept.
        sampling: The steps from one saved wavefield to the next, at the least.
        shots_at_once: The shots that run side by side.
        memory: The most bytes that the call adds to the process.
        seconds: A rough time without compilation, scaled from the benchmark machine.
    """

    dt: float
    steps: int
    shape: tuple[int, ...]
    points_per_wavelength: float
    storage: str
    sampling: int
    shots_at_once: int
    memory: int
    seconds: float

    def __str__(self) -> str:
        return (
            f"grid      {' x '.join(map(str, self.shape))} cells, "
            f"{self.points_per_wavelength:.1f} points per wavelength\n"
            f"time      {self.steps} steps of {self.dt:.4g} s\n"
            f"storage   {self.storage}, one step in {self.sampling}\n"
            f"memory    {readable(self.memory)}, for {self.shots_at_once} shot(s) at once\n"
            f"duration  about {self.seconds:.2g} s"
        )


@dataclass(frozen=True)
class Strategy:
    """A storage and a number of shots at once. Each shot's tape may take `room` bytes."""

    storage: str
    sampled: bool
    shots_at_once: int
    room: float
    memory: float = 0.0
    seconds: float = 0.0
    tight: bool = False

    def tape(self, shot: ShotRun, program: Program) -> tapes.Tape:
        return tapes.make_tape(self.storage, shot, program, self.room)


def refuse_hopeless(system: System, shape: tuple[int, ...], dtype: np.dtype, budget: float) -> None:
    """Refuse a grid whose fields alone do not fit, before anything of its size is made."""
    least = math.prod(shape) * (len(system.fields) * dtype.itemsize + 8 * _SCRATCH / 2)
    if least > budget:
        raise _too_large(f"A grid of {' x '.join(map(str, shape))} cells", least, budget)


class Planner:
    """Fits the work on a survey into a budget of bytes and some cores."""

    def __init__(
        self,
        discrete: DiscreteModel,
        timeline: Timeline,
        survey: Survey,
        budget: float,
        workers: Workers,
    ) -> None:
        self._discrete, self._timeline, self._survey = discrete, timeline, survey
        self._budget, self._cores, self._most = (
            budget,
            workers.cores,
            min(workers.most, len(survey)),
        )
        self._cells, self._itemsize = math.prod(discrete.grid.shape), discrete.engine.dtype.itemsize
        self._rows = timeline.steps * timeline.stages
        self._traces = [sum(map(len, shot.positions.values())) for shot in survey]

    def shots_at_once(self, program: Program, *, keep: bool = False) -> int:
        """How many shots of one program fit at once. `keep` counts the traces of all shots."""
        shared = self._shared(program) + keep * sum(self._traces) * self._survey.nt * self._itemsize
        lane = self._lane(program)
        if shared + lane > self._budget:
            raise _too_large("A simulation of this survey", shared + lane, self._budget)
        return min(self._most, int((self._budget - shared) // lane))

    def choose(self, programs: Linearisation, wanted: str, *, quick: bool = True) -> Strategy:
        """The fastest way to a gradient that fits. `quick` skips the figures if it can."""
        sampled = wanted not in ("full", "checkpoint")
        sums = len(programs.sums) * self._cells
        shared = self._shared(programs.forward) + 8 * sums
        lane = self._lane(programs.forward, programs.adjoint) + self._itemsize * sums
        scratch = 8 * self._cells * (_SCRATCH + len(self._discrete.medium.system.parameters))
        # Compression comes too near the half per cent that "auto" promises, and saves little time.
        kinds = ["sampled", "checkpoint"] if wanted == "auto" else [wanted]
        unsampled = 1.2 * self._rows * self._discrete.layout.cells * self._slot(programs)
        ample = shared + scratch + self._most * (lane + unsampled) < self._budget
        if quick and ample and kinds[0] in ("full", "sampled"):
            return Strategy(kinds[0], sampled, self._most, math.inf)

        extents = self._extents(sampled)
        options, least = [], math.inf
        for kind in kinds:
            for lanes in range(self._most, 0, -1):
                room = (self._budget - shared) / lanes - lane
                held, runs = self._tape(kind, programs, extents[0], room)
                # The chain rule needs its scratch after the shots, whose memory can go first.
                peak = shared + max(lanes * (lane + held), scratch)
                least = min(least, peak)
                if peak <= self._budget:
                    tight = shared + lanes * (lane + held) + scratch > self._budget / 2
                    peak = peak if tight else shared + lanes * (lane + held) + scratch / 2
                    seconds = self._seconds(kind, programs, extents[1], runs, lanes)
                    options.append(Strategy(kind, sampled, lanes, room, peak, seconds, tight))
        if not options:
            hint = "" if "checkpoint" in kinds else " Or use storage='auto' or 'checkpoint'."
            raise _too_large(f"A gradient with storage={wanted!r}", least, self._budget, hint)
        best = min(options, key=lambda option: option.seconds)
        if best.storage == "disk":
            _check_disk(best.shots_at_once * self._slot(programs) * extents[0].saved_cells.sum())
        return best

    def report(self, programs: Linearisation, wanted: str) -> Plan:
        """The choice, with its figures."""
        choice, discrete = self.choose(programs, wanted, quick=False), self._discrete
        largest = self._extents(choice.sampled)[0]
        return Plan(
            dt=discrete.dt,
            steps=len(largest.steps) // self._timeline.stages,
            shape=discrete.grid.shape,
            points_per_wavelength=points_per_wavelength(discrete).found,
            storage=choice.storage,
            sampling=largest.sampling.interval,
            shots_at_once=choice.shots_at_once,
            memory=int(choice.memory),
            seconds=choice.seconds,
        )

    def _extents(self, sampled: bool) -> tuple[ShotExtent, tuple[float, float]]:
        """The shot with the most history, and the cells that all shots update and save."""
        largest, updated, saved = None, 0.0, 0.0
        for shot in self._survey:
            extent = ShotExtent(self._discrete, self._timeline, shot, sampled=sampled)
            updated, saved = updated + extent.cells.sum(), saved + extent.saved_cells.sum()
            if largest is None or extent.saved_cells.sum() > largest.saved_cells.sum():
                largest = extent
        assert largest is not None
        return largest, (updated, saved)

    def _slot(self, programs: Linearisation) -> int:
        return programs.forward.planes(HISTORY) * self._itemsize

    def _shared(self, program: Program) -> float:
        """The parameters on the grid, the speeds and the coefficient planes."""
        discrete = self._discrete
        inputs = sum(map(np.size, discrete.coefficients.inputs.values()))
        speeds = math.prod(discrete.medium.model.shape)
        planes = len(program.scales[Kind.MEDIUM]) * discrete.layout.cells
        return 8 * (inputs + speeds) + self._itemsize * planes

    def _lane(self, *programs: Program) -> float:
        """One shot's states, its series in and out, and the traces that pass through the misfit."""
        discrete, steps = self._discrete, self._rows
        ports = max(map(len, discrete.discretisation.ports.values()))
        cells = (
            max(len(s.sources) for s in self._survey)
            * ports
            * (2 * HALF_WIDTH) ** discrete.grid.ndim
        )
        series = len(programs) * steps * (cells + max(self._traces)) * self._itemsize
        traces = (
            1.3 * len(programs) * max(self._traces) * max(self._timeline.steps, self._survey.nt) * 8
        )
        return self._itemsize * sum(map(discrete.layout.size, programs)) + series + traces

    def _tape(
        self, kind: str, programs: Linearisation, extent: ShotExtent, room: float
    ) -> tuple[float, float]:
        """The bytes that a tape holds, and the forward runs that it takes."""
        sizes: NDArray = self._slot(programs) * extent.saved_cells
        total, segment = (
            float(sizes.sum()),
            float(max(sizes.max(), min(tapes.SEGMENT, sizes.sum()))),
        )
        if kind == "compressed":
            return segment + total * compression.BYTES_PER_VALUE / self._itemsize, 1.0
        if kind != "checkpoint":
            return segment if kind == "disk" else total, 1.0
        if room < sizes.max():
            return float(sizes.max()), math.inf
        state = self._itemsize * self._discrete.layout.size(programs.forward)
        limit, states, runs = tapes.divide(sizes, state, room)
        return min(limit, total) + states * state - 1, runs

    def _seconds(
        self,
        kind: str,
        programs: Linearisation,
        cells: tuple[float, float],
        runs: float,
        lanes: int,
    ) -> float:
        reads = runs * self._reads(programs.forward) + self._reads(programs.adjoint)
        work = (
            cells[0] * reads * self._itemsize * _READ
            + cells[1] * self._slot(programs) * _KEEP[kind]
        )
        # Threads within a shot help less than shots side by side, and only on a large grid.
        helpers = (self._cores // lanes) ** 0.7 if self._cells > 1e5 else 1
        return (work / helpers + sum(self._traces) * self._timeline.steps * _SAMPLE) / lanes

    def _reads(self, program: Program) -> float:
        """Roughly, the values that a step reads for each cell."""
        terms = (
            t
            for s in program.sweeps
            if not (s.sampled or s.arenas)
            for part in s.statements
            for t in part.terms
        )
        taps = {
            (f, t.source): len(f.taps)
            for t in terms
            if t.strip is None
            for f in t.factors
            if isinstance(f, Stencil)
        }
        # In 3D more of the grid is absorbing layer, and less of it stays in the cache.
        local = sum(map(len, program.local.values())) / 3
        return (sum(taps.values()) + local + 3 * program.planes(STATE)) * (
            3 if program.ndim == 3 else 1
        )


def _check_disk(size: float) -> None:
    folder = tempfile.gettempdir()
    if size > (free := shutil.disk_usage(folder).free):
        raise ResourceError(
            f"The wavefield needs {readable(size)} in {folder}, with {readable(free)} free. Set "
            "TMPDIR to a folder with more room, or use storage='checkpoint'."
        )


def _too_large(what: str, need: float, budget: float, hint: str = "") -> ResourceError:
    return ResourceError(
        f"{what} needs at least {readable(need)} of memory, but may use {readable(budget)}. Raise "
        f"memory= if the machine has more, or use a coarser grid or a smaller model.{hint}"
    )
