"""Few runs that stand for all of a stage's shots, and where that is safe."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.survey import Shot, Survey
from symfwi.errors import OptionError
from symfwi.inversion.misfits.amplitude import L2
from symfwi.inversion.optimizers.lbfgs import LBFGS
from symfwi.inversion.optimizers.protocol import Batch
from symfwi.inversion.problem.stages import Settings
from symfwi.inversion.problem.weights import ShotWeights, Weighting

# Unencoded, a batch begins with this fraction of the shots.
_SHARE = 1 / 8
# The fewest shots for which batches are chosen unasked.
_FEWEST_ENCODED = 8
_FEWEST_SAMPLED = 16


@dataclass(frozen=True)
class Batches:
    """Deals the shots into batches, each of which is spread over the whole survey.

    An encoded batch holds half of the shots, and fires several in each run with random signs
    (Krebs and co-authors, 2009). Their cross-talk has a mean of zero, and is weak since they lie
    far apart. Any other batch has one shot in each run.

    Attributes:
        shots: Their indices, with neighbours next to each other.
        encoded: Whether shots fire together.
        first_size: The runs in the stage's first batch.
    """

    shots: list[int]
    encoded: bool
    first_size: int

    def pays(self, size: int) -> bool:
        """Whether an iteration, which takes four batches, costs no more than all shots once."""
        return 4 * size <= len(self.shots)

    def draw(self, size: int, turn: int, random: np.random.Generator) -> Batch:
        """A batch of about `size` runs. Successive turns go through all shots."""
        if self.encoded:
            shots = self.shots[turn % 2 :: 2]
            return Batch(shots, random.choice([-1.0, 1.0], len(shots)), size)
        count = len(self.shots) // size
        # Golden sections put each batch into the gaps that the last few have left.
        order = np.argsort(np.argsort(np.arange(count) * (math.sqrt(5) - 1) / 2 % 1))
        shots = self.shots[order[turn % count] :: count]
        return Batch(shots, np.ones(len(shots)), len(shots))


def batches_for(
    settings: Settings, survey: Survey, weighting: Weighting, shots: list[int], *, last: bool
) -> Batches | None:
    """A stage's batches, or None if each step takes all shots.

    The `last` stage leaves the final model, so its encoded batches begin twice as large.
    """
    choice = settings.batches
    if choice == "off":
        return None
    unbatched = _against_batches(settings)
    unencoded = unbatched or _against_encoding(settings, survey, weighting, shots)
    refusal = {"sampled": unbatched, "encoded": unencoded}.get(choice)
    if refusal:
        raise OptionError(f"batches={choice!r} does not go with {refusal}. Use batches='auto'.")
    encoded = choice != "sampled" and not unencoded
    if choice == "auto":
        # Unknown wavelets mean field data, where each shot has errors that only all even out.
        few = len(shots) < (_FEWEST_ENCODED if encoded else _FEWEST_SAMPLED)
        if unbatched or few or settings.wavelets.method != "known":
            return None
    size = math.sqrt(len(shots)) / (2 if last else 4) if encoded else _SHARE * len(shots)
    centres = np.array([shot.centre for shot in survey])
    batches = Batches(_by_place(shots, centres), encoded, max(round(size), 1))
    return batches if batches.pays(batches.first_size) else None


def _against_batches(settings: Settings) -> str | None:
    if not isinstance(settings.optimizer, LBFGS):
        return "any optimizer but 'lbfgs'"
    wavelets = settings.wavelets
    if wavelets.method == "invert" or (wavelets.method == "estimate" and wavelets.shared):
        return "wavelets that are inverted or shared"
    return None


def _against_encoding(
    settings: Settings, survey: Survey, weighting: Weighting, shots: list[int]
) -> str | None:
    """Shots add up only under a sum of squares that treats the traces of all alike."""
    if type(settings.misfit) is not L2:
        return "any misfit but 'l2'"
    if settings.wavelets.method != "known":
        return "estimated wavelets"
    if not all(_same_spread(survey[shots[0]], survey[index]) for index in shots):
        return "receivers that differ between shots"
    period = 1 / settings.band.spectrum(survey).mean
    weights = (weighting.of_shot(k, settings.time, settings.offset, period) for k in shots)
    first = next(weights)
    if not all(_same_weights(first, other) for other in weights):
        return "weights, mutes, offsets or dead traces that differ between shots"
    return None


def _same_spread(first: Shot, second: Shot) -> bool:
    return len(first.receivers) == len(second.receivers) and all(
        a.components == b.components and np.array_equal(a.positions, b.positions)
        for a, b in zip(first.receivers, second.receivers)
    )


def _same_weights(first: ShotWeights, second: ShotWeights) -> bool:
    return all(np.array_equal(first.roots(name), second.roots(name)) for name in first.traces)


def _by_place(shots: list[int], centres: NDArray) -> list[int]:
    """The shots in the order of a k-d tree: halved across their longest extent, again and again."""
    if len(shots) < 2:
        return shots
    axis = np.ptp(centres[shots], axis=0).argmax()
    ordered = sorted(shots, key=lambda index: centres[index, axis])
    half = len(shots) // 2
    return _by_place(ordered[:half], centres) + _by_place(ordered[half:], centres)
