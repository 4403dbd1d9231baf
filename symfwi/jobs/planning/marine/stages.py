"""The stages of a marine job, and what holds in all of them."""

from __future__ import annotations

import math

import numpy as np

from symfwi.data.units import with_unit
from symfwi.jobs.planning.draft import Draft, rounded
from symfwi.jobs.planning.marine.size import FIRST, MANY_SHOTS, RATIO, Size

_ITERATIONS = 30


def set_stages(size: Size, shots: int, draft: Draft) -> None:
    """Bands whose tops rise evenly, so that no step skips a cycle."""
    draft.set(
        "inversion.misfit", "normalised-correlation", "far and weak traces count like near ones"
    )
    draft.set("inversion.iterations", _ITERATIONS, "for each stage")
    draft.set("inversion.patience", 6, "a stage is kept as far as the held-out shots gain")
    draft.set(
        "inversion.priors",
        [{"name": "total-variation", "weight": "auto", "parameters": ["vp"]}],
        "layers rather than speckle, with a weight from the misfit that is left",
    )
    if shots >= MANY_SHOTS:
        draft.set("inversion.batches", "sampled", f"neighbours among {shots} shots say the same")
    first = min(FIRST * size.low, size.top)
    count = math.ceil(math.log(size.top / first) / math.log(RATIO)) + 1
    for top in np.geomspace(first, size.top, count)[:-1]:
        draft.stage(f"up to {with_unit(rounded(top), 'Hz')}", band=rounded(top))
    draft.stage("all that the grid carries", band=[min(size.low, size.top / 4), size.top])
