"""Differences of band, time zero and polarity, which show at the nearest traces."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from symfwi.inversion.mismatch.evidence import ALIKE, Evidence, Traces, most, shots_named
from symfwi.inversion.mismatch.leniency import Leniency

# Ricker wavelets whose frequencies differ by this factor correlate to 0.71 at best.
_DETUNED = 1.7
# Within this many periods of travel, a Q of 10 lowers a Ricker wavelet's peak by under a quarter.
_NEAR_PERIODS = 3.0
# The least delay that is gross, in periods: at a quarter, a trace no longer correlates at all.
_DELAY = 0.25
# The true speed near a source may differ from the start's by this factor.
_SPEED = 3.0
# How many traces show whether a delay grows with offset.
_FITTED = 8
# The fraction by which it may.
_STEADY = 0.3
# A reversed trace correlates this much better than it does half a period off.
_SIDE_LOBE = 0.1


def band(evidence: Evidence, leniency: Leniency) -> Iterator[str]:
    """Data whose frequencies are not the wavelet's."""
    ratios: list[float] = []
    detuned: list[bool] = []
    frequencies: list[float] = []
    for shots in evidence.traces.values():
        for traces in shots.values():
            near = traces.nearest[traces.nearest.observed["clear"]]
            ratio = near.observed["frequency"] / near.modelled["frequency"]
            limit = _DETUNED ** np.maximum(near.periods / _NEAR_PERIODS, 1) ** 0.5
            ratios.extend(ratio)
            detuned.extend((np.maximum(ratio, 1 / ratio) > limit) & (near.similarity < ALIKE))
            frequencies.extend(near.modelled["frequency"])
    if most(detuned) and not leniency.free_wavelet:
        modelled = np.median(frequencies)
        ratio = np.median(ratios)
        if max(ratio, 1 / ratio) > _DETUNED:
            yield (
                f"The nearest traces peak at {modelled * ratio:.3g} Hz in the data, but at "
                f"{modelled:.3g} Hz in the starting model. Check that dt = {evidence.survey.dt:g} "
                "s is the data's, and give a wavelet of the data's band; wavelets='estimate' can "
                "then refine it."
            )


def delays(evidence: Evidence, leniency: Leniency) -> Iterator[str]:
    """A shift in time that does not vanish towards the source."""
    if leniency.free_shots:
        return
    shots = evidence.by_shot()
    shifts = {}
    for index, components in shots.items():
        gross = [shift for shift in map(_shift, components.values()) if shift]
        if gross:
            shifts[index] = float(np.median(gross))
    if not shifts:
        return
    values = np.array(list(shifts.values()))
    typical = float(np.median(values))
    steady = most(np.abs(values - typical) < _STEADY * abs(typical))
    if steady and 2 * len(shifts) > len(shots) and leniency.free_wavelet:
        return
    whose = "" if steady and len(shifts) == len(shots) else f" of {shots_named(list(shifts))}"
    size = f"{abs(typical):.3g} s {'late' if typical > 0 else 'early'}"
    if not steady:
        size = f"{values.min():+.3g} to {values.max():+.3g} s late"
    yield (
        f"The data{whose} come {size}, at the nearest offsets too. Correct time zero, as with "
        "delay= of read_records, or the wavelet's own delay; wavelets='estimate' takes up about "
        "one period."
    )


def polarity(evidence: Evidence, leniency: Leniency) -> Iterator[str]:
    """Data of the opposite sign: all, a component, or some shots."""
    signs = _clear_signs(evidence)
    if not any(-1 in by_shot.values() for by_shot in signs.values()) or leniency.signs:
        return
    flipped = []
    for name, by_shot in signs.items():
        mostly_clear = 2 * len(by_shot) >= len(evidence.traces[name])
        if mostly_clear and most(sign < 0 for sign in by_shot.values()):
            flipped.append(name)
    if len(flipped) == len(signs):
        unclear = ", ".join(repr(name) for name in evidence.traces if name not in signs)
        doubt = f", though that of {unclear} is unclear" if unclear else ""
        if not leniency.free_wavelet:
            yield (
                f"The data's polarity is reversed{doubt}. Multiply the data or the wavelet by -1, "
                "or use wavelets='estimate'."
            )
    elif flipped:
        yield (
            f"The polarity of {', '.join(map(repr, flipped))} is reversed against the other "
            "components. Multiply those traces by -1; z points down."
        )
    odd = _reversed_shots(evidence, signs, flipped)
    if odd and not leniency.free_shots:
        yield (
            f"The polarity of {shots_named(odd)} is reversed against the other shots. Multiply "
            "their data or wavelets by -1, or use wavelets='estimate'."
        )


def _clear_signs(evidence: Evidence) -> dict[str, dict[int, int]]:
    """The signs that are not in doubt, indexed [component][shot]."""
    signs: dict[str, dict[int, int]] = {}
    for name, shots in evidence.traces.items():
        for index, traces in shots.items():
            sign = _sign(traces)
            if sign:
                signs.setdefault(name, {})[index] = sign
    return signs


def _reversed_shots(
    evidence: Evidence, signs: dict[str, dict[int, int]], flipped: list[str]
) -> list[int]:
    """The shots with half of their components against the other shots' sign, and none with it."""
    shots = []
    for index, components in evidence.by_shot().items():
        # One trace may be reversed by itself.
        if sum(map(len, components.values())) <= 1:
            continue
        votes = []
        for name in components:
            sign = signs.get(name, {}).get(index, 0)
            votes.append(-sign if name in flipped else sign)
        if max(votes) < 1 and 2 * sum(votes) <= -len(votes):
            shots.append(index)
    return shots


def _shift(traces: Traces) -> float:
    """The delay at zero offset in seconds, if it is gross and no speed explains it; else zero."""
    near = traces[:_FITTED]
    alike = near.similarity > ALIKE
    if not most(alike[: len(near.nearest)]):
        return 0.0
    near = near[alike]
    lag = float(np.median(near.lags[:3]))
    # A wave that is slower by a factor s is late by (s - 1) times its travel time.
    room = near.travel[:3].min() * (_SPEED - 1 if lag > 0 else 1 - 1 / _SPEED)
    if abs(lag) < max(room, _DELAY / np.median(near.modelled["frequency"])):
        return 0.0
    if near.offsets.max() < 1.5 * near.offsets.min() or not np.ptp(near.offsets):
        # Without a spread of offsets, only a wave that comes before its source is proof.
        return lag if -lag > near.travel.min() else 0.0
    # The line of Theil and Sen, from pairs of traces that lie well apart.
    spans = near.offsets[:, None] - near.offsets
    apart = spans > spans.max() / 4
    slope = np.median((near.lags[:, None] - near.lags)[apart] / spans[apart])
    intercept = float(np.median(near.lags - slope * near.offsets))
    steady = np.abs(np.array([intercept, near.lags[0]]) - lag) < _STEADY * abs(lag)
    return intercept if steady.all() else 0.0


def _sign(traces: Traces) -> int:
    """1 if the nearest traces have the modelled polarity, -1 for the opposite, and 0 in doubt.

    A wave that is half a period off looks like its negative too, the more so in a short window or
    with a turned phase. But a reversal moves neither the waveform nor the onset of its magnitude.
    So both must lie nearer to no delay than to half a period.
    """
    near = traces.nearest
    alike = near.similarity > ALIKE
    lead = near.pairs["likeness"] - near.pairs["opposition"]
    onset_lags = near.observed["onset"] - near.modelled["onset"]
    periods_off = np.maximum(np.abs(near.lags), np.abs(onset_lags)) * near.modelled["frequency"]
    if most(alike & (lead < -_SIDE_LOBE) & (periods_off < _DELAY)):
        return -1
    return 1 if most(alike & (lead > _SIDE_LOBE)) else 0
