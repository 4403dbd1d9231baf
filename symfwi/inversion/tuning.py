"""A random search for a stochastic optimiser's learning rate and batch size."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from symfwi.data.arrays import is_count, is_positive
from symfwi.errors import InstabilityError, ModelError, OptionError
from symfwi.inversion.minimizable import Objective
from symfwi.inversion.optimizers import SGD, Adam
from symfwi.inversion.optimizers.base import Search
from symfwi.inversion.scaling import Preconditioner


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
    """
    base = (
        {"adam": Adam(), "sgd": SGD()}.get(optimizer) if isinstance(optimizer, str) else optimizer
    )
    if not isinstance(base, Adam | SGD):
        raise OptionError(f"optimizer={optimizer!r} has nothing to tune. Choose 'adam' or 'sgd'.")
    if not isinstance(objective, Objective) or not objective._stage.task.held_out:
        raise OptionError(
            "tune rates its trials on held-out shots. Give it Objective(holdout=...)."
        )
    stage, start = objective._stage, objective._first
    shots = max(len(stage.shots) // 2, 8) if shots is None else shots
    rates = learning_rates or (base.learning_rate / 10, base.learning_rate * 10)
    if not (is_count(trials) and is_count(shots)):
        raise OptionError(
            f"trials={trials!r} and shots={shots!r} must be whole numbers, 1 or more."
        )
    ranges = (("learning_rates", rates, is_positive), ("batch_sizes", batch_sizes, is_count))
    for label, pair, valid in ranges:
        if np.shape(pair) != (2,) or not all(map(valid, pair)) or pair[0] > pair[1]:
            raise OptionError(f"{label}={pair!r} must be (lowest, highest), both positive.")

    spent, first = stage.effort.shots, stage.validation(start).value or 1.0
    scaling = Preconditioner(stage, objective._scale if base._scaled else np.ones(1))
    random, found = np.random.default_rng([stage.task.seed, 2]), []
    for _ in range(trials):
        rate = float(np.exp(random.uniform(*np.log(rates))))
        size = min(int(random.integers(*batch_sizes, endpoint=True)), shots, len(stage.shots))
        candidate = replace(base, learning_rate=rate, batch_size=size, shots=shots)
        # Every trial sees the shots in the same order.
        search = Search(stage, scaling, {}, np.random.default_rng([stage.task.seed, 1]))
        try:
            score = stage.validation(candidate._step(search, start)).value / first
        except (ModelError, InstabilityError):
            score = np.inf
        found.append(Trial(rate, size, score))
    best = min(found, key=lambda trial: trial.validation)
    chosen = replace(base, learning_rate=best.learning_rate, batch_size=best.batch_size)
    return Tuning(chosen, tuple(found), stage.effort.shots - spent)
