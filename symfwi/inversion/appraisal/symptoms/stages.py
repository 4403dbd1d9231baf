"""Failures that show in the way from the start to the result."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from symfwi.data.units import with_unit
from symfwi.inversion.appraisal.outcome import Review
from symfwi.inversion.appraisal.symptoms.protocol import GOOD, Symptom

# An inversion should explain at least this much of what its start left unexplained.
_GAIN = 0.05
# A start that leaves less than this unexplained has nothing to gain.
_PERFECT = 0.005
# A model has changed if a parameter has by this fraction, as a root mean square.
_CHANGED = 0.02
# A band holds only noise if neighbouring traces have less than this in common.
_NOISE = 0.15
# The picks fit worse if their error has grown by this factor, and by these parts of a period it
# is worth a word, and is a failure.
_WORSE = 1.25
_PERIODS = (0.05, 0.25)


def no_gain(review: Review) -> Iterator[Symptom]:
    """The shots that judge are explained no better than by the start."""
    before, after = (rating.fit(review.judges).explained for rating in (review.start, review.end))
    if after - before >= _GAIN * (1 - before) or after > 1 - _PERFECT:
        return
    sizes = [np.sqrt(np.mean(review.change(name)[seen] ** 2)) for name, seen in review.seen.items()]
    changed = max(sizes, default=0) > _CHANGED
    shots = "held-out" if review.task.held_out else "fitted"
    cause = (
        "So the data do not back the changes." if changed else "The result is the starting model."
    )
    yield Symptom(
        "no-gain",
        changed or after < GOOD,
        f"The {shots} shots are explained to {after:.0%}, and were to {before:.0%} by the starting "
        f"model. {cause}",
        "Check time zero, positions and polarity, and that the system has the physics of the "
        "strongest waves. Then begin with a lower band.",
    )


def noise_bands(review: Review) -> Iterator[Symptom]:
    """A stage that changed the model in a band without signal."""
    models = [review.task.start, *review.result.stages]
    noisy = {}
    for number, (band, before, after) in enumerate(zip(review.bands, models, models[1:]), 1):
        coherence = review.coherence(band)
        if coherence is not None and coherence < _NOISE and after != before:
            noisy[number] = max(coherence, 0)
    if noisy:
        yield Symptom(
            "band-of-noise",
            False,
            f"There is little but noise in the band of {_stages(noisy)}: neighbouring traces have "
            f"{max(noisy.values()):.0%} in common. Fitting it has put noise into the model.",
            "Begin where the data's spectrum rises above the noise.",
        )


def rejected_stages(review: Review) -> Iterator[Symptom]:
    """Half of the stages or more did nothing for the held-out shots."""
    scores: dict[int, list[float]] = {}
    for line in review.result.history:
        if line.validation is not None:
            scores.setdefault(line.stage + 1, []).append(line.validation)
    tried = {number: values for number, values in scores.items() if len(values) > 1}
    rejected = [number for number, values in tried.items() if min(values[1:]) >= values[0]]
    if rejected and 2 * len(rejected) >= len(tried):
        yield Symptom(
            "stages-rejected",
            False,
            f"No step of {_stages(rejected)} helped the held-out shots. What the "
            "fitted shots ask for there is noise, or something that the physics lacks.",
            "Smooth more there, or leave that out.",
        )


def first_breaks(review: Review, before: float, after: float) -> Iterator[Symptom]:
    """The result has lost the fit of the picks. The errors are root mean squares, in seconds."""
    periods = (after - before) * review.yardstick.centre
    if after > _WORSE * before and periods > _PERIODS[0]:
        yield Symptom(
            "first-breaks",
            periods > _PERIODS[1],
            f"The first breaks are off by {with_unit(after, 's')}, and were by "
            f"{with_unit(before, 's')} in the starting model. The fastest waves' speed has drifted "
            "to suit later arrivals.",
            "Keep the picks in the objective with the prior 'first-breaks', or raise its weight.",
        )


def _stages(numbers: Iterable[int]) -> str:
    *others, last = map(str, numbers)
    return f"stages {', '.join(others)} and {last}" if others else f"stage {last}"
