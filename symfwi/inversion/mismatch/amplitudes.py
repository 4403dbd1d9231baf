"""Differences of level and size that no density, speed or loss explains."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.inversion.mismatch.evidence import Evidence, Traces, most, shots_named
from symfwi.inversion.mismatch.leniency import Leniency

# The factors on the nearest traces that a model may explain. If they come on time the speeds are
# right, and density and focusing remain.
_ON_TIME = 4.0
# If they are only alike, a modulus may be nine times off as well.
_LATE = 30.0
# If they are not even that, they may be other waves.
_UNLIKE = 300.0
# The correlation above which two traces hold the same waves, if not quite the same waveform.
_AKIN = 0.6
# The further factor where more than speeds may change.
_DENSITY = 2.0
# The lowest Q that is allowed for.
_Q = 10.0
# The fraction of a trace's power in a constant level that is gross.
_BIAS = 0.3
# The scatter of the logarithm of amplitudes below which traces were made equal.
_FLAT = 0.03
# The least that the modelled ones must have for that to show.
_VARIED = 0.15
# The fewest traces that show a trend with offset.
_TREND = 5


class _Scale(NamedTuple):
    """The logarithms of the data's size over the modelled one, and of what a model may explain."""

    ratio: float
    limit: float

    def beyond(self, reference: float = 0.0) -> bool:
        return abs(self.ratio - reference) > self.limit


def bias(evidence: Evidence, _: Leniency) -> Iterator[str]:
    """A constant level in the data, which is there before any wave."""
    for name, shots in evidence.traces.items():
        biased = [
            index
            for index, traces in shots.items()
            if np.median(traces.observed["bias"] - traces.modelled["bias"]) > _BIAS
            # Before the first wave, so not a long wavelet's own mean.
            and np.median(traces.modelled["onset"]) > 0
        ]
        if biased:
            yield (
                f"The {name!r} traces of {shots_named(biased)} sit on a constant offset. Subtract "
                "each trace's mean, or give the bands a low corner, as in bands=[(2, 8)]."
            )


def gains(evidence: Evidence, leniency: Leniency) -> Iterator[str]:
    """Traces that were made equal in size, or that grow with time against the modelled ones."""
    long = []
    for shots in evidence.traces.values():
        long += [traces for traces in shots.values() if len(traces) >= _TREND]
    # In 1D nothing spreads, and a uniform medium gives all traces one size.
    spreads = len(evidence.survey[0].sources[0].position) > 1
    varied = [traces for traces in long if spreads and _must_vary(traces)]
    fix = "Use the data with their true amplitudes, or misfit='normalised-correlation'."
    if most(map(_is_flat, varied)) and not leniency.trace_sizes:
        yield f"The data's traces all have one size, as if normalised one by one. {fix}"
        return
    candidates = [_trend(traces, leniency) for traces in long]
    trends = [trend for trend in candidates if trend is not None]
    gained = most(trend.ratio > trend.limit for trend in trends)
    if gained and 2 * len(trends) >= len(long) and not leniency.trace_sizes:
        factor = math.exp(np.median([trend.ratio for trend in trends]))
        yield (
            f"Against the starting model's traces, the data grow {factor:.2g} times from the "
            f"nearest offsets to the farthest, as if gained. {fix}"
        )


def scales(evidence: Evidence, leniency: Leniency) -> Iterator[str]:
    """Data of another size: all, a component, or some shots."""
    table = {}
    gross = False
    for name, shots in evidence.traces.items():
        table[name] = {index: _scale(traces.nearest, leniency) for index, traces in shots.items()}
        gross |= any(scale.beyond() for scale in table[name].values())
    if not gross or leniency.trace_sizes:
        return
    common = {name: _common(list(shots.values())) for name, shots in table.items()}
    best = min(common, key=lambda name: abs(common[name].ratio))
    if common[best].ratio and not (leniency.free_wavelet or leniency.shot_sizes):
        yield (
            f"The data are {_times(common[best].ratio)} for the starting model's traces. Check the "
            "units of the data and the model, and scale the wavelet to the data; or use "
            "wavelets='estimate' or misfit='normalised-correlation'."
        )
    for name, by_shot in table.items():
        # Shot by shot, since a wavelet of its own may scale each.
        gaps = [
            _Scale(scale.ratio - table[best][k].ratio, max(scale.limit, table[best][k].limit))
            for k, scale in by_shot.items()
            if k in table[best]
        ]
        gap = _common(gaps).ratio if gaps else common[name].ratio - common[best].ratio
        if gap and common[name].ratio:
            yield (
                f"Against {best!r}, the data of {name!r} are {_times(gap)}. Check that "
                "component's unit and its sensors' gain, or use misfit='normalised-correlation'."
            )
    odd = {}
    for index, components in evidence.by_shot().items():
        if all(table[name][index].beyond(common[name].ratio) for name in components):
            name = next(iter(components))
            odd[index] = table[name][index].ratio - common[name].ratio
    if odd and not leniency.shot_sizes:
        worst = max(odd.values(), key=abs)
        yield (
            f"The data of {shots_named(list(odd))} are on a scale of their own, up to "
            f"{_times(worst)}. Scale each shot's wavelet to its data, or use wavelets='estimate'."
        )


def _scale(near: Traces, leniency: Leniency) -> _Scale:
    """A window may hold reflections that the start lacks, so the whole trace must agree."""
    if 2 * near.on_time.sum() >= len(near):
        near = near[near.on_time]
    windowed = np.median(_log_ratios(near, "rms"))
    whole = np.median(_log_ratios(near, "whole"))
    ratio = np.median([windowed, whole, 0.0])
    if most(near.on_time):
        factor = _ON_TIME
    elif most(near.similarity > _AKIN):
        factor = _LATE
    else:
        factor = _UNLIKE
    limit = math.log(factor) + _loss(np.median(near.periods))
    return _Scale(float(ratio), limit + (0.0 if leniency.only_speeds else math.log(_DENSITY)))


def _common(by_shot: list[_Scale]) -> _Scale:
    """The scale of nearly all of some shots, or zero if they have no gross one."""
    typical = _Scale(*np.median(by_shot, axis=0))
    shared = most(scale.beyond() and scale.ratio * typical.ratio > 0 for scale in by_shot)
    return typical if shared else typical._replace(ratio=0.0)


def _must_vary(traces: Traces) -> bool:
    scatter = min(np.log(traces.modelled[size]).std() for size in ("peak", "whole"))
    return scatter > _VARIED and traces.offsets.max() > 2 * traces.offsets.min()


def _is_flat(traces: Traces) -> bool:
    """Filters and mutes blur equal sizes, so a fifth of the modelled scatter counts as well."""
    for size in ("peak", "whole"):
        scatter = np.log(traces.observed[size]).std()
        blurred = scatter < np.log(traces.modelled[size]).std() / 5 and most(traces.on_time)
        if blurred or (scatter < _FLAT and most(traces.similarity > _AKIN)):
            return True
    return False


def _trend(traces: Traces, leniency: Leniency) -> _Scale | None:
    """How the data gain on the modelled traces with offset, among those that come on time."""
    sound = traces[traces.on_time]
    if len(sound) < _TREND:
        return None
    ratios = _log_ratios(sound, "rms")
    ends = max(len(sound) // 8, 2)
    ratio = np.median(ratios[-ends:]) - np.median(ratios[:ends])
    loss = 0.0 if leniency.only_speeds else _loss(np.ptp(sound.periods))
    return _Scale(float(ratio), math.log(_ON_TIME) + loss)


def _log_ratios(traces: Traces, size: str) -> NDArray:
    return np.log(traces.observed[size]) - np.log(traces.modelled[size])


def _loss(periods: float) -> float:
    """The logarithm of the factor by which a wave decays, `pi * periods / Q`, up to a hundred."""
    return min(math.pi * periods / _Q, math.log(100))


def _times(logarithm: float) -> str:
    size = float(f"{math.exp(abs(logarithm)):.2g}")
    return f"about {size:g} times too {'large' if logarithm > 0 else 'small'}"
