"""The stack that fits the spreads and the first breaks: for a whole line, and then along it."""

from __future__ import annotations

from dataclasses import dataclass
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from symfwi.io.picks.picks import Picks
from symfwi.starting.layers.spreads import Spreads
from symfwi.starting.layers.stack import LEAST_RATIO, Stack

_LAYERS = 6
# The search begins with so many layerings of vp, and on each with the best of so many draws of vs.
_LAYERINGS = 16
_DRAWS = 40
# It then shakes one of the best few stacks by this much in each kind of logarithm, until so
# many shakes in a row have gained nothing.
_BEST = 3
_PATIENCE = 16
_MOST_SHAKES = 64
_SHAKE = np.repeat([0.4, 0.15, 0.12, 0.4], _LAYERS)[1:]
# The steps downhill between two choices of the spreads' scales.
_STEPS = 8
_QUALITY = (4.0, 80.0)
# No vs is below this share of the strongest wave's speed.
_SLOWEST = 0.7
# What it costs, as a share of the spreads' energy, if the first breaks are off by their own time.
_PICKS = 10.0
# What it costs if a speed rises or falls by a factor of e from one layer to the next.
_RISE = 0.002
_FALL = 0.1
# What it costs if one number differs by a factor of e from that of the whole line.
_APART = 0.05
_MOST_PLACES = 12


@dataclass(frozen=True)
class Sounding:
    """The stack at the x of `position`, and the share of its spreads' energy that it explains."""

    position: float
    stack: Stack
    explained: float


def soundings(spreads: Spreads, picks: Picks) -> list[Sounding]:
    """Stacks in the order of x, each refined from the best one for the whole line."""
    whole = _searched(spreads, _Breaks(picks))
    first, last = spreads.middles.min(), spreads.middles.max()
    count = int(np.clip(2 * (last - first) / spreads.reach, 1, _MOST_PLACES))
    width = (last - first) / count
    middles = (picks.sources[:, 0] + picks.receivers[:, 0]) / 2
    found = []
    for position in first + width * (np.arange(count) + 0.5):
        near = spreads.around(position, 0.75 * width)
        # A long ray passes many places, and a short one few.
        local = picks.select(np.abs(middles - position) <= np.maximum(width, picks.offsets / 2))
        breaks = _Breaks(local if len(local.times) else picks)
        start = whole.scaled(float(np.median(near.scaled_to(whole).scales)))
        stack, _ = _refined(near, breaks, start, 3 * _STEPS, _APART)
        found.append(Sounding(position, stack, 1 - np.sum(near.residuals(stack) ** 2)))
    return found


class _Breaks:
    """The median time of some picks in each of a few ranges of offset."""

    def __init__(self, picks: Picks) -> None:
        usable = (picks.offsets > 0) & (picks.times > 0)
        offsets, times = picks.offsets[usable], picks.times[usable]
        ranges = np.rint(6 * np.log(offsets))
        groups = [ranges == number for number in np.unique(ranges)]
        self.offsets = np.array([np.median(offsets[group]) for group in groups])
        self.times = np.array([np.median(times[group]) for group in groups])

    def residuals(self, stack: Stack) -> NDArray:
        misses = (stack.first_arrivals(self.offsets) - self.times) / np.median(self.times)
        return misses * np.sqrt(_PICKS / len(misses))


def _searched(spreads: Spreads, breaks: _Breaks) -> Stack:
    """The lowest of many minima, by random starts and basin hopping (Wales and Doye, 1997)."""
    random = np.random.default_rng(0)

    def descended(stack: Stack) -> tuple[Stack, float]:
        stack, _ = _refined(spreads.scaled_to(stack), breaks, stack, _STEPS)
        return _refined(spreads.scaled_to(stack), breaks, stack, _STEPS)

    low = spreads.lower_half()
    minima = []
    for number in range(_LAYERINGS):
        # Every other start takes the low frequencies first, whose modes are few and not aliased.
        first = low if number % 2 else spreads
        layering = _layering(breaks, spreads.speed, random)
        drawn = [_with_shear(layering, spreads.speed, random) for _ in range(_DRAWS)]
        stack = drawn[np.argmin([np.sum(first.residuals(stack) ** 2) for stack in drawn])]
        if first is low:
            stack, _ = _refined(low, breaks, stack, _STEPS)
        minima.append(descended(stack))
    while not _has_settled([cost for _, cost in minima]):
        stack, _ = sorted(minima, key=itemgetter(1))[random.integers(_BEST)]
        minima.append(descended(Stack.of(random.normal(stack.logarithms, _SHAKE))))
    return min(minima, key=itemgetter(1))[0]


def _has_settled(costs: list[float]) -> bool:
    """Whether the latest shakes have gained next to nothing, or there have been too many."""
    shakes = len(costs) - _LAYERINGS
    if shakes < _PATIENCE:
        return False
    return shakes >= _MOST_SHAKES or min(costs) > 0.99 * min(costs[:-_PATIENCE])


def _layering(breaks: _Breaks, speed: float, random: np.random.Generator) -> Stack:
    """One of the many stacks whose vp fits the first breaks. Its layers thicken with depth."""
    bottoms = np.geomspace(0.004, 0.2, _LAYERS - 1) * breaks.offsets[-1]
    thickness = np.diff(bottoms, prepend=0) * random.lognormal(0, 0.4, _LAYERS - 1)
    apparent = breaks.offsets / breaks.times
    # Up to two layers of dry soil may be too thin to show in the first breaks.
    soil = np.full(random.integers(3), min(apparent.min(), 1.5 * speed))
    vp = np.r_[soil, np.geomspace(apparent.min(), 1.5 * apparent.max(), _LAYERS - len(soil))]
    first = np.log(np.r_[np.sort(vp * random.lognormal(0, 0.2, _LAYERS)), thickness])

    def stack(logarithms: NDArray) -> Stack:
        vp, thickness = np.split(np.exp(logarithms), [_LAYERS])
        return Stack(thickness, vp, vp / 2, np.ones(_LAYERS))

    def residuals(logarithms: NDArray) -> NDArray:
        trial = stack(logarithms)
        return np.r_[breaks.residuals(trial), _steps(trial.vp), 0.03 * (logarithms - first)]

    return stack(optimize.least_squares(residuals, first, max_nfev=15).x)


def _with_shear(layering: Stack, speed: float, random: np.random.Generator) -> Stack:
    """A layering with a random vs that rises with depth, from near the strongest wave's speed."""
    rises = random.exponential(random.uniform(0.05, 0.6), _LAYERS)
    rises[0] = random.uniform(np.log(_SLOWEST), 0.5)
    vs = np.minimum(speed * np.exp(np.cumsum(rises)), layering.vp / LEAST_RATIO)
    top, bottom = np.sort(_QUALITY[0] * (_QUALITY[1] / _QUALITY[0]) ** random.random(2))
    return Stack(layering.thickness, layering.vp, vs, np.geomspace(top, bottom, _LAYERS))


def _refined(
    spreads: Spreads, breaks: _Breaks, start: Stack, steps: int, apart: float = 1e-4
) -> tuple[Stack, float]:
    """A stack after some steps downhill, and its cost. `apart` is what leaving the start costs."""
    first = start.logarithms

    def residuals(change: NDArray) -> NDArray:
        stack = Stack.of(first + change)
        fits = [spreads.residuals(stack), breaks.residuals(stack)]
        beyond_limits = [
            3 * np.maximum(np.log(LEAST_RATIO * stack.vs / stack.vp), 0),
            np.maximum(np.log(_SLOWEST * spreads.speed / stack.vs), 0),
            np.log(stack.quality / np.clip(stack.quality, *_QUALITY)),
        ]
        steps = [_steps(stack.vp), _steps(stack.vs), _steps(stack.quality, _FALL / 5)]
        return np.concatenate([*fits, *beyond_limits, *steps, np.sqrt(apart) * change])

    fit = optimize.least_squares(residuals, np.zeros(len(first)), max_nfev=steps, ftol=1e-3)
    return Stack.of(first + fit.x), 2 * fit.cost


def _steps(values: NDArray, fall: float = _FALL) -> NDArray:
    """Residuals for the steps from layer to layer. Most ground stiffens with depth."""
    steps = np.diff(np.log(values))
    return steps * np.sqrt(np.where(steps > 0, _RISE, fall))
