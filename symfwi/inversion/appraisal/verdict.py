"""How far to trust a result, in words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from symfwi.inversion.appraisal.outcome import Review
from symfwi.inversion.appraisal.symptoms import fit, model, stages
from symfwi.inversion.appraisal.symptoms.protocol import Symptom

_MEANINGS = {
    "good": "No check found a fault. Trust the model where it is not faded.",
    "fair": "Use the model with care, for the reasons below.",
    "poor": "Do not interpret this model.",
}


@dataclass(frozen=True)
class Verdict:
    """What was found, the serious first, and the fraction that the result explains."""

    symptoms: list[Symptom]
    share: str

    @property
    def grade(self) -> str:
        """It is "poor" with a serious symptom, "fair" with any other, and "good" with none."""
        if any(symptom.serious for symptom in self.symptoms):
            return "poor"
        return "fair" if self.symptoms else "good"

    @property
    def headline(self) -> str:
        """The grade, the fraction and what follows from them."""
        return f"A {self.grade} result. {self.share} {_MEANINGS[self.grade]}"


def verdict(review: Review, names: Sequence[str], picks: tuple[float, float] | None) -> Verdict:
    """Judge a review of shots with some names.

    `picks` has the root mean square error of any first breaks in the start and the result.
    """
    # Causes come before their effects.
    symptoms = [
        *stages.noise_bands(review),
        *fit.skipping(review),
        *model.speckle(review),
        *model.on_bounds(review),
        *(stages.first_breaks(review, *picks) if picks else ()),
        *fit.overfitting(review),
        *stages.no_gain(review),
        *stages.rejected_stages(review),
        *fit.low_share(review),
        *fit.far_offsets(review),
        *fit.bad_shots(review, names),
        *fit.weak_test(review),
    ]
    symptoms.sort(key=lambda symptom: not symptom.serious)
    before, after = (rating.fit(review.judges).explained for rating in (review.start, review.end))
    shots = "held-out" if review.task.held_out else "fitted"
    share = f"It explains {after:.1%} of the {shots} shots, and the starting model {before:.1%}."
    return Verdict(symptoms, share)
