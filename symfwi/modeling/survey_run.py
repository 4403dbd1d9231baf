"""Run shots on one model. Each shot's traces go to a function, and no further.

That function is made for each shot from its index. It may run in another process, so it must hold
only what its shot needs, and return whatever it finds.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from numpy.typing import NDArray

from symfwi.backend.run import Worker
from symfwi.data.records import Gather
from symfwi.data.survey import Survey
from symfwi.modeling.born import Change, scatter
from symfwi.modeling.course import Course
from symfwi.modeling.gradient import Contribution, Gradient, Score, Total, differentiate
from symfwi.modeling.medium import Medium
from symfwi.modeling.plan import Planner
from symfwi.modeling.shot import ShotRun
from symfwi.modeling.storage import make_tape
from symfwi.modeling.timeline import Timeline
from symfwi.modeling.workers import Workers

T = TypeVar("T")
ByShot = Callable[[int], T]


class SurveyRun:
    """Some shots of a checked survey on a medium, with the cores and bytes that they may use."""

    def __init__(
        self, medium: Medium, survey: Survey, shots: Sequence[int], workers: Workers, budget: float
    ) -> None:
        self.medium, self.survey, self.shots, self._workers = medium, survey, shots, workers
        self.timeline = Timeline(medium.dt, survey.dt, survey.nt, len(medium.scheme.clock.times))
        self.planner = Planner(medium, self.timeline, survey[shots], budget, workers)

    def each(self, work: ByShot[Callable[[], T]]) -> Iterator[T]:
        """What each shot's function returns, called where shots run. Nothing is simulated."""
        return (work(index)() for index in self.shots)

    def forward(self, use: ByShot[Callable[[Gather], T]], *, keep: bool = False) -> Iterator[T]:
        """What each shot's function makes of its traces. `keep` says that traces are kept."""
        engine = self.medium.engine
        with engine.lock:
            lanes = self.planner.lanes(engine.plain, keep=keep)
            (kernel,) = engine.kernels(forward=engine.plain)

        def job(index: int, worker: Worker) -> T:
            return use(index)(ShotRun(self._course(index), worker).record(kernel))

        return self._workers.map(job, self.shots, lanes)

    def born(
        self, change: Change, use: ByShot[Callable[[Gather, Gather], T]], *, keep: bool = False
    ) -> Iterator[T]:
        """Like `forward`, with the first-order change of the traces as a second argument."""
        medium, size = self.medium, change.size(self.medium.material.model)
        with medium.engine.lock:
            program = medium.engine.tangent(change.parameters)
            lanes = self.planner.lanes(program, keep=keep)
            (kernel,) = medium.engine.kernels(born=program)
            medium.perturb(change.parameters, size)

        def job(index: int, worker: Worker) -> T:
            wavelets = None if change.wavelets is None else change.wavelets[index]
            return use(index)(*scatter(self._course(index), worker, kernel, size, wavelets))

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
        with self.medium.engine.lock:
            programs = self.medium.gradient_programs(parameters)
            choice = self.planner.choose(programs, storage)
            kernels = self.medium.engine.kernels(forward=programs.forward, adjoint=programs.adjoint)

        dual = self.medium.engine.correlation is not None

        def job(index: int, worker: Worker) -> Contribution:
            shot = ShotRun(self._course(index, sampled=choice.sampled), worker, dual=dual)
            tape = make_tape(choice.storage, shot, programs.forward, choice.room)
            return differentiate(
                shot, kernels, programs.sums, tape, compare(index), wavelets=wavelets
            )

        total = Total(self.medium)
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
        medium = self.medium
        with medium.engine.lock:
            program = medium.linearisation(medium.material.system.parameters).adjoint
            lanes = self.planner.lanes(program)
            (kernel,) = medium.engine.kernels(adjoint=program)

        def job(index: int, worker: Worker) -> list[NDArray]:
            return ShotRun(self._course(index), worker).wavelet_gradients(kernel, traces(index)())

        return list(self._workers.map(job, self.shots, lanes))

    def watched(self, index: int) -> ShotRun:
        """One shot on all of this process's cores, with its fields in every cell."""
        course = Course(self.medium, self.timeline, self.survey[index], everywhere=True)
        return ShotRun(course, Worker(self._workers.buffers(), self._workers.cores))

    def _course(self, index: int, *, sampled: bool = False) -> Course:
        return Course(self.medium, self.timeline, self.survey[index], sampled=sampled)
