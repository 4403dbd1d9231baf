"""Failures that show in the model, however well its traces fit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from symfwi.inversion.appraisal.outcome import Review
from symfwi.inversion.appraisal.symptoms.protocol import Symptom
from symfwi.inversion.problem.bounds import Limits

# What a Gaussian of this many wavelengths smooths away is at the limit of the waves' resolution.
_FINE = 1 / 4
# An update is speckled if that is this fraction of its size, even along its smoothest axis.
_SPECKLED = 1 / 3
# The relative sizes of speckle that are worth a word, and are a failure.
_SPECKLE = (0.015, 0.03)
# The fractions of the cells on a bound that are worth a word, and are a failure.
_BOUND = (0.05, 0.25)


def speckle(review: Review) -> Iterator[Symptom]:
    """An update that is rough along every axis. Layers are rough across themselves alone."""
    model = review.result.model
    if model.ndim == 1:
        return
    widths = np.diag(_FINE * review.wavelength / np.array(model.spacing))
    blur = model.cells.neighbourhood.blur
    for name, seen in review.seen.items():
        change = review.change(name)
        if not change.ndim:
            continue
        size = np.sqrt(np.mean(change[seen] ** 2))
        fine = min(np.sqrt(np.mean((change - blur(change, along))[seen] ** 2)) for along in widths)
        if fine > _SPECKLED * size and fine > _SPECKLE[0]:
            yield Symptom(
                "speckle",
                bool(fine > _SPECKLE[1]),
                f"The update of {name} is speckled: it varies by {fine:.1%} within a wavelength, "
                "in every direction. That is fitted noise, or missing physics such as density, and "
                "it can fit strong arrivals well.",
                "Smooth the steps or add a prior, and check the system and the first band.",
            )


def on_bounds(review: Review) -> Iterator[Symptom]:
    """Cells that the data would push beyond what was thought possible."""
    task, model = review.task, review.result.model
    limits = Limits(task.solver.system, task.start, review.tolerances, task.bounds, task.mask)
    for name, seen in review.seen.items():
        moved = model[name] != task.start[name]
        for side, bound in (("lower", limits.lower[name]), ("upper", limits.upper[name])):
            share = np.mean((moved & np.isclose(model[name], bound, rtol=1e-3, atol=0))[seen])
            if share > _BOUND[0]:
                yield Symptom(
                    "on-bounds",
                    bool(share > _BOUND[1]),
                    f"{name} has run into its {side} bound in {share:.0%} of the cells that the "
                    "data see.",
                    "Widen the bound if the ground may lie beyond it. Otherwise the parameter is "
                    "making up for another, so hold it fixed.",
                )
