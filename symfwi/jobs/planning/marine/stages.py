"""The stages of a marine job, and what holds in all of them."""

from __future__ import annotations

from symfwi.data.units import with_unit
from symfwi.jobs.planning.draft import Draft, rounded
from symfwi.jobs.planning.marine.size import MANY_SHOTS, Size

# The smoothing of the steps along the line and in depth, in the rock's wavelengths at the corner.
_SMOOTHING = (1 / 5, 1 / 20)
# The stage for thin beds takes the frequencies above this fraction of the highest.
_THIN = 2 / 3


def set_stages(size: Size, shots: int, draft: Draft) -> None:
    """From long waves to short ones, and then all together, for some `shots` that are fitted."""
    draft.set(
        "inversion.misfit", "normalised-correlation", "far and weak traces count like near ones"
    )
    draft.set("inversion.iterations", size.iterations, "for each stage, to end within half an hour")
    draft.set(
        "inversion.optimizer",
        {"name": "lbfgs", "memory": size.iterations},
        "deep rock converges slowly, so no step of a stage is forgotten",
    )
    is_sampled = shots >= MANY_SHOTS
    # Steps on samples of the shots make the held-out misfit wander.
    patience = 12 if is_sampled else 8
    draft.set("inversion.patience", patience, "a stage is kept as far as the held-out shots gain")
    draft.set(
        "inversion.priors",
        [{"name": "total-variation", "weight": "auto", "parameters": ["vp"]}],
        "layers rather than speckle, with a weight from the misfit that is left",
    )
    if is_sampled:
        draft.set("inversion.batches", "sampled", f"neighbours among {shots} shots say the same")
    for corner in size.corners:
        draft.stage(
            f"up to {with_unit(corner, 'Hz')}, in steps that are smooth along the beds",
            band=corner,
            smoothing=[rounded(share * size.speed / corner) for share in _SMOOTHING],
        )
    along = [rounded(_SMOOTHING[0] * size.speed / size.top), 0]
    if _THIN * size.top > size.low:
        draft.stage(
            "thin beds, whose faint high frequencies the others would drown",
            band=[rounded(_THIN * size.top), size.top],
            smoothing=along,
        )
    draft.stage(
        "all that the grid carries", band=[min(size.low, size.top / 4), size.top], smoothing=along
    )
