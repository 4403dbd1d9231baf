"""Traces that are missing from the start, or that stand in the wrong place in the data."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from symfwi.inversion.mismatch.evidence import Evidence, most, shots_named
from symfwi.inversion.mismatch.leniency import Leniency

# Gathers are swapped if each correlates this well with the other, and this much better than with
# its own.
_CROSSED, _MARGIN = 0.6, 0.3
# Onsets follow a moveout if they correlate with it above the first value, and not below the second.
_FOLLOWS, _STRAYS = 0.9, 0.6
# The fewest clear onsets that show a moveout, and the least ratio of its extreme travel times.
# Across a narrower spread, a lateral change of speed could turn the moveout round.
_ONSETS, _SPREAD = 5, 1.5


def silence(evidence: Evidence, leniency: Leniency) -> Iterator[str]:
    """Shots that have data, but no modelled wave in any component."""
    silent = []
    for index, summary in evidence.summaries.items():
        parts = [part for part in summary.components.values() if part.counts.any()]
        fires = any(source.wavelet.any() for source in evidence.survey[index].sources)
        heard = any(part.modelled["whole"][part.counts].any() for part in parts)
        if parts and not heard and (fires or not leniency.free_wavelet):
            silent.append(index)
    if silent:
        yield (
            f"The start's traces are all zero in {shots_named(silent)}. Check that the wavelet is "
            "not zero, that no source or receiver sits where its field vanishes, as a pressure "
            "does on a free surface, and that the record is long enough for speeds in m/s."
        )


def swapped_components(evidence: Evidence, _: Leniency) -> Iterator[str]:
    """Two components of which each looks like the other's modelled traces."""
    for first, second in itertools.combinations(evidence.survey.components, 2):
        crossed, straight = [], []
        for summary in evidence.summaries.values():
            found = summary.correlations
            if (first, second) in found:
                crossed.append(min(abs(found[first, second]), abs(found[second, first])))
                straight.append(max(abs(found[first, first]), abs(found[second, second])))
        if crossed and np.median(crossed) > max(_CROSSED, np.mean(straight) + _MARGIN):
            yield (
                f"The components {first!r} and {second!r} look swapped. Exchange them in the data, "
                "or in the receivers' list of components."
            )


def misplaced_traces(evidence: Evidence, _: Leniency) -> Iterator[str]:
    """Shots whose onsets follow not their own moveout, but its mirror image or another shot's."""
    name = max(evidence.traces, key=lambda name: len(evidence.traces[name]), default="")
    parts = {k: evidence.summaries[k].components[name] for k in evidence.traces.get(name, ())}
    moveouts = {index: evidence.travel(index, part) for index, part in parts.items()}
    strays = {}
    for index, part in parts.items():
        rows = np.flatnonzero(part.counts & part.observed["clear"] & part.modelled["clear"])
        if len(rows) < max(_ONSETS, part.counts.sum() / 2):
            continue
        travel = moveouts[index][rows]
        period = 1 / np.median(part.modelled["frequency"][rows])
        wide = travel.max() > max(_SPREAD * travel.min(), travel.min() + period)
        if wide and _agreement(part.observed["onset"][rows], travel) < _STRAYS:
            strays[index] = rows

    mirrored, partners = [], {}
    for index, rows in strays.items():
        onsets, own = parts[index].observed["onset"][rows], moveouts[index]
        if _agreement(onsets, own[::-1][rows]) > _FOLLOWS:
            mirrored.append(index)
        others = [k for k, moveout in moveouts.items() if k != index and len(moveout) == len(own)]
        scores = {other: _agreement(onsets, moveouts[other][rows]) for other in others}
        if scores and max(scores.values()) > _FOLLOWS:
            partners[index] = max(scores, key=scores.__getitem__)

    if mirrored and (not partners or len(mirrored) >= max(len(partners), len(parts) / 2)):
        # On a symmetric line the two faults look the same.
        shots_too = most(index in partners for index in mirrored)
        yield (
            f"The receivers look reversed in {shots_named(mirrored)}: the onsets follow the "
            "modelled ones in the opposite order. Reverse the traces or the receivers' positions"
            f"{', or else the order of the shots' * shots_too}."
        )
    elif partners:
        index, other = next(iter(partners.items()))
        yield (
            f"The data of {shots_named(list(partners))} come from another source position: the "
            f"onsets of shot {index} follow those modelled for shot {other}. Put the shots in the "
            "survey's order, and check the sources' positions."
        )


def _agreement(onsets: NDArray, moveout: NDArray) -> float:
    """The correlation coefficient, which neither a delay nor a factor on the speed changes."""
    first, second = onsets - onsets.mean(), moveout - moveout.mean()
    size = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / size) if size else 0.0
