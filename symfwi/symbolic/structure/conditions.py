"""Work out which fields a free or a rigid wall holds at zero, where a system does not say."""

from __future__ import annotations

import re

from symfwi.symbolic.rates import Rates
from symfwi.symbolic.structure.staggering import Staggering, by_stage

_MOTION = re.compile(r"(vel\w*|[uvw]_?[xyz0-9]?)$", re.IGNORECASE)


def infer_conditions(rates: Rates, staggering: Staggering, ndim: int) -> dict[str, frozenset[str]]:
    """The fields that vanish on "free" and "rigid" walls; empty if the system is ambiguous.

    A rigid wall stops the motion, and a free one what drives the motion. The motion is the set of
    fields named like velocities or displacements, or else the set that forms a vector. A lone
    second-order field counts as a pressure.
    """
    differentiated = [term.field for _, term in rates.couplings() if term.axes]
    first, second = map(frozenset, by_stage(differentiated, staggering.stages))

    def is_named_like_motion(fields: frozenset[str]) -> bool:
        return all(map(_MOTION.match, fields))

    def is_vector(fields: frozenset[str]) -> bool:
        places = {staggering.places[field] for field in fields}
        return ndim > 1 and len(fields) == len(places) == ndim

    if not first or not second:
        fields = first | second
        motion = fields if is_vector(fields) else frozenset()
        return {"free": fields - motion, "rigid": motion}
    for is_motion in (is_named_like_motion, is_vector):
        for motion, traction in ((first, second), (second, first)):
            if is_motion(motion) and not is_motion(traction):
                return {"free": traction, "rigid": motion}
    return {}
