"""A random search for a stochastic optimiser's learning rate and batch size."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from symfwi.data.arrays import is_count, is_positive
from symfwi.errors import InstabilityError, ModelError, OptionError
from symfwi.inversion.minimizable import Objective
from symfwi.inversion.objective.scaling import Preconditioner, scale_for
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.inversion.optimizers.protocol import Search
from symfwi.inversion.optimizers.stochastic import SGD, Adam


@dataclass(frozen=True)
class Trial:
    """A learning rate and a batch size, and the validation misfit that they left of the start's."""

    learning_rate: float
    batch_size: int
    validation: float


@dataclass(frozen=True)
class Tuning:
    """The best optimiser, all trials in their order, and their work in shot gradients."""

    best: Adam | SGD
    trials: tuple[Trial, ...]
    shots: float


def tune(
    objective: Objective,
    optimizer: Adam | SGD | str = "adam",
    *,
    trials: int = 20,
    shots: int | None = None,
    learning_rates: tuple[float, float] | None = None,
    batch_sizes: tuple[int, int] = (1, 10),
) -> Tuning:
    """Run short inversions with random options, and rate each on the held-out shots.

    Args:
        objective: The problem, with `holdout=`. Its seed is the search's too.
        optimizer: "adam", "sgd", or one of them with its other options.
        trials: The number of inversions.
        shots: The shot gradients in each; by default half of the training shots, or 8 if more.
        learning_rates: The range, sampled evenly in its logarithm. The default reaches a factor of
            10 to both sides of the optimiser's rate.
        batch_sizes: The range, with both ends.

    Returns:
        The search: its `best` is an optimiser for `invert`, and its `trials` have each one's
        `learning_rate`, `batch_size` and `validation`.

    Example:
        >>> objective = fw.Objective(solver, model, survey, observed, holdout=1)
        >>> fw.tune(objective, "adam", trials=3, batch_sizes=(1, 2)).best
        Adam(learning_rate=...)
    """
    if not isinstance(objective, Objective):
        raise OptionError("tune needs an Objective, made with holdout=.")
    return search(objective._stage, optimizer, trials, shots, learning_rates, batch_sizes)


def search(
    stage: StageObjective,
    optimizer: object,
    trials: int,
    shots: int | None = None,
    learning_rates: Sequence[float] | None = None,
    batch_sizes: Sequence[int] = (1, 10),
) -> Tuning:
    """`tune` on a stage."""
    named = {"adam": Adam(), "sgd": SGD()}
    base = named.get(optimizer) if isinstance(optimizer, str) else optimizer
    if not isinstance(base, Adam | SGD):
        raise OptionError(f"optimizer={optimizer!r} has nothing to tune. Choose 'adam' or 'sgd'.")
    if not stage.task.held_out:
        raise OptionError(
            "The trials are rated on held-out shots, but there are none. Set holdout."
        )
    shots = max(len(stage.shots) // 2, 8) if shots is None else shots
    rates = learning_rates or (base.learning_rate / 10, base.learning_rate * 10)
    if not (is_count(trials) and is_count(shots)):
        raise OptionError(
            f"trials={trials!r} and shots={shots!r} must be whole numbers, 1 or more."
        )
    _check_range("learning_rates", rates, is_positive)
    _check_range("batch_sizes", batch_sizes, is_count)

    start = stage.begin(gradient=base.needs_curvature)
    preconditioner = Preconditioner(stage, scale_for(base, stage, start))
    work_before = stage.effort.shots
    first_validation = stage.validation(start).value or 1.0
    random = np.random.default_rng([stage.task.seed, 2])
    tried = []
    for _ in range(trials):
        rate = float(np.exp(random.uniform(*np.log(rates))))
        drawn_size = int(random.integers(batch_sizes[0], batch_sizes[1] + 1))
        size = min(drawn_size, shots, len(stage.shots))
        candidate = replace(base, learning_rate=rate, batch_size=size, shots=shots)
        # Every trial sees the shots in the same order.
        shuffler = np.random.default_rng([stage.task.seed, 1])
        try:
            end = candidate.step(Search(stage, preconditioner, {}, shuffler), start)
            validation = stage.validation(end).value / first_validation
        except (ModelError, InstabilityError):
            validation = np.inf
        tried.append(Trial(rate, size, validation))
    best = min(tried, key=lambda trial: trial.validation)
    chosen = replace(base, learning_rate=best.learning_rate, batch_size=best.batch_size)
    return Tuning(chosen, tuple(tried), stage.effort.shots - work_before)


def _check_range(option: str, pair: Sequence[float], is_valid: Callable[[float], bool]) -> None:
    if np.shape(pair) != (2,) or not all(map(is_valid, pair)) or pair[0] > pair[1]:
        raise OptionError(f"{option}={pair!r} must be (lowest, highest), both positive.")
