"""Run shots on one model. Each shot's traces go to a function, and no further.

That function is made for each shot from its index. It may run in another process, so it must hold
only what its shot needs, and return whatever it finds.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from numpy.typing import NDArray

from symfwi.backend.tuned.run import Worker
from symfwi.data.records import Gather
from symfwi.data.survey import Survey
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.parallel.workers import Workers
from symfwi.modeling.runs.gradient import Contribution, Gradient, Score, Total, differentiate
from symfwi.modeling.shots.born import Change, scatter
from symfwi.modeling.shots.extent import ShotExtent
from symfwi.modeling.shots.shot import ShotRun
from symfwi.modeling.storage.plan import Planner
from symfwi.modeling.storage.tapes import make_tape
from symfwi.modeling.timeline import Timeline

T = TypeVar("T")
ByShot = Callable[[int], T]


class SurveyRun:
    """Some shots of a checked survey on a medium, with the cores and bytes that they may use."""

    def __init__(
        self,
        discrete: DiscreteModel,
        survey: Survey,
        shots: Sequence[int],
        workers: Workers,
        budget: float,
    ) -> None:
        self.discrete, self.survey, self.shots, self._workers = discrete, survey, shots, workers
        self.timeline = Timeline(
            discrete.dt, survey.dt, survey.nt, len(discrete.discretisation.clock.times)
        )
        self.planner = Planner(discrete, self.timeline, survey[shots], budget, workers)

    def each(self, work: ByShot[Callable[[], T]]) -> Iterator[T]:
        """What each shot's function returns, called where shots run. Nothing is simulated."""
        return (work(index)() for index in self.shots)

    def forward(self, use: ByShot[Callable[[Gather], T]], *, keep: bool = False) -> Iterator[T]:
        """What each shot's function makes of its traces. `keep` says that traces are kept."""
        engine = self.discrete.engine
        with engine.lock:
            lanes = self.planner.lanes(engine.plain, keep=keep)
            (kernel,) = engine.kernels(forward=engine.plain)

        def job(index: int, worker: Worker) -> T:
            return use(index)(ShotRun(self._extent(index), worker).record(kernel))

        return self._workers.map(job, self.shots, lanes)

    def born(
        self, change: Change, use: ByShot[Callable[[Gather, Gather], T]], *, keep: bool = False
    ) -> Iterator[T]:
        """Like `forward`, with the first-order change of the traces as a second argument."""
        discrete, size = self.discrete, change.size(self.discrete.medium.model)
        with discrete.engine.lock:
            program = discrete.engine.tangent(change.parameters)
            lanes = self.planner.lanes(program, keep=keep)
            (kernel,) = discrete.engine.kernels(born=program)
            discrete.perturb(change.parameters, size)

        def job(index: int, worker: Worker) -> T:
            wavelets = None if change.wavelets is None else change.wavelets[index]
            return use(index)(*scatter(self._extent(index), worker, kernel, size, wavelets))

        return self._workers.map(job, self.shots, lanes)

    def gradient(
        self,
        compare: ByShot[Callable[[Gather], Score]],
        parameters: Collection[str],
        storage: str,
        *,
        wavelets: bool = False,
    ) -> tuple[float, Gradient, list[Any]]:
        """The sum of the shots' values, its gradient, and each shot's note."""
        with self.discrete.engine.lock:
            programs = self.discrete.gradient_programs(parameters)
            choice = self.planner.choose(programs, storage)
            kernels = self.discrete.engine.kernels(
                forward=programs.forward, adjoint=programs.adjoint
            )

        dual = self.discrete.engine.continuous is not None

        def job(index: int, worker: Worker) -> Contribution:
            shot = ShotRun(self._extent(index, sampled=choice.sampled), worker, dual=dual)
            tape = make_tape(choice.storage, shot, programs.forward, choice.room)
            return differentiate(
                shot, kernels, programs.sums, tape, compare(index), wavelets=wavelets
            )

        total = Total(self.discrete)
        if choice.tight:
            self._workers.release()
        for part in self._workers.map(job, self.shots, choice.lanes):
            total.add(part)
        if choice.tight:
            self._workers.release()
        return total.value, total.gradient(parameters), total.notes

    def backpropagate(
        self, traces: ByShot[Callable[[], Mapping[str, NDArray]]]
    ) -> list[list[NDArray]]:
        """The transpose of the map from wavelets to traces, indexed [shot][source]."""
        discrete = self.discrete
        with discrete.engine.lock:
            program = discrete.linearisation(discrete.medium.system.parameters).adjoint
            lanes = self.planner.lanes(program)
            (kernel,) = discrete.engine.kernels(adjoint=program)

        def job(index: int, worker: Worker) -> list[NDArray]:
            return ShotRun(self._extent(index), worker).wavelet_gradients(kernel, traces(index)())

        return list(self._workers.map(job, self.shots, lanes))

    def watched(self, index: int) -> ShotRun:
        """One shot on all of this process's cores, with its fields in every cell."""
        extent = ShotExtent(self.discrete, self.timeline, self.survey[index], everywhere=True)
        return ShotRun(extent, Worker(self._workers.buffers(), self._workers.cores))

    def _extent(self, index: int, *, sampled: bool = False) -> ShotExtent:
        return ShotExtent(self.discrete, self.timeline, self.survey[index], sampled=sampled)
