"""Run all shots of a survey on one model. Each shot's traces go to a function, and no further."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TypeVar

from numpy.typing import NDArray

from symfwi.data.records import Gather
from symfwi.data.survey import Survey
from symfwi.modeling.born import Change, scatter
from symfwi.modeling.course import Course
from symfwi.modeling.gradient import Contribution, Gradient, Total, differentiate
from symfwi.modeling.medium import Medium
from symfwi.modeling.plan import Planner
from symfwi.modeling.shot import ShotRun, Worker
from symfwi.modeling.storage import make_tape
from symfwi.modeling.timeline import Timeline
from symfwi.modeling.workers import Workers

T = TypeVar("T")


class SurveyRun:
    """A checked survey on a medium, with the cores and the bytes that it may use."""

    def __init__(self, medium: Medium, survey: Survey, workers: Workers, budget: float) -> None:
        self.medium, self.survey, self._workers = medium, survey, workers
        self.timeline = Timeline(medium.dt, survey.dt, survey.nt)
        self.planner = Planner(medium, self.timeline, survey, budget, workers.cores)

    def forward(self, use: Callable[[int, Gather], T], *, keep: bool = False) -> Iterator[T]:
        """What `use` makes of each shot's index and traces. `keep` says that traces are kept."""
        engine = self.medium.engine
        lanes = self.planner.lanes(engine.plain, keep=keep)
        (kernel,) = engine.kernels(forward=engine.plain)

        def job(index: int, worker: Worker) -> T:
            return use(index, ShotRun(self._course(index), worker).record(kernel))

        return self._workers.map(job, len(self.survey), lanes)

    def born(
        self, change: Change, use: Callable[[int, Gather, Gather], T], *, keep: bool = False
    ) -> Iterator[T]:
        """Like `forward`, with the first-order change of the traces as a third argument."""
        medium, size = self.medium, change.size(self.medium.material.model)
        program = medium.engine.tangent(change.parameters)
        lanes = self.planner.lanes(program, keep=keep)
        (kernel,) = medium.engine.kernels(born=program)
        medium.perturb({name: array / size for name, array in change.parameters.items()})

        def job(index: int, worker: Worker) -> T:
            wavelets = None if change.wavelets is None else change.wavelets[index]
            return use(index, *scatter(self._course(index), worker, kernel, size, wavelets))

        return self._workers.map(job, len(self.survey), lanes)

    def gradient(
        self,
        compare: Callable[[int, Gather], tuple[float, Gather]],
        parameters: Collection[str],
        storage: str,
        *,
        wavelets: bool = False,
    ) -> tuple[float, Gradient]:
        """The sum of the shots' values and its gradient, from their derivatives by the traces."""
        programs = self.medium.linearisation(parameters)
        choice = self.planner.choose(programs, storage)
        kernels = self.medium.engine.kernels(forward=programs.forward, adjoint=programs.adjoint)

        def job(index: int, worker: Worker) -> Contribution:
            shot = ShotRun(self._course(index, sampled=choice.sampled), worker)
            return differentiate(
                shot,
                kernels,
                programs.coefficients,
                make_tape(choice.storage, shot, programs.forward, choice.room),
                lambda traces: compare(index, traces),
                wavelets=wavelets,
            )

        total = Total(self.medium)
        if choice.tight:
            self._workers.release()
        for part in self._workers.map(job, len(self.survey), choice.lanes):
            total.add(part)
        if choice.tight:
            self._workers.release()
        return total.value, total.gradient(parameters)

    def backpropagate(self, traces: Callable[[int], Mapping[str, NDArray]]) -> list[list[NDArray]]:
        """The transpose of the map from wavelets to traces, indexed [shot][source]."""
        program = self.medium.linearisation(self.medium.material.system.parameters).adjoint
        lanes = self.planner.lanes(program)
        (kernel,) = self.medium.engine.kernels(adjoint=program)

        def job(index: int, worker: Worker) -> list[NDArray]:
            return ShotRun(self._course(index), worker).wavelet_gradients(kernel, traces(index))

        return list(self._workers.map(job, len(self.survey), lanes))

    def watched(self, index: int) -> ShotRun:
        """One shot on all cores, with its fields in every cell."""
        course = Course(self.medium, self.timeline, self.survey[index], everywhere=True)
        return ShotRun(course, Worker(threads=self._workers.cores))

    def _course(self, index: int, *, sampled: bool = False) -> Course:
        return Course(self.medium, self.timeline, self.survey[index], sampled=sampled)
