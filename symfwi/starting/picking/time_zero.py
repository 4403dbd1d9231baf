"""When each shot was fired, on its own record. Times are in samples of the gathers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from symfwi.starting.picking.breaks import Breaks
from symfwi.starting.picking.gather import PERIOD
from symfwi.starting.picking.tracking import Moveout
from symfwi.starting.robust import by_offset, scatter

# A shift is removed if it is this many times its error, and more than this many samples.
_SIGNIFICANT = 3.0
_LEAST = PERIOD / 20
# Unless the shots show it to be uniform, the ground may change a short path's time by this share.
_UNEVEN = 0.25
# The ground at a source is at most this many times slower than the first moveout suggests.
_SLOWER = 10.0
# This many of a shot's picks count as near.
_NEAR = 10
# Until this many spare pairs show otherwise, reciprocal picks are taken to differ by so much.
_PAIRS = 5
_MISMATCH = PERIOD / 8


class Triggers(NamedTuple):
    """How much later each shot's waves are than most shots', and how well that is known.

    `mismatch` is the error of a pick that reciprocal picks show, or zero if there are none.
    """

    shifts: NDArray
    errors: NDArray
    mismatch: float


def find_triggers(shots: list[Breaks], moveout: Moveout) -> Triggers:
    """The shifts a that explain two things by robust least squares. Small ones are taken as zero.

    A wave takes as long from shot i to the place of shot j as back, so tᵢⱼ - tⱼᵢ = aᵢ - aⱼ. And
    near its source, each shot's picks should lie on the usual curve, which tells aᵢ less well.
    """
    delays = [shot.times - moveout(shot.offsets) for shot in shots]
    near, near_errors = _near_delays(shots, delays, moveout)
    differences = _reciprocal_differences(shots, delays)
    paired = np.isfinite(differences)
    differences = np.where(paired, differences, 0.0)
    # Each shift absorbs one of the pairs, so a few pairs would seem to agree too well.
    spare = max(paired.sum() / 2 - paired.any(axis=1).sum(), 0)
    shifts = near
    for _ in range(10):
        misses = differences - (shifts[:, None] - shifts)
        mismatch = scatter(misses[paired]) * np.sqrt(paired.sum() / 2 / spare) if spare else 0.0
        variance = (spare * mismatch**2 + _PAIRS * _MISMATCH**2) / (spare + _PAIRS)
        pair_error = max(np.sqrt(variance), 1.0)
        weights = paired / (pair_error**2 + misses**2 / 4)
        trust = 1 / (near_errors**2 + (shifts - near) ** 2 / 4)
        covariance = np.linalg.inv(np.diag(weights.sum(axis=1) + trust) - weights)
        shifts = covariance @ ((weights * differences).sum(axis=1) + trust * near)
    shifts = shifts - np.median(shifts)
    # These are the errors against the mean of all shots. Picks of one shot share some of theirs.
    variances = np.diag(covariance) - 2 * covariance.mean(axis=1) + covariance.mean()
    errors = np.sqrt(variances + (pair_error / 2) ** 2)
    real = np.abs(shifts) > np.maximum(_SIGNIFICANT * errors, _LEAST)
    return Triggers(shifts * real, errors * real, mismatch / np.sqrt(2) if spare > _PAIRS else 0.0)


def common_delay(shots: list[Breaks]) -> tuple[float, bool]:
    """The time at which the nearest picks reach zero offset, and whether shots were fired then.

    A head wave's line misses the origin too. So this takes a direct wave, which is the strongest
    on its trace, or a delay that no slow ground can explain.
    """
    lines = [line for shot in shots if (line := _first_line(shot)) is not None]
    if not lines:
        return 0.0, False
    delay, way, bend, direct = np.median(lines, axis=0)
    spread = scatter(np.array(lines)[:, 0] - delay) if len(lines) > 3 else PERIOD / 16 + way / 20
    bend = min(abs(bend), max(way, PERIOD / 16))
    error = bend + spread / np.sqrt(len(lines)) + min(_UNEVEN * way / 3, spread)
    explained = direct < 0.5 and 0 < delay < (_SLOWER - 1) * way
    return delay, not explained and abs(delay) > max(_SIGNIFICANT * error, _LEAST)


def _near_delays(
    shots: list[Breaks], delays: list[NDArray], moveout: Moveout
) -> tuple[NDArray, NDArray]:
    """How much later each shot's nearest picks are than the usual ones there, and the error."""
    offsets = np.concatenate([shot.offsets for shot in shots])
    aligned = np.concatenate([delay - np.median(delay[:_NEAR]) for delay in delays])
    curve = by_offset(offsets, aligned, np.median)
    band = by_offset(offsets, aligned - np.interp(offsets, *curve), scatter)
    near, bent, ways = np.zeros((3, len(shots)))
    for index, (shot, delay) in enumerate(zip(shots, delays)):
        x = shot.offsets[:_NEAR]
        late = delay[:_NEAR] - np.interp(x, *curve)
        near[index] = np.median(late)
        bent[index] = max(scatter(late - near[index]), np.interp(np.median(x), *band))
        ways[index] = moveout(np.median(x))
    near -= np.median(near)
    spread = np.hypot(scatter(near) if len(shots) > 3 else PERIOD / 2, bent)
    return near, np.maximum(np.maximum(spread, 1.0), np.minimum(_UNEVEN * ways, 10 * spread))


def _first_line(shot: Breaks) -> tuple[float, float, float, float] | None:
    """For the line through the nearest picks: its time at zero offset, its rise from there to the
    first pick, how that changes if the line is twice as long, and the share of direct waves."""
    x, t = shot.offsets, shot.times
    # Offsets on the two sides of a source that are nearly equal show no slope.
    apart = x[np.diff(x, prepend=-np.inf) > 0.3 * shot.interval]
    if len(x) < 4 or x[-1] < 1.3 * x[0]:
        return None
    reach = max(2 * x[0], apart[min(1, len(apart) - 1)] + 0.3 * shot.interval)
    short, long = x <= reach, x <= 3 * reach
    if np.ptp(x[short]) <= 0.1 * x[0]:
        return None
    slope, delay = np.polyfit(x[short], t[short], 1)
    other = np.polyfit(x[long], t[long], 1)[1]
    return delay, abs(slope) * x[0], other - delay, shot.strongest[short].mean()


def _reciprocal_differences(shots: list[Breaks], delays: list[NDArray]) -> NDArray:
    """tᵢⱼ - tⱼᵢ, from the two receivers around each source; NaN where there are none."""
    sources = np.array([shot.source for shot in shots])
    at_sources = np.full((len(shots), len(shots)), np.nan)
    for row, (shot, delay) in enumerate(zip(shots, delays)):
        gaps, nearest = KDTree(shot.receivers).query(sources, k=[1, 2])
        weights = 1 / (gaps + 1e-3 * shot.interval)
        between = (weights * np.append(delay, 0)[nearest]).sum(axis=1) / weights.sum(axis=1)
        # Near the source, times change too fast to be carried from a receiver to a shot.
        far = np.linalg.norm(sources - shot.source, axis=1) > 4 * gaps[:, 0]
        at_sources[row] = np.where(far & (gaps[:, 0] <= shot.interval), between, np.nan)
    np.fill_diagonal(at_sources, np.nan)
    return at_sources - at_sources.T
