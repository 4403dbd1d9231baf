"""Work out which fields a free or a rigid wall holds at zero, where a system does not say."""

from __future__ import annotations

import re

from symfwi.symbolic.rates import Rates
from symfwi.symbolic.staggering import Staggering

_MOTION = re.compile(r"(vel\w*|[uvw]_?[xyz0-9]?)$", re.IGNORECASE)


def infer_conditions(rates: Rates, staggering: Staggering, ndim: int) -> dict[str, frozenset[str]]:
    """The fields that vanish on "free" and "rigid" walls; empty if the system is ambiguous.

    A rigid wall stops the motion, and a free one what drives the motion. The motion is the set of
    fields named like velocities or displacements, or else the set that forms a vector. A lone
    second-order field counts as a pressure.
    """
    operands = [t.field for terms in rates.terms.values() for t in terms if t.axes]
    sides = [frozenset(f for f in operands if staggering.stages[f] == k) for k in (0, 1)]

    def is_vector(side: frozenset[str]) -> bool:
        return ndim > 1 and len(side) == len({staggering.places[f] for f in side}) == ndim

    if not all(sides):
        fields = sides[0] | sides[1]
        motion = fields if is_vector(fields) else frozenset()
        return {"free": fields - motion, "rigid": motion}
    for looks_like_motion in (lambda side: all(map(_MOTION.match, side)), is_vector):
        verdicts = [looks_like_motion(side) for side in sides]
        if sum(verdicts) == 1:
            return {"free": sides[verdicts.index(False)], "rigid": sides[verdicts.index(True)]}
    return {}
