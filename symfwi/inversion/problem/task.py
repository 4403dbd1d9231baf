"""What stays the same through all stages of an inversion, checked once."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import is_count, is_positive
from symfwi.data.model import Model
from symfwi.data.records import Observed
from symfwi.data.survey import Survey
from symfwi.errors import OptionError, check_choice
from symfwi.inversion.priors import Prior, with_fixed_weight
from symfwi.inversion.problem.batches import Batches, batches_for
from symfwi.inversion.problem.inventory import take_inventory
from symfwi.inversion.problem.options import Options
from symfwi.inversion.problem.stages import Settings
from symfwi.inversion.problem.unknowns import Unknowns
from symfwi.inversion.problem.wavelets import Wavelets
from symfwi.inversion.problem.weights import Weighting
from symfwi.modeling.discretise import pinned
from symfwi.modeling.prepare import prepare
from symfwi.modeling.solver import Solver, check_solver
from symfwi.symbolic.energy import energy_weights

PRECONDITIONERS = ("curvature", "illumination", "uniform")


class Task:
    """The data with their weights, the start with its limits, and the split of the shots.

    Attributes:
        first_release: Whether the run began under the first release, and keeps that one's methods.
    """

    first_release = False

    def __init__(
        self, solver: Solver, start: Model, survey: Survey, observed: Observed, options: Options
    ) -> None:
        check_solver(solver)
        check_choice("preconditioner", options.preconditioner, PRECONDITIONERS)
        if not is_count(options.seed, 0):
            raise OptionError(f"seed={options.seed!r} must be a whole number, 0 or more.")
        if solver.accuracy is not None:
            # One scheme serves all stages, and a restart.
            solver = pinned(solver, start, survey, lasting=True)
        run = prepare(solver, start, survey, observed)
        self.solver = solver
        self.start = start
        self.survey = survey
        self.observed = observed
        self.bounds = options.bounds
        self.mask = options.mask
        self.preconditioner = options.preconditioner
        self.seed = options.seed
        self.inventory = take_inventory(run, observed)
        weights = options.weights
        if isinstance(weights, str) and weights == "energy":
            weights = energy_weights(run.discrete.medium, survey)
        self.weighting = Weighting(survey, weights, options.mutes, self.inventory.live)
        self.held_out = held_out_shots(options.holdout, len(survey), self.seed)
        self.training = [index for index in range(len(survey)) if index not in self.held_out]

    def unknowns(self, settings: Settings, model: Model, survey: Survey) -> Unknowns:
        """What a stage may change of a model and of a survey's wavelets."""
        wavelets = settings.wavelets
        return Unknowns(
            self.solver.system,
            model,
            settings.parameters,
            self.bounds,
            self.mask,
            survey=survey if wavelets.method == "invert" else None,
            shared=wavelets.shared,
        )

    def batches(self, settings: Settings, *, last: bool) -> Batches | None:
        """A stage's batches, or None if each step takes all shots."""
        if self.first_release:
            return None
        return batches_for(settings, self.survey, self.weighting, self.training, last=last)

    def priors(self, settings: Settings) -> list[Prior]:
        """A stage's priors. The first release took no weight from the data."""
        return list(
            map(with_fixed_weight, settings.priors) if self.first_release else settings.priors
        )

    def check(self, settings: Settings) -> None:
        """Refuse now what would stop a stage hours later."""
        self._check_wavelets(settings.wavelets)
        self.unknowns(settings, self.start, self.survey)
        for prior in settings.priors:
            prior(self.start, self.start)
        self._check_windows(settings)
        self.batches(settings, last=True)

    def _check_wavelets(self, wavelets: Wavelets) -> None:
        if wavelets.method == "invert" and self.held_out and not wavelets.shared:
            raise OptionError(
                "Held-out shots would keep their first wavelets while the others change. Use "
                "Wavelets('invert', shared=True) or wavelets='estimate', or hold none out."
            )
        if wavelets.method != "known" and any(shot.initial for shot in self.survey):
            raise OptionError("Shots with initial fields need wavelets='known'.")
        if wavelets.method != "estimate":
            return
        for index, shot in enumerate(self.survey):
            if not any(source.wavelet.any() for source in shot.sources):
                raise OptionError(
                    f"The wavelet of shot {index} is zero, and no filter can change that. Give a "
                    "first guess that covers the data's band, such as a Ricker wavelet."
                )

    def _check_windows(self, settings: Settings) -> None:
        period = 1 / settings.band.spectrum(self.survey).mean

        def counts(index: int) -> bool:
            weights = self.weighting.of_shot(index, settings.time, settings.offset, period)
            return any(factors.any() for factors in weights.traces.values())

        for label, shots in (("", self.training), (" held-out", self.held_out)):
            if shots and not any(map(counts, shots)):
                raise OptionError(
                    f"No{label} trace counts in the stage with time={settings.time} s and "
                    f"offset={settings.offset} m. Widen its windows, or check weights and mutes."
                )


def held_out_shots(holdout: Any, count: int, seed: int) -> list[int]:
    """The indices of the held-out shots, among `count` shots."""
    chosen: list[int] | NDArray | None = None
    if holdout is None or (np.ndim(holdout) == 0 and holdout == 0):
        return []
    if is_count(holdout) or (is_positive(holdout) and holdout < 1):
        size = holdout if holdout >= 1 else max(round(holdout * count), 1)
        chosen = np.random.default_rng([seed, 0]).permutation(count)[:size]
    elif np.iterable(holdout) and all(is_count(k, 0) and k < count for k in holdout):
        chosen = list(set(holdout))
    if chosen is None or len(chosen) >= count:
        raise OptionError(
            f"holdout={holdout!r} must be a fraction of the {count} shots, a number of them, or a "
            "list of their indices, and leave at least one to invert."
        )
    return sorted(map(int, chosen))
