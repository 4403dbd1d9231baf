"""Which differences between data and modelled traces an inversion's stages do not mind."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from symfwi.data.survey import Survey
from symfwi.inversion.misfits.protocol import TraceMisfit
from symfwi.inversion.problem.stages import Settings
from symfwi.modeling.shots.misfit import Misfit

_SPEEDS = {"vp", "vs"}


class Leniency:
    """What all of some stages forgive. A late stage's objection counts before the first step.

    Attributes:
        free_wavelet: Whether the size, sign, delay and shape of the wavelet are found from the
            data: in the first stage, which then shows no fault of theirs, or before they matter.
        free_shots: Whether that is done for each shot apart.
        only_speeds: Whether no density, loss or the like may change, which would change amplitudes.
    """

    def __init__(self, stages: Sequence[Settings], survey: Survey, shot: int) -> None:
        self._survey = survey
        self._shot = shot
        self._misfits = [stage.misfit for stage in stages]
        wavelets = stages[0].wavelets
        self.free_wavelet = wavelets.method != "known"
        self.free_shots = self.free_wavelet and not wavelets.shared
        self.only_speeds = all(_SPEEDS.issuperset(stage.parameters) for stage in stages)
        # Stages that find their own wavelet, or inherit one, mind nothing that it takes up.
        self._fixed = []
        for stage in stages:
            if stage.wavelets.method == "invert":
                break
            if stage.wavelets.method == "known":
                self._fixed.append(stage.misfit)

    @cached_property
    def trace_sizes(self) -> bool:
        """Whether the size of each trace is ignored."""
        return self._blind(self._misfits, lambda count: np.arange(2.0, count + 2)[:, None])

    @cached_property
    def shot_sizes(self) -> bool:
        """Whether a factor on a whole shot is ignored, or taken up by a wavelet."""
        return self.free_shots or self._blind(self._objectors, lambda _: 3.0)

    @cached_property
    def signs(self) -> bool:
        """Whether the polarity is ignored."""
        return self._blind(self._misfits, lambda _: -1.0)

    @property
    def _objectors(self) -> list[Misfit]:
        return self._misfits if self.free_wavelet else self._fixed

    def _blind(self, misfits: list[Misfit], factors: Callable[[int], NDArray | float]) -> bool:
        """Whether some factors on made-up modelled traces leave the values of misfits alone."""
        survey = self._survey
        random = np.random.default_rng(0)
        counts = {name: len(positions) for name, positions in survey[self._shot].positions.items()}
        for misfit in misfits:
            # Only a user's own misfit may rely on the survey's samples.
            samples = 32 if isinstance(misfit, TraceMisfit) else survey.nt
            noise = {name: random.normal(size=(count, samples)) for name, count in counts.items()}
            data = {name: 0.7 * np.roll(array, 1, axis=1) + array for name, array in noise.items()}
            changed = {name: factors(len(array)) * array for name, array in noise.items()}
            before, _ = misfit(noise, data, survey.dt)
            after, _ = misfit(changed, data, survey.dt)
            if not math.isclose(before, after, rel_tol=1e-2):
                return False
        return True
