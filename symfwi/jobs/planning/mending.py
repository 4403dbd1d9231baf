"""Find what is wrong with the records, and write the keys of [data] that put it right."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from symfwi.data.units import counted
from symfwi.errors import OptionError, SurveyError
from symfwi.io import Picks, Records
from symfwi.io.shots.evidence import examine
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.intake.files import listed
from symfwi.jobs.planning.mends.clock import Clock
from symfwi.jobs.planning.mends.traces import Marks, set_dropped, set_flipped, union
from symfwi.jobs.planning.reading import drafted_records, unmended_shots
from symfwi.jobs.planning.request import Request
from symfwi.processing import process
from symfwi.starting.picking.first_breaks import first_breaks_and_period
from symfwi.starting.quality.clipping import clipped_traces
from symfwi.starting.quality.faults import faulty_traces
from symfwi.starting.quality.polarity import reversed_traces
from symfwi.starting.quality.repeats import find_repeats

# A shot with more than this fraction of faulty traces is left out.
_LOST = 2 / 3
# A survey that loses more than this fraction of its traces is worth a look.
_MANY = 1 / 4


@dataclass(frozen=True, kw_only=True)
class Mended:
    """The records as the job will have them before its filters.

    Attributes:
        records: With faulty and clipped traces as zeros, signs put right, and repeats stacked.
        with_clipped: The same with the clipped traces, whose onsets are good to pick.
        picks: The first breaks of those. Their `time_zero` is what the wavelets must take up.
        doubts: Sentences on what the user should look at.
    """

    records: Records
    with_clipped: Records
    picks: Picks
    doubts: Sequence[str]


def mend(request: Request, records: Records, draft: Draft, *, shared_delay: bool = True) -> Mended:
    """Set `data.delay`, `shots`, `stack`, and `processing.drop` and `flip`, as far as needed.

    Args:
        request: Its `time_zero` replaces the search for one.
        records: As `open_survey` gave them.
        draft: The job so far.
        shared_delay: Whether to remove a delay that all shots share, or leave it to the caller.
    """
    clock, unusable = _from_headers(request, records, draft, shared_delay)
    records, _ = unmended_shots(draft)
    faults, clipped = _faults(records)
    faulty = union(faults)
    unusable |= {name: "hold little but noise" for name in faulty if faulty[name].mean() > _LOST}
    sound = _without(records, faulty, unusable)

    known_zero = None if request.time_zero is None else 0.0
    picks, period = first_breaks_and_period(sound, None, known_zero)
    turned = dict(zip(sound.names, reversed_traces(sound, picks, period)))
    if any(rows.any() for rows in turned.values()):
        # On a reversed trace the picker may have taken the second lobe.
        picks, period = first_breaks_and_period(_flipped(sound, turned), None, known_zero)
    moves = clock.set_by_picks(picks, period, shared_delay)

    lined_up = _without(unmended_shots(draft)[0], union(faults | {"clipped": clipped}), unusable)
    stacks = _stacks(lined_up, turned, unusable, clock)
    used = [name for name in records.names if name not in unusable]
    _set_shots(used, unusable, stacks, draft)
    set_flipped(_of(used, turned), faulty, draft)
    faults = {kind: _of(used, marks) for kind, marks in faults.items()}
    set_dropped(faults, draft)
    with_clipped = drafted_records(draft)
    faults["clipped"] = _of(used, clipped)
    set_dropped(faults, draft)

    if with_clipped.names == sound.names:
        picks = replace(picks, time_zero={n: picks.time_zero[n] - moves[n] for n in used})
    else:
        picks, _ = first_breaks_and_period(with_clipped, None, known_zero)
    doubts = _doubts(unusable, union(faults), clock.cut_short(used, period))
    return Mended(
        records=drafted_records(draft), with_clipped=with_clipped, picks=picks, doubts=doubts
    )


def _from_headers(
    request: Request, records: Records, draft: Draft, shared_delay: bool
) -> tuple[Clock, dict[str, str]]:
    """A clock that is right enough to pick by, and what is wrong with misplaced shots."""
    _, spreads = unmended_shots(draft)
    evidence = {spread: examine(spread) for spread in spreads}
    clock = Clock(spreads, draft)
    if request.time_zero is None:
        clock.set_roughly(evidence, shared_delay)
    else:
        _check_time_zero(request.time_zero, records)
        clock.set_by_hand(request.time_zero)
    misplaced = [spread.name for spread, seen in evidence.items() if seen.elsewhere is not None]
    return clock, dict.fromkeys(misplaced, "were fired elsewhere than their positions say")


def _check_time_zero(time_zero: float, records: Records) -> None:
    length = records.nt * records.dt
    if not abs(time_zero) < length:
        raise OptionError(
            f"--time-zero {time_zero:g} lies outside the records, which last {length:.3g} s. "
            "Give it in seconds."
        )


def _faults(records: Records) -> tuple[dict[str, Marks], Marks]:
    """The traces with each fault, and the clipped ones. Clipping makes a trace seem to ring."""
    faults = {kind: dict(zip(records.names, each)) for kind, each in faulty_traces(records).items()}
    clipped = dict(zip(records.names, clipped_traces(records)))
    for name in records.names:
        clipped[name] &= ~faults["dead"][name] & ~faults["noisy"][name]
        faults["ringing"][name] &= ~clipped[name]
    return faults, clipped


def _without(records: Records, traces: Marks, shots: Mapping[str, str]) -> Records:
    """The records with some traces as zeros, and without some shots."""
    kept = [name for name in records.names if name not in shots]
    if not kept:
        raise SurveyError(
            f"All {len(records)} shots {next(iter(shots.values()))}. Look at them with symfwi "
            "plot, and check --data, --sources and --receivers."
        )
    drop = {name: np.flatnonzero(traces[name]).tolist() for name in kept}
    return process(records.select(kept), dead=False, drop=drop)


def _stacks(
    records: Records, turned: Marks, unusable: dict[str, str], clock: Clock
) -> list[list[str]]:
    """The groups to stack. Their shots get one time zero and one sign, or become unusable."""
    stacks = []
    for repeats in find_repeats(_flipped(records, turned)):
        names = np.array(records.names)[repeats.shots]
        alike = repeats.alike
        unusable |= dict.fromkeys(names[~alike].tolist(), "differ from other shots at their place")
        clock.move(dict(zip(names[alike].tolist(), repeats.lags[alike].tolist())), whole=False)
        for name in names[repeats.likeness < 0]:
            turned[name] = ~turned[name]
        if alike.sum() > 1:
            stacks.append(names[alike].tolist())
    return stacks


def _set_shots(
    used: list[str], unusable: Mapping[str, str], stacks: list[list[str]], draft: Draft
) -> None:
    if unusable:
        draft.set("data.shots", used, f"the usable ones: all but {listed(list(unusable))}")
    if stacks:
        reason = f"{sum(map(len, stacks))} shots are repeats at {counted(len(stacks), 'place')}"
        draft.set("data.stack", stacks, reason)


def _of(shots: list[str], marks: Marks) -> Marks:
    return {name: marks[name] for name in shots}


def _flipped(records: Records, turned: Marks) -> Records:
    flip = {name: np.flatnonzero(turned[name]).tolist() for name in records.names}
    return process(records, dead=False, flip=flip)


def _doubts(unusable: Mapping[str, str], dropped: Marks, cut_short: list[str]) -> list[str]:
    doubts = []
    for why in dict.fromkeys(unusable.values()):
        names = [name for name in unusable if unusable[name] == why]
        doubts.append(f"Shots that {why} were left out: {listed(names)}.")
    share = np.concatenate(list(dropped.values())).mean()
    if share > _MANY:
        doubts.append(f"{share:.0%} of the traces are faulty or clipped, and were dropped.")
    if cut_short:
        doubts.append(
            f"The recording began after the shot in {listed(cut_short)}, so the nearest traces "
            "lack their first arrivals."
        )
    return doubts
