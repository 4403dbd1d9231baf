"""Which shots triggered earlier or later than the others. Times are in samples of the gathers."""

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
SIGNIFICANT = 3.0
LEAST = PERIOD / 20
# Unless the shots show it to be uniform, the ground may change a short path's time by this
# fraction.
UNEVEN = 0.25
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
    # Where the trigger jitters in most shots, even a doubtful shift is nearer the truth than none.
    needed = np.where((scatter(shifts) > 2 * errors) & (spare > _PAIRS), 1.0, SIGNIFICANT)
    real = np.abs(shifts) > np.maximum(needed * errors, LEAST)
    real &= ~_denied_at_the_source(shots, shifts)
    return Triggers(shifts * real, errors * real, mismatch / np.sqrt(2) if spare > _PAIRS else 0.0)


def _denied_at_the_source(shots: list[Breaks], shifts: NDArray) -> NDArray:
    """Which shifts the nearest picks lack, on a way too short for the ground to hide them."""
    offsets = np.concatenate([shot.offsets for shot in shots])
    times = np.concatenate([shot.times - shift for shot, shift in zip(shots, shifts)])
    curve = by_offset(offsets, times, np.median)
    usual = [np.interp(shot.offsets[:2], *curve) for shot in shots]
    late = np.array([np.mean(shot.times[:2] - way) for shot, way in zip(shots, usual)])
    ways = np.array([np.abs(way).mean() for way in usual])
    return np.abs(shifts - late) > np.maximum(np.abs(late), ways / 2 + LEAST)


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
    # A few picks cannot tell a shift from the ground.
    bent += [(len(shot.times) < 4) * (abs(late) + PERIOD) for shot, late in zip(shots, near)]
    spread = np.hypot(scatter(near) if len(shots) > 3 else PERIOD / 2, bent)
    return near, np.maximum(np.maximum(spread, 1.0), np.minimum(UNEVEN * ways, 10 * spread))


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
