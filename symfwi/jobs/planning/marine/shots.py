"""Choose the shots of a line that has more than a small machine can invert."""

from __future__ import annotations

import math

import numpy as np

from symfwi.io import Records
from symfwi.jobs.planning.draft import Draft

# So many shots serve a line, or so many along each length of its spread if that makes more.
_SHOTS = 20
_IN_A_SPREAD = 10
# A line keeps all its shots if it has no more than this many times those.
_LEEWAY = 1.25


def thinned(records: Records, draft: Draft) -> Records:
    """Evenly spread shots with their repeats. Higher frequencies tell more than closer shots."""
    places = np.unique(records.sources[:, 0])
    spread = np.median([np.ptp(at["p"][:, 0]) for at in records.receivers])
    if not spread:
        return records
    count = max(_SHOTS, math.ceil(_IN_A_SPREAD * np.ptp(places) / spread))
    if len(places) <= _LEEWAY * count:
        return records
    chosen = places[np.linspace(0, len(places) - 1, count).round().astype(int)]
    names = [name for name, x in zip(records.names, records.sources[:, 0]) if x in chosen]
    reason = f"{len(names)} of {len(records)}, to end within minutes; remove this key to take all"
    draft.set("data.shots", names, reason)
    return records.select(names)
