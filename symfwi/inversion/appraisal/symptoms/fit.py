"""Failures that show in how the last model's traces fit the data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from symfwi.data.units import with_unit
from symfwi.inversion.appraisal.outcome import Review
from symfwi.inversion.appraisal.share import explained
from symfwi.inversion.appraisal.symptoms.protocol import GOOD, POOR, Symptom
from symfwi.inversion.objective.skipping import lags_between

# The fractions of the traces whose being half a period off is worth a word, and is a failure.
_SKIPPED = (0.15, 0.35)
# The most shots whose lags are measured.
_LAG_SHOTS = 16
# The gaps between the fitted and the held-out share that are worth a word, and are a failure.
_GAP = (0.12, 0.3)
# A part of the data is unfit if its fraction is below this much of the rest's.
_UNFIT = 0.5
# The most shots that a sentence names.
_NAMED = 8
# Noise is what limits a fraction that reaches this much of the neighbours' likeness.
_NOISE_LIMITED = 0.85


def low_share(review: Review) -> Iterator[Symptom]:
    """Too much of the data is unexplained, be it signal or noise."""
    share = review.end.fit(review.judges).explained
    if share >= GOOD:
        return
    coherence = review.coherence(review.stages[-1].band)
    if coherence is not None and share >= _NOISE_LIMITED * coherence:
        yield Symptom(
            "noisy-data",
            share < POOR / 2,
            f"The data are noisy: neighbouring traces have only {max(coherence, 0):.0%} in common, "
            "so no model would explain much more.",
            "Narrow the band and the window to where the signal is, or stack more shots.",
        )
        return
    yield Symptom(
        "low-share",
        share < POOR,
        f"{1 - share:.0%} of the traces' energy is unexplained.",
        "See in the wiggles which arrivals are missed. If whole waves are, the system lacks their "
        "physics or the starting model lacks their layer. If all are a little off, iterate longer.",
    )


def skipping(review: Review) -> Iterator[Symptom]:
    """Arrivals that end more than half a period from the observed ones."""
    compared = review.end.pairs
    shots = [index for index in review.judges if index in compared.kept]
    lags = np.zeros(0)
    for index in shots[:: 1 + len(shots) // _LAG_SHOTS]:
        pairs = compared[index]
        lags = np.r_[lags, lags_between(pairs.modelled, pairs.observed)]
    skipped = np.sum(np.abs(lags) > 0.5) / max(len(lags), 1)
    if skipped > _SKIPPED[0]:
        yield Symptom(
            "cycle-skipping",
            bool(skipped > _SKIPPED[1]),
            f"{skipped:.0%} of the traces end more than half a period from the data. They are "
            "cycle-skipped: the starting model was too far from the ground for the first band.",
            "Begin with a lower band or shorter offsets, or with a better starting model.",
        )


def overfitting(review: Review) -> Iterator[Symptom]:
    """The fitted shots are explained far better than the others."""
    fitted, held_out = review.explained(review.end).values()
    if fitted is not None and held_out is not None and fitted - held_out > _GAP[0]:
        yield Symptom(
            "overfitting",
            fitted - held_out > _GAP[1],
            f"The fitted shots are explained to {fitted:.0%}, and the held-out ones to only "
            f"{held_out:.0%}. The model has detail that serves some shots and is not the ground's.",
            "Smooth more or strengthen the prior, set patience, or add shots.",
        )


def far_offsets(review: Review) -> Iterator[Symptom]:
    """The farthest third of the traces, which alone see deep, against the nearest third."""
    fit = review.end.fit(review.judges)
    near, _, far = np.array_split(np.argsort(np.abs(fit.offsets)), 3)
    near_share, far_share = explained(fit.products[near]), explained(fit.products[far])
    if far.size and near_share >= POOR and far_share < _UNFIT * near_share:
        beyond = with_unit(float(np.abs(fit.offsets[far]).min()), "m")
        yield Symptom(
            "far-offsets",
            False,
            f"The traces beyond {beyond} are explained to {far_share:.0%}, and the nearest third "
            f"to {near_share:.0%}. Do not trust what only long paths see, such as the depths.",
            "If the far traces are noise, leave them out. Otherwise give the longer offsets stages "
            "of their own, in a low band.",
        )


def bad_shots(review: Review, names: Sequence[str]) -> Iterator[Symptom]:
    """Single shots that no model near this one would fit."""
    shares = {k: fit.explained for k, fit in enumerate(review.end.fits) if fit.products.size}
    typical = float(np.median(list(shares.values()) or 0))
    bad = [names[k] for k, share in shares.items() if share < _UNFIT * typical]
    if bad and typical >= POOR:
        more = f" and {len(bad) - _NAMED} more" if len(bad) > _NAMED else ""
        yield Symptom(
            "bad-shots",
            False,
            f"Some shots fit less than half as well as the typical one's {typical:.0%}: "
            f"{', '.join(bad[:_NAMED])}{more}.",
            "Check their positions, triggers and noise, or leave them out with [data] shots.",
        )


def weak_test(review: Review) -> Iterator[Symptom]:
    """The fraction says less than it seems to."""
    if not review.task.held_out:
        yield Symptom(
            "no-held-out-shots",
            False,
            "No shot was held out, so nothing shows that the model predicts data it has not seen.",
            "Set holdout = 0.2 in [inversion].",
        )
    if review.broken:
        yield Symptom(
            "easy-yardstick",
            False,
            " ".join(["The fraction is not the standard figure, and may flatter.", *review.broken]),
            "End with a stage that takes in more of the data.",
        )
