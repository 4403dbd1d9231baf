"""Traces that are missing from the start, or that stand in the wrong place in the data."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from symfwi.inversion.mismatch.evidence import Evidence, most, shots_named
from symfwi.inversion.mismatch.leniency import Leniency
from symfwi.inversion.mismatch.summary import Component

# Gathers are swapped if each correlates this well with the other.
_CROSSED = 0.6
# That must also be this much better than each does with its own.
_MARGIN = 0.3
# Onsets follow a moveout if they correlate with it above this value.
_FOLLOWS = 0.9
# They stray from it below this one.
_STRAYS = 0.6
# The fewest clear onsets that show a moveout.
_ONSETS = 5
# The least ratio of its extreme travel times. Across a narrower spread, a lateral change of speed
# could turn the moveout round.
_SPREAD = 1.5


def silence(evidence: Evidence, leniency: Leniency) -> Iterator[str]:
    """Shots that have data, but no modelled wave in any component."""
    silent = []
    for index, summary in evidence.summaries.items():
        components = [
            component for component in summary.components.values() if component.counts.any()
        ]
        fires = any(source.wavelet.any() for source in evidence.survey[index].sources)
        heard = any(component.modelled["whole"][component.counts].any() for component in components)
        if components and not heard and (fires or not leniency.free_wavelet):
            silent.append(index)
    if silent:
        yield (
            f"The starting model's traces are all zero in {shots_named(silent)}. Check that the "
            "wavelet is not zero, that no source or receiver sits where its field vanishes, as a "
            "pressure does on a free surface, and that the record is long enough for speeds in "
            "m/s."
        )


def swapped_components(evidence: Evidence, _: Leniency) -> Iterator[str]:
    """Two components of which each looks like the other's modelled traces."""
    for first, second in itertools.combinations(evidence.survey.components, 2):
        crossed = []
        straight = []
        for summary in evidence.summaries.values():
            table = summary.correlations
            if (first, second) in table:
                crossed.append(min(abs(table[first, second]), abs(table[second, first])))
                straight.append(max(abs(table[first, first]), abs(table[second, second])))
        if crossed and np.median(crossed) > max(_CROSSED, np.mean(straight) + _MARGIN):
            yield (
                f"The components {first!r} and {second!r} look swapped. Exchange them in the data, "
                "or in the receivers' list of components."
            )


def misplaced_traces(evidence: Evidence, _: Leniency) -> Iterator[str]:
    """Shots whose onsets follow not their own moveout, but its mirror image or another shot's."""
    name = max(evidence.traces, key=lambda name: len(evidence.traces[name]), default="")
    components = {k: evidence.summaries[k].components[name] for k in evidence.traces.get(name, ())}
    moveouts = {index: evidence.travel(index, component) for index, component in components.items()}
    strays = _strays(components, moveouts)

    mirrored = []
    partners = {}
    for index, rows in strays.items():
        onsets = components[index].observed["onset"][rows]
        expected = moveouts[index]
        if _agreement(onsets, expected[::-1][rows]) > _FOLLOWS:
            mirrored.append(index)
        others = [k for k in moveouts if k != index and len(moveouts[k]) == len(expected)]
        scores = {other: _agreement(onsets, moveouts[other][rows]) for other in others}
        if scores and max(scores.values()) > _FOLLOWS:
            partners[index] = max(scores, key=scores.__getitem__)

    if mirrored and (not partners or len(mirrored) >= max(len(partners), len(components) / 2)):
        # On a symmetric line the two faults look the same.
        shots_too = most(index in partners for index in mirrored)
        alternative = ", or else the order of the shots" if shots_too else ""
        yield (
            f"The receivers look reversed in {shots_named(mirrored)}: the onsets follow the "
            "modelled ones in the opposite order. Reverse the traces or the receivers' positions"
            f"{alternative}."
        )
    elif partners:
        index, other = next(iter(partners.items()))
        yield (
            f"The data of {shots_named(list(partners))} come from another source position: the "
            f"onsets of shot {index} follow those modelled for shot {other}. Put the shots in the "
            "survey's order, and check the sources' positions."
        )


def _strays(components: dict[int, Component], moveouts: dict[int, NDArray]) -> dict[int, NDArray]:
    """The shots whose clear onsets do not follow their own moveout, with those traces' indices."""
    strays = {}
    for index, component in components.items():
        clear = component.observed["clear"] & component.modelled["clear"]
        rows = np.flatnonzero(component.counts & clear)
        if len(rows) < max(_ONSETS, component.counts.sum() / 2):
            continue
        travel = moveouts[index][rows]
        period = 1 / np.median(component.modelled["frequency"][rows])
        wide = travel.max() > max(_SPREAD * travel.min(), travel.min() + period)
        if wide and _agreement(component.observed["onset"][rows], travel) < _STRAYS:
            strays[index] = rows
    return strays


def _agreement(onsets: NDArray, moveout: NDArray) -> float:
    """The correlation coefficient, which neither a delay nor a factor on the speed changes."""
    first = onsets - onsets.mean()
    second = moveout - moveout.mean()
    size = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / size) if size else 0.0
