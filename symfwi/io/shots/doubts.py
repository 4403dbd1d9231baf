"""Hold the headers' time zero and source positions against the traces, and say how to mend them."""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from symfwi.errors import SymfwiError
from symfwi.io.recognition.registry import TRACE_READERS
from symfwi.io.shots.alignment import OTHERS, Delay
from symfwi.io.shots.evidence import Evidence, Spread, Timing, examine

# How many periods after t = 0 a wave may set in at the source. A recorder is triggered by the
# source itself. Other formats may hold modelled traces, whose wavelet is delayed on purpose.
_RECORDED_LAG = 1.5
_MODELLED_LAG = 4.0
# How many periods before t = 0 a wave may reach half its peak. A wavelet of zero phase does so
# within half a period. Radar's time zero is often put on a later peak of the direct wave.
_LEAD = 0.75
_RADAR_LEAD = 1.5
# The fewest shots of one layout whose scatter says what is usual.
_CROWD = 5
_MOST_NAMED = 12
# A survey is examined in this many shots at most, and in fewer if its traces are longer than this.
_MOST_SHOTS = 500
_USUAL_LENGTH = 2048


def find_doubts(
    spreads: Sequence[Spread],
    *,
    delay: Delay | None = None,
    every: bool = False,
    used: Collection[str] | None = None,
    wavelet_onset: float = 0.0,
) -> list[str]:
    """A message for each way in which the traces contradict their headers.

    Args:
        spreads: The shots.
        delay: What the user gave as `delay=`, which a suggestion has to keep.
        every: Examine every shot, however long that takes.
        used: The names of the shots that matter, if not all do.
        wavelet_onset: How long after t = 0 the source's wavelet may set in, in seconds.
    """
    evidence = {}
    count = len(spreads) if every else affordable(spreads)
    for index in np.linspace(0, len(spreads) - 1, count).round().astype(int):
        spread = spreads[index]
        try:
            evidence[spread] = examine(spread)
        except SymfwiError:
            # A damaged shot has its error when it is loaded, and the others can still be used.
            continue
    timings = {spread: seen.timing for spread, seen in evidence.items() if seen.timing}
    common, errors = clock_errors(timings, wavelet_onset)
    if used is not None:
        evidence = {spread: seen for spread, seen in evidence.items() if spread.name in used}
        errors = {spread: error for spread, error in errors.items() if spread.name in used}
    messages = [_misplaced(evidence)]
    if common or errors:
        period = float(np.median([timing.period for timing in timings.values()]))
        messages.append(_mistimed(spreads, common, errors, delay, period))
    return [message for message in messages if message]


def affordable(spreads: Sequence[Spread]) -> int:
    """How many shots, evenly spread, can be examined within some seconds."""
    length = max(_USUAL_LENGTH, *(spread.traces.nt for spread in spreads))
    return min(len(spreads), max(_MOST_SHOTS * _USUAL_LENGTH // length, _CROWD))


def clock_errors(
    timings: Mapping[Spread, Timing], wavelet_onset: float
) -> tuple[float, dict[Spread, float]]:
    """How late the survey as a whole is, in seconds, and each shot that differs from it."""
    if not timings:
        return 0.0, {}
    signs = {}
    for spread, timing in timings.items():
        signs[spread] = _impossible(spread, timing, wavelet_onset)
    verdict = _verdict(timings, signs)
    agreeing = [timing for spread, timing in timings.items() if signs[spread] == verdict]
    if not agreeing:
        return 0.0, {spread: timing.fired for spread, timing in timings.items()}
    usual = _UsualTiming(agreeing)
    common = usual.fired if verdict else 0.0
    errors = {}
    for spread, timing in timings.items():
        if usual.excludes(timing) or signs[spread] not in (0, verdict):
            errors[spread] = common + timing.fired - usual.fired
    return common, errors


def _verdict(timings: Mapping[Spread, Timing], signs: Mapping[Spread, int]) -> int:
    """1 if most shots are too late, -1 if most are too early, and else 0."""
    for sign in (1, -1):
        proven = [timings[spread].fired for spread in timings if signs[spread] == sign]
        if not proven:
            continue
        fired = np.median(proven)
        # A shot far from its receivers proves little, but may side with those that do.
        others = [timing for spread, timing in timings.items() if signs[spread] != sign]
        siding = sum(abs(timing.fired - fired) < timing.period / 2 for timing in others)
        if 2 * (len(proven) + siding) > len(timings):
            return sign
    return 0


def _impossible(spread: Spread, timing: Timing, wavelet_onset: float) -> int:
    """1 if a shot's waves come too late for its time zero, -1 if too early, and else 0."""
    format = TRACE_READERS.get(spread.traces.format)
    instrument = format.instrument if format else None
    lag = _RECORDED_LAG if instrument else _MODELLED_LAG
    if timing.earliest > wavelet_onset + lag * timing.period:
        return 1
    lead = _RADAR_LEAD if instrument == "radar" else _LEAD
    if timing.rise < -lead * timing.period:
        return -1
    # A recorder that starts late has lost the nearest onsets, so the moveout has to tell.
    if timing.direct and timing.onset - timing.travel / 2 < -2 * lead * timing.period:
        return -1
    return 0


class _UsualTiming:
    """When most shots of a survey were fired, and how much they differ."""

    def __init__(self, timings: Sequence[Timing]) -> None:
        fired = np.sort([timing.fired for timing in timings])
        # Of two shots in the middle, the one nearer to t = 0 is believed.
        self.fired = float(min(fired[(len(fired) - 1) // 2], fired[len(fired) // 2], key=abs))
        # The median absolute deviation of a normal distribution is 1 / 1.48 standard deviations.
        deviation = float(np.median(np.abs(fired - self.fired)))
        self.scatter = 1.48 * deviation if len(timings) >= _CROWD else 0.0
        self.offset = float(np.median([timing.offset for timing in timings]))
        self.crowd = sum(map(self._alike, timings)) >= _CROWD
        self.onset = float(np.median([timing.onset for timing in timings]))
        self.period = float(np.median([timing.period for timing in timings]))
        self.travel = float(np.median([timing.travel for timing in timings]))
        self.earliest = min(self.fired, float(np.median([timing.earliest for timing in timings])))

    def _alike(self, timing: Timing) -> bool:
        """Whether a shot is about as far from its nearest receiver as most are."""
        return self.offset / 1.5 <= timing.offset <= 1.5 * self.offset

    def excludes(self, timing: Timing) -> bool:
        """Whether a shot differs by more than the ground and the picking can explain."""
        margin = max(0.75 * max(timing.period, self.period), 5 * self.scatter)
        if timing.onset < self.earliest - margin:
            return True
        if not (self.crowd and self._alike(timing)):
            return timing.direct and timing.earliest > self.fired + margin
        # Among shots of one layout, the way to the nearest receiver may take twice as long.
        if timing.direct:
            return abs(timing.fired - self.fired) > margin + max(timing.travel, self.travel)
        return timing.onset - self.onset > margin + max(self.onset, timing.travel)


def _misplaced(evidence: Mapping[Spread, Evidence]) -> str | None:
    gaps = {
        spread: float(np.linalg.norm(seen.elsewhere - spread.source))
        for spread, seen in evidence.items()
        if seen.elsewhere is not None
    }
    if not gaps:
        return None
    worst = max(gaps, key=gaps.__getitem__)
    example = f"In {worst.name} they" if len(gaps) > 1 else "They"
    return (
        f"The strongest and earliest traces lie far from the stated source in {_listed(gaps)}. "
        f"{example} lie at {_point(evidence[worst].elsewhere)}, {gaps[worst]:.3g} m from the "
        f"source at {_point(worst.source)}. The positions may be station numbers, or in another "
        "order than the files and channels. Give the true ones in station tables: "
        'sources="shots.txt", receivers="receivers.txt" in read_records, or sources = "shots.txt" '
        'and receivers = "receivers.txt" under [data] in a job.'
    )


def _mistimed(
    spreads: Sequence[Spread],
    common: float,
    errors: Mapping[Spread, float],
    given: Delay | None,
    period: float,
) -> str:
    # Onsets are good to a small part of a period, so more digits would be noise.
    digits = -math.floor(math.log10(period / 10))
    delays = dict(given) if isinstance(given, Mapping) else {}
    if given is not None and not isinstance(given, Mapping):
        delays[OTHERS] = given
    findings = []
    if common:
        mended = {}
        for spread in spreads:
            if spread not in errors:
                mended[spread.name] = round(spread.delay - common, digits)
        values = list(mended.values())
        commonest = max(set(values), key=values.count)
        delays = {OTHERS: commonest}
        delays |= {name: delay for name, delay in mended.items() if delay != commonest}
        findings.append(f"{_lateness(common, digits)} in {_listed(mended)}")
    delays |= {spread.name: round(spread.delay - error, digits) for spread, error in errors.items()}
    for spread, error in list(errors.items())[:_MOST_NAMED]:
        findings.append(f"{_lateness(error, digits)} in {spread.name}")
    if len(errors) > _MOST_NAMED:
        findings.append(f"and out of time in {len(errors) - _MOST_NAMED} more shots")
    if common and len(spreads) == 1:
        # One file of a line may be looked at alone, so its value goes by its name.
        delays = {spreads[0].name: delays[OTHERS]}
    python, job = _spelled(delays)
    return (
        f"The nearest traces contradict time zero: their waves set in {', '.join(findings)}. If "
        "the trigger or the header's delay was wrong, give the time of the first sample: "
        f"delay={python} in read_records, or delay = {job} under [data] in a job."
    )


def _spelled(delays: Mapping[str, float]) -> tuple[str, str]:
    """Delays as Python and as TOML write them."""
    numbers = {name: f"{value + 0.0:.10g}" for name, value in delays.items()}
    if list(numbers) == [OTHERS]:
        return numbers[OTHERS], numbers[OTHERS]
    pairs = [(json.dumps(name, ensure_ascii=False), number) for name, number in numbers.items()]
    python = ", ".join(f"{name}: {number}" for name, number in pairs)
    job = ", ".join(f"{name} = {number}" for name, number in pairs)
    return f"{{{python}}}", f"{{ {job} }}"


def _lateness(error: float, digits: int) -> str:
    return f"{round(abs(error), digits):g} s {'late' if error > 0 else 'early'}"


def _listed(shots: Collection[Spread] | Collection[str]) -> str:
    names = [shot if isinstance(shot, str) else shot.name for shot in shots]
    if len(names) <= _MOST_NAMED:
        return ", ".join(names)
    return f"{len(names)} shots ({', '.join(names[:_MOST_NAMED])} and more)"


def _point(position: np.ndarray | None) -> str:
    assert position is not None
    return "({:.10g}, {:.10g}, {:.10g}) m".format(*position.round(4) + 0.0)
