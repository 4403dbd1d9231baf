"""Full-waveform inversion, stage by stage."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from symfwi.data.arrays import is_count
from symfwi.data.model import Model
from symfwi.data.mute import Mute
from symfwi.data.records import Observed
from symfwi.data.survey import Survey
from symfwi.errors import OptionError
from symfwi.inversion.driver.loop import advance, first_state
from symfwi.inversion.driver.progress import Progress
from symfwi.inversion.optimizers.protocol import Optimizer
from symfwi.inversion.priors import Prior
from symfwi.inversion.problem.bands import Corners
from symfwi.inversion.problem.bounds import Bounds, Mask
from symfwi.inversion.problem.options import Holdout, Options, with_described_options
from symfwi.inversion.problem.settle import settled_stages
from symfwi.inversion.problem.stages import Settings, Stage
from symfwi.inversion.problem.task import Task
from symfwi.inversion.problem.wavelets import Wavelets
from symfwi.inversion.problem.weights import Weights
from symfwi.inversion.restart.fingerprint import Fingerprint
from symfwi.inversion.restart.folder import StateFile, began_in_first_release, locked
from symfwi.inversion.result import Interrupted, Result
from symfwi.modeling.parallel import ranks
from symfwi.modeling.parallel.blas import one_blas_thread
from symfwi.modeling.shots.misfit import Misfit, least_squares
from symfwi.modeling.solver import Solver


@with_described_options
def invert(
    solver: Solver,
    model: Model,
    survey: Survey,
    observed: Observed,
    *,
    parameters: Iterable[str] | None = None,
    bands: Sequence[Corners] | None = None,
    stages: Sequence[Stage] | None = None,
    iterations: int = 15,
    optimizer: Optimizer | str = "lbfgs",
    bounds: Bounds | None = None,
    mask: Mask | None = None,
    misfit: Misfit | str = least_squares,
    weights: Weights = None,
    mutes: Sequence[Mute] | Mute = (),
    wavelets: Wavelets | str = "known",
    priors: Sequence[Prior] | Prior = (),
    smoothing: float | Sequence[float] = 0.0,
    preconditioner: str = "curvature",
    coarsen: bool = True,
    batches: str = "auto",
    widen: bool = False,
    coupling: bool = False,
    holdout: Holdout = None,
    patience: int | None = None,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool = True,
    executor: Any = None,
) -> Result:
    """Improve a model until its traces match the observed ones.

    A trial model that is unphysical or unstable shortens the step. A stage ends early once no step
    lowers its misfit. Observed traces that are all zero are dead, and do not count.

    Args:
        solver: The system and its discretisation.
        model: The starting model.
        survey: The shots.
        observed: The traces to match, laid out as `solver.simulate` returns them.

    Returns:
        A `Result`, with the `model` and the `history`.

    Example:
        >>> result = fw.invert(solver, model, survey, observed, bands=[12, None], iterations=5)
        >>> before = solver.misfit(model, survey, observed)
        >>> solver.misfit(result.model, survey, observed) < before / 10
        True
    """
    options = Options.among(locals())
    if executor is not None:
        solver = solver.replace(executor=executor)
    inversion = Inversion.checked(solver, model, survey, observed, options)
    return inversion.run(output=output, callback=callback, progress=progress)


@dataclass(frozen=True)
class Inversion:
    """All that decides an inversion's result."""

    task: Task
    stages: list[Settings]
    patience: int | None

    @staticmethod
    def checked(
        solver: Solver, model: Model, survey: Survey, observed: Observed, options: Options
    ) -> Inversion:
        """An inversion in which no stage will refuse its options."""
        task = Task(solver, model, survey, observed, options)
        stages = settled_stages(options, solver.system, survey)
        for stage in stages:
            task.check(stage)
        patience = options.patience
        if patience is not None and not (is_count(patience) and task.held_out):
            raise OptionError(f"patience={patience!r} must be a count of iterations, with holdout.")
        return Inversion(task, stages, patience)

    def run(
        self,
        *,
        output: str | os.PathLike[str] | None,
        callback: Callable[[Result], object] | None,
        progress: bool,
    ) -> Result:
        """Run or continue the inversion. The arguments are those of `invert`."""
        if callback is not None and not callable(callback):
            raise OptionError(f"callback={callback!r} must be a function of the result so far.")
        # A rank that ended early would leave the others waiting.
        lengths = [stage.iterations for stage in self.stages]
        ranks.check_alike({"iterations=": lengths, "patience=": self.patience})
        with ExitStack() as stack:
            stack.enter_context(one_blas_thread())
            state = first_state(self.task)
            state_file = None
            if output is not None:
                folder = stack.enter_context(locked(output))
                state_file = self._state_file(folder)
                state = state_file.load() or state
            display = Progress(self.stages, shown=progress and ranks.is_first())
            stack.enter_context(closing(display))
            try:
                for iterated in advance(self.task, self.stages, state, self.patience):
                    if state_file is not None:
                        state_file.save(state)
                    if iterated:
                        display.show(state.result.history)
                        if callback is not None:
                            callback(state.result)
            except StopIteration:
                pass
            except KeyboardInterrupt:
                raise Interrupted(state.result) from None
        return state.result

    def _state_file(self, folder: Path) -> StateFile:
        """The state in a folder. A run of the first release keeps its scheme and its methods."""
        task = self.task
        early = began_in_first_release(folder)
        task.first_release = early
        scheme: Any = task.solver.space
        if early and scheme.first_defaults:
            task.solver = task.solver.replace(space=replace(scheme, **scheme.first_defaults))
        return StateFile(folder, Fingerprint(task, self.stages, self.patience, first_release=early))
