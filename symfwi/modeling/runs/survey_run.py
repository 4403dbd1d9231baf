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
from symfwi.modeling.acquisition.tangent import parted
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.parallel.workers import Workers
from symfwi.modeling.runs.gradient import Gradient, GradientSum, Score, ShotGradient, shot_gradient
from symfwi.modeling.shots.born import Change
from symfwi.modeling.shots.extent import ShotExtent
from symfwi.modeling.shots.shot import ShotRun
from symfwi.modeling.storage.plan import Planner
from symfwi.modeling.time.timeline import Timeline

T = TypeVar("T")
ByShot = Callable[[int], T]


class SurveyRun:
    """Some shots of a checked survey, ready to run.

    Args:
        discrete: The model on the grid.
        survey: The whole survey.
        shots: The indices of the shots to run.
        workers: The threads that they may use.
        budget: The bytes that they may take.
    """

    def __init__(
        self,
        discrete: DiscreteModel,
        survey: Survey,
        shots: Sequence[int],
        workers: Workers,
        budget: float,
    ) -> None:
        self.discrete = discrete
        self.survey = survey
        self.shots = shots
        stages = len(discrete.discretisation.clock.times)
        self.timeline = Timeline(
            discrete.dt, survey.dt, survey.nt, stages, warped=discrete.engine.warped
        )
        self.planner = Planner(discrete, self.timeline, survey[shots], budget, workers)
        self._engine = discrete.engine
        self._workers = workers

    def forward(self, use: ByShot[Callable[[Gather], T]], *, keep: bool = False) -> Iterator[T]:
        """What each shot's function makes of its traces. `keep` says that traces are kept."""
        engine = self._engine
        with engine.lock:
            at_once = self.planner.shots_at_once(engine.plain, keep=keep)
            (kernel,) = engine.kernels(self.discrete.layout, forward=engine.plain)

        def run_shot(index: int, worker: Worker) -> T:
            use_traces = use(index)
            return use_traces(ShotRun(self._extent(index), worker).record(kernel))

        return self._workers.map(run_shot, self.shots, at_once)

    def born(
        self, change: Change, use: ByShot[Callable[[Gather, Gather], T]], *, keep: bool = False
    ) -> Iterator[T]:
        """Like `forward`, with the first-order change of the traces as a second argument."""
        engine = self._engine
        size = change.size(self.discrete.model)
        with engine.lock:
            program = engine.tangent(change.parameters)
            at_once = self.planner.shots_at_once(program, keep=keep)
            (kernel,) = engine.kernels(self.discrete.layout, born=program)
            self.discrete.perturb(change.parameters, size)

        def run_shot(index: int, worker: Worker) -> T:
            use_traces = use(index)
            shot = ShotRun(self._extent(index), worker).with_changes(size, change.of_shot(index))
            return use_traces(*parted(shot.record(kernel)))

        return self._workers.map(run_shot, self.shots, at_once)

    def gradient(
        self,
        compare: ByShot[Callable[[Gather], Score]],
        parameters: Collection[str],
        storage: str,
        *,
        wavelets: bool = False,
        change: Change | None = None,
    ) -> tuple[float, Gradient, list[Any]]:
        """The sum of the shots' values, its gradient, and each shot's note.

        With a `change`, the traces are `joined` with theirs, as `hessian.py` needs them.
        """
        counts = [len(self.shots)]
        options: dict[str, Any] = {"wavelets": wavelets, "change": change}
        return self.gradients(counts, compare, parameters, storage, **options)[0]

    def gradients(
        self,
        counts: Sequence[int],
        compare: ByShot[Callable[[Gather], Score]],
        parameters: Collection[str],
        storage: str,
        *,
        wavelets: bool = False,
        change: Change | None = None,
    ) -> list[tuple[float, Gradient, list[Any]]]:
        """`gradient` for groups of `counts` successive shots, which run side by side."""
        engine = self._engine
        with engine.lock:
            if change is None:
                programs = self.discrete.gradient_programs(parameters)
            else:
                programs = engine.second_order(parameters, change.parameters)
                size = change.size(self.discrete.model)
                self.discrete.perturb(change.parameters, size)
            strategy = self.planner.choose(programs, storage)
            kernels = engine.kernels(
                self.discrete.layout, forward=programs.forward, adjoint=programs.adjoint
            )

        def run_shot(index: int, worker: Worker) -> ShotGradient:
            extent = self._extent(index, sampled=strategy.sampled)
            shot = ShotRun(extent, worker, dual=engine.continuous is not None)
            if change is not None:
                shot.with_changes(size, change.of_shot(index))
            tape = strategy.tape(shot, programs.forward)
            return shot_gradient(
                shot, kernels, programs.sums, tape, compare(index), wavelets=wavelets
            )

        totals = [GradientSum(self.discrete) for _ in counts]
        by_shot = [total for total, count in zip(totals, counts) for _ in range(count)]
        # If memory is tight, the shots need that of earlier calls, and the chain rule the shots'.
        if strategy.tight:
            self._workers.release()
        results = self._workers.map(run_shot, self.shots, strategy.shots_at_once)
        for result, total in zip(results, by_shot):
            total.add(result)
        if strategy.tight:
            self._workers.release()
        return [(total.value, total.gradient(parameters), total.notes) for total in totals]

    def backpropagate(
        self, traces: ByShot[Callable[[], Mapping[str, NDArray]]]
    ) -> list[list[NDArray]]:
        """The transpose of the map from wavelets to traces, indexed [shot][source]."""
        discrete = self.discrete
        with self._engine.lock:
            program = discrete.linearisation(discrete.system.parameters).adjoint
            at_once = self.planner.shots_at_once(program)
            (kernel,) = self._engine.kernels(self.discrete.layout, adjoint=program)

        def run_shot(index: int, worker: Worker) -> list[NDArray]:
            shot = ShotRun(self._extent(index), worker)
            read_traces = traces(index)
            return shot.wavelet_gradients(kernel, read_traces())

        return list(self._workers.map(run_shot, self.shots, at_once))

    def each(self, work: ByShot[Callable[[], T]]) -> Iterator[T]:
        """What each shot's function returns, called where shots run. Nothing is simulated."""
        return (work(index)() for index in self.shots)

    def watched(self, index: int) -> ShotRun:
        """One shot on all of this process's cores, with its fields in every cell."""
        extent = ShotExtent(self.discrete, self.timeline, self.survey[index], everywhere=True)
        return ShotRun(extent, Worker(self._workers.buffers(), self._workers.cores))

    def _extent(self, index: int, *, sampled: bool = False) -> ShotExtent:
        return ShotExtent(self.discrete, self.timeline, self.survey[index], sampled=sampled)
