"""Work out the memory and the time of a job before it starts, and choose its storage."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from symfwi.backend.tuned.program import Program
from symfwi.data.arrays import readable
from symfwi.data.survey import Survey
from symfwi.errors import ResourceError
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.model.engine import Linearisation
from symfwi.modeling.model.resolution import points_per_wavelength
from symfwi.modeling.parallel.workers import Workers
from symfwi.modeling.shots.shot import ShotRun
from symfwi.modeling.storage.checkpoints import CheckpointTape
from symfwi.modeling.storage.compression import CompressedStore
from symfwi.modeling.storage.costs import Costs, Workload, least_memory
from symfwi.modeling.storage.disk import FileStore, check_disk
from symfwi.modeling.storage.tapes import SpillingTape, Tape
from symfwi.modeling.time.timeline import Timeline
from symfwi.symbolic.system import System

STORAGES = ("auto", "full", "sampled", "compressed", "disk", "checkpoint")
# What "auto" chooses from. Compression comes too near the half per cent that "auto" promises, and
# saves little time.
_AUTOMATIC = ("sampled", "checkpoint")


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
        surface: "fitted" or "image": which of `Staggered`'s surfaces this model gets, if any.
        scheme: What a solver's `accuracy` has chosen, in words.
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
    surface: str | None = None
    scheme: str | None = None

    def __str__(self) -> str:
        surface = f", {self.surface} surface" if self.surface else ""
        scheme = f"scheme    {self.scheme}\n" if self.scheme else ""
        return (
            f"{scheme}grid      {' x '.join(map(str, self.shape))} cells, "
            f"{self.points_per_wavelength:.1f} points per wavelength{surface}\n"
            f"time      {self.steps} steps of {self.dt:.4g} s\n"
            f"storage   {self.storage}, one step in {self.sampling}\n"
            f"memory    {readable(self.memory)}, for {self.shots_at_once} shot(s) at once\n"
            f"duration  about {self.seconds:.2g} s"
        )


@dataclass(frozen=True)
class Strategy:
    """One way to compute a gradient.

    Attributes:
        storage: How the wavefield is kept.
        sampled: Whether the history may skip steps.
        shots_at_once: The shots that run side by side.
        room: The bytes that each shot's tape may take.
        memory: The most bytes that the gradient takes, or zero if that was not worked out.
        seconds: Its rough time, likewise.
        tight: Whether the shots' memory must be freed before the chain rule starts.
    """

    storage: str
    sampled: bool
    shots_at_once: int
    room: float
    memory: float = 0.0
    seconds: float = 0.0
    tight: bool = False

    def tape(self, shot: ShotRun, program: Program) -> Tape:
        """The tape for one shot, whose forward run has a program."""
        if self.storage == "checkpoint":
            return CheckpointTape(shot, program, self.room)
        if self.storage == "compressed":
            return SpillingTape(shot, program, CompressedStore())
        if self.storage == "disk":
            return SpillingTape(shot, program, FileStore())
        return Tape(shot, program)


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
        self._discrete = discrete
        self._costs = Costs(discrete, timeline, survey)
        self._budget = budget
        self._capacity = workers.capacity(discrete.cells)
        self._most_at_once = min(self._capacity.shots, len(survey))

    def shots_at_once(self, program: Program, *, keep: bool = False) -> int:
        """How many shots of one program fit at once. `keep` counts the traces of all shots."""
        shared = self._costs.model_memory(program)
        if keep:
            shared += self._costs.trace_memory()
        per_shot = self._costs.shot_memory(program)
        for at_once in range(self._most_at_once, 0, -1):
            if shared + at_once * per_shot <= self._allowed(shared, at_once):
                return at_once
        raise _too_large("A simulation of this survey", shared + per_shot, self._allowed(shared, 1))

    def choose(self, programs: Linearisation, wanted: str) -> Strategy:
        """The fastest way to a gradient that fits, for a solver's `storage` option."""
        storage = _candidates(wanted)[0]
        sampled = is_sampled(wanted)
        if storage in ("full", "sampled") and self._is_ample(programs):
            return Strategy(storage, sampled, self._most_at_once, room=math.inf)
        return self._fastest(programs, wanted, self._costs.workload(sampled))

    def report(self, programs: Linearisation, wanted: str) -> Plan:
        """The figures of what `choose` gives."""
        workload = self._costs.workload(is_sampled(wanted))
        strategy = self._fastest(programs, wanted, workload)
        largest = workload.largest
        return Plan(
            dt=self._discrete.dt,
            steps=len(largest.steps) // largest.timeline.stages,
            shape=self._discrete.grid.shape,
            points_per_wavelength=points_per_wavelength(self._discrete).found,
            storage=strategy.storage,
            sampling=largest.sampling.interval,
            shots_at_once=strategy.shots_at_once,
            memory=int(strategy.memory),
            seconds=strategy.seconds,
            surface=self._discrete.grid.surface_kind,
        )

    def _is_ample(self, programs: Linearisation) -> bool:
        """Whether any histories would fit, so that no shot needs to be looked at."""
        shared, per_shot = self._costs.gradient_memory(programs)
        shots = self._most_at_once * (per_shot + self._costs.history_bound(programs))
        allowed = self._allowed(shared, self._most_at_once)
        return shared + self._costs.scratch_memory() + shots < allowed

    def _allowed(self, shared: float, at_once: int) -> float:
        """The bytes for some shots at once, which on GPUs cannot use each other's devices."""
        return self._capacity.budget(self._budget, shared, at_once)

    def _fastest(self, programs: Linearisation, wanted: str, workload: Workload) -> Strategy:
        """Weigh each storage that may serve, with each number of shots at once."""
        storages = _candidates(wanted)
        strategies = []
        for storage in storages:
            for at_once in range(self._most_at_once, 0, -1):
                strategy = self._weigh(programs, storage, is_sampled(wanted), at_once, workload)
                strategies.append(strategy)

        shared, _ = self._costs.gradient_memory(programs)
        fitting = [s for s in strategies if s.memory <= self._allowed(shared, s.shots_at_once)]
        if not fitting:
            least = min(strategy.memory for strategy in strategies)
            hint = "" if "checkpoint" in storages else " Or use storage='auto' or 'checkpoint'."
            allowed = self._allowed(shared, 1)
            raise _too_large(f"A gradient with storage={wanted!r}", least, allowed, hint)
        best = min(fitting, key=lambda strategy: strategy.seconds)
        if best.storage == "disk":
            history = self._costs.history_per_cell(programs) * workload.largest.saved_cells.sum()
            check_disk(best.shots_at_once * history)
        return best

    def _weigh(
        self, programs: Linearisation, storage: str, sampled: bool, at_once: int, workload: Workload
    ) -> Strategy:
        """A strategy with its memory and its time, whether or not it fits."""
        costs = self._costs
        shared, per_shot = costs.gradient_memory(programs)
        allowed = self._allowed(shared, at_once)
        room = (allowed - shared) / at_once - per_shot
        tape = costs.tape(storage, programs, workload.largest, room)
        shots = at_once * (per_shot + tape.memory)

        # The chain rule needs its scratch after the shots, whose memory can go first.
        scratch = costs.scratch_memory()
        tight = shared + shots + scratch > allowed / 2
        memory = shared + max(shots, scratch) if tight else shared + shots + scratch / 2
        speedups = self._capacity.speedups(at_once)
        seconds = costs.seconds(storage, programs, workload, tape.forward_runs, speedups)
        return Strategy(storage, sampled, at_once, room, memory, seconds, tight)


def refuse_hopeless(system: System, shape: tuple[int, ...], dtype: np.dtype, budget: float) -> None:
    """Refuse a grid whose fields alone do not fit, before anything of its size is made."""
    least = least_memory(system, shape, dtype)
    if least > budget:
        raise _too_large(f"A grid of {' x '.join(map(str, shape))} cells", least, budget)


def _candidates(wanted: str) -> tuple[str, ...]:
    return _AUTOMATIC if wanted == "auto" else (wanted,)


def is_sampled(wanted: str) -> bool:
    """All but the two storages that promise an exact gradient. "auto" samples checkpoints too."""
    return wanted not in ("full", "checkpoint")


def _too_large(what: str, need: float, budget: float, hint: str = "") -> ResourceError:
    return ResourceError(
        f"{what} needs at least {readable(need)} of memory, but may use {readable(budget)}. Raise "
        f"memory= if the machine has more, or use a coarser grid or a smaller model.{hint}"
    )
