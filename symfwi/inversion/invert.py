"""Full-waveform inversion, stage by stage."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from symfwi.data.arrays import is_count
from symfwi.data.model import Model
from symfwi.data.records import Observed
from symfwi.data.survey import Survey
from symfwi.errors import OptionError
from symfwi.inversion.loop import advance, first_state
from symfwi.inversion.optimizers.base import Optimizer
from symfwi.inversion.problem.bands import Corners
from symfwi.inversion.problem.stages import Settings, Stage, settle
from symfwi.inversion.problem.task import Holdout, Task
from symfwi.inversion.problem.unknowns import Bounds, Mask
from symfwi.inversion.problem.wavelets import Wavelets
from symfwi.inversion.problem.weights import Mute, Weights
from symfwi.inversion.progress import Progress
from symfwi.inversion.regularisation.priors import Prior
from symfwi.inversion.restart.fingerprint import fingerprint
from symfwi.inversion.restart.folder import Checkpoint, locked
from symfwi.inversion.result import Interrupted, Result
from symfwi.modeling.options import chosen_parameters
from symfwi.modeling.parallel import ranks
from symfwi.modeling.shots.misfit import Misfit, least_squares
from symfwi.modeling.solver import Solver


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
        parameters: The parameters to change; all by default.
        bands: Short for stages that differ in their band alone: low-pass corners in Hz, pairs of
            (low, high) corners, or None for the unfiltered data.
        stages: The stages, taken in turn. The options here serve where a stage states none.
        iterations: The number of steps in each stage.
        optimizer: "lbfgs", "cg", "steepest", "gauss-newton", "adam", "sgd", or one of `optimizers`.
        bounds: `(low, high)` by parameter, or by a ratio like "vp/vs": numbers, arrays or None.
        mask: True where the model may change: one array, or one for each parameter.
        misfit: One of `misfits` or its name, or a function as in `Solver.gradient`.
        weights: Factors on the misfit by component, each a number or an array by trace or by
            sample; a list of those for each shot; or "energy".
        mutes: Lines in time and offset, beyond which samples do not count.
        wavelets: "known", "estimate", "invert", or a `Wavelets`.
        priors: Penalties on the model, such as those in `priors`.
        smoothing: The standard deviation of a Gaussian on each step, in metres, or one by axis.
        preconditioner: "curvature", "illumination" or "uniform".
        coarsen: Whether low bands may run on coarser grids.
        holdout: Shots to validate on and not to invert: a share, a number, or their indices.
        patience: End a stage after this many iterations without a lower validation misfit, and
            keep the model that had the lowest.
        seed: Chooses the held-out shots, and shuffles the batches.
        output: A folder in which every iteration is saved, and from which the same call continues.
        callback: Called with the result so far after each iteration. It may raise StopIteration.
        progress: Whether to show progress and the time remaining, on standard error.
        executor: A `distributed.Client` to run the shots on, in place of the solver's own.
    """
    task = Task(
        solver if executor is None else solver.replace(executor=executor),
        model,
        survey,
        observed,
        bounds=bounds,
        mask=mask,
        weights=weights,
        mutes=mutes,
        preconditioner=preconditioner,
        holdout=holdout,
        seed=seed,
    )
    defaults = Stage(
        parameters=chosen_parameters(solver.system, parameters),
        misfit=misfit,
        iterations=iterations,
        optimizer=optimizer,
        wavelets=wavelets,
        priors=priors,
        smoothing=smoothing,
        coarsen=coarsen,
    )
    inversion = Inversion.checked(task, listed_stages(bands, stages), defaults, patience)
    return inversion.run(output=output, callback=callback, progress=progress)


@dataclass(frozen=True)
class Inversion:
    """All that decides an inversion's result."""

    task: Task
    stages: list[Settings]
    patience: int | None

    @staticmethod
    def checked(
        task: Task, stages: list[Stage], defaults: Stage, patience: int | None
    ) -> Inversion:
        """An inversion in which no stage will refuse its options."""
        settings = [settle(stage, defaults, task.solver, task.survey) for stage in stages]
        for stage in settings:
            task.check(stage)
        if patience is not None and not (is_count(patience) and task.held_out):
            raise OptionError(f"patience={patience!r} must be a count of iterations, with holdout.")
        return Inversion(task, settings, patience)

    def run(
        self,
        *,
        output: str | os.PathLike[str] | None,
        callback: Callable[[Result], object] | None,
        progress: bool,
    ) -> Result:
        if callback is not None and not callable(callback):
            raise OptionError(f"callback={callback!r} must be a function of the result so far.")
        # A rank that ended early would leave the others waiting.
        lengths = [stage.iterations for stage in self.stages]
        ranks.check_alike({"iterations=": lengths, "patience=": self.patience})
        with ExitStack() as stack:
            state, checkpoint = first_state(self.task), None
            if output is not None:
                folder = stack.enter_context(locked(output))
                checkpoint = Checkpoint(folder, fingerprint(self.task, self.stages, self.patience))
                state = checkpoint.load() or state
            display = stack.enter_context(
                closing(Progress(self.stages, shown=progress and ranks.is_first()))
            )
            try:
                for iterated in advance(self.task, self.stages, state, self.patience):
                    if checkpoint is not None:
                        checkpoint.save(state)
                    if iterated:
                        display.show(state.result.history)
                        if callback is not None:
                            callback(state.result)
            except StopIteration:
                pass
            except KeyboardInterrupt:
                raise Interrupted(state.result) from None
        return state.result


def listed_stages(bands: Any, stages: Any) -> list[Stage]:
    """The stages that one of the two options states."""
    if stages is None:
        stages = [Stage(band) for band in (bands if np.iterable(bands) else [bands])]
    elif bands is not None:
        raise OptionError("Give bands or stages, not both. A Stage has a band of its own.")
    listed = list(stages) if np.iterable(stages) else [stages]
    if not listed:
        raise OptionError("bands or stages is empty. List at least one, or leave it out.")
    return listed
