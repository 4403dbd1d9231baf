"""The first arrivals across a section: when the shots were fired, and how fast the ground is."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from symfwi.data.model import Model
from symfwi.data.units import with_unit
from symfwi.errors import SurveyError
from symfwi.io import Picks, Records
from symfwi.io.shots.opening import natural_order
from symfwi.jobs.planning.boreholes.onsets import picked, shot_of
from symfwi.jobs.planning.boreholes.section import Section, fit_section
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.intake.files import listed
from symfwi.jobs.planning.mends.clock import Clock
from symfwi.jobs.planning.reading import drafted_records, unmended_shots
from symfwi.starting.rays.tracing import traveltimes

# The rays' grid has about this many cells, and a margin of this fraction of the holes' distance.
_CELLS = 6000
_MARGIN = 0.12
# A shot that is off by less than this fraction of a period is left to its wavelet.
_ON_TIME = 0.08
# A pick that misses by this fraction of a period lies on another wave or lobe.
_STRAY = 0.2
# A shared delay counts if it is this many times its error.
_SIGNIFICANT = 3.0
# One whose error is this fraction of the usual travel time leaves the speeds in doubt.
_LOOSE = 0.02


@dataclass(frozen=True)
class Crossing:
    """What the first breaks of the fitted shots say.

    Attributes:
        picks: Theirs, counted from the time zero that [data] now has.
        period: That of the first arrivals, in seconds.
        model: Their speed as "vp", on a grid of its own.
        rms: How closely that fits them, in seconds.
    """

    picks: Picks
    period: float
    model: Model
    rms: float

    def speeds(self, grid: Model) -> NDArray:
        """The speeds on another grid. Those of the edges continue."""
        model = self.model
        places = [(at - o) / h for at, o, h in zip(grid.cells.centres, model.origin, model.spacing)]
        at = np.broadcast_arrays(*places)
        return 1 / ndimage.map_coordinates(1 / model["vp"], at, order=1, mode="nearest")


def cross(draft: Draft, fitted: list[int], *, bias: float | None) -> Crossing:
    """Find the speeds, and put each shot's time zero right in `data.delay`.

    Args:
        draft: The job so far.
        fitted: The shots that may shape the model.
        bias: How many periods the picks may miss a shared time zero by. None if that is known.
    """
    records = drafted_records(draft)
    names = [records.names[index] for index in fitted]
    picks, period = picked(records.select(fitted))
    grid = ray_grid(picks)
    zero = 0.0
    if bias is not None:
        zero = _shared_delay(
            picks, fit_section(picks, grid, period, free_zero=True), bias * period, draft
        )
    section = fit_section(replace(picks, times=picks.times - zero), grid, period)
    shifts = dict(zip(names, section.shifts))
    model = grid.replace(vp=section.speeds)
    others = [name for name in records.names if name not in names]
    shifts |= _late_against(model, records.select(others), zero)
    shifts = {name: shift for name, shift in shifts.items() if abs(shift) > _ON_TIME * period}
    _move(draft, zero, shifts)

    # Shots that are on time confirm each other, so more of their picks are kept.
    picks, _ = picked(drafted_records(draft).select(fitted))
    section = fit_section(picks, grid, period)
    picks = replace(picks, times=picks.times - section.shifts[shot_of(picks)])
    is_first = np.abs(section.residuals) < _STRAY * period
    rms = float(np.sqrt(np.mean(section.residuals[is_first] ** 2)))
    return Crossing(picks.select(is_first), period, grid.replace(vp=section.speeds), rms)


def ray_grid(picks: Picks) -> Model:
    """A grid around the stations. Its vp is a placeholder."""
    points = np.vstack([picks.points, picks.sources, picks.receivers])
    margin = _MARGIN * np.median(np.abs(picks.sources - picks.receivers)[:, 0])
    margin = max(margin, _MARGIN * np.ptp(points, axis=0).max() / 10)
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    spacing = float(np.sqrt(np.prod(high - low) / _CELLS))
    return Model({"vp": 1.0}, spacing, low, shape=np.ceil((high - low) / spacing).astype(int) + 1)


def _shared_delay(picks: Picks, section: Section, bias: float, draft: Draft) -> float:
    """When the waves set out, by their times against distance; zero unless that is clear."""
    is_clear = abs(section.zero) > max(_SIGNIFICANT * section.zero_error, bias)
    zero = section.zero if is_clear else 0.0
    doubt = max(np.hypot(section.zero_error, bias), abs(section.zero - zero))
    share = doubt / np.median(picks.times - zero)
    if share > _LOOSE:
        draft.doubts.append(
            f"Time zero is poorly settled. Time against distance puts it at "
            f"{with_unit(section.zero, 's')} on the records, give or take {with_unit(doubt, 's')}, "
            f"so {'that' if is_clear else 'the first sample'} was taken. All speeds may be "
            f"{share:.0%} off. If you know it, give --time-zero."
        )
    return zero


def _late_against(model: Model, records: Records, zero: float) -> dict[str, float]:
    """How late some shots are in a model that they had no say in."""
    try:
        picks, _ = picked(records)
    except SurveyError:
        return {}
    low, high = np.transpose([axis[[0, -1]] for axis in model.coordinates])
    ends = {name: np.clip(getattr(picks, name), low, high) for name in ("sources", "receivers")}
    lates = picks.times - zero - traveltimes(model, replace(picks, **ends))
    shifts = {}
    for shot in np.unique(shot_of(picks)):
        least, usual, most = np.quantile(lates[shot_of(picks) == shot], [0.1, 0.5, 0.9])
        # An error of the model differs from ray to ray, and one of the clock does not.
        if abs(usual) > most - least:
            shifts[records.names[shot]] = float(usual)
    return shifts


def _move(draft: Draft, zero: float, shifts: dict[str, float]) -> None:
    _, spreads = unmended_shots(draft)
    # The shots of a stack go by the name of its first.
    leaders = {name: stack[0] for stack in draft.get("data.stack", []) for name in stack}
    moves = {s.name: zero + shifts.get(leaders.get(s.name, s.name), 0.0) for s in spreads}
    Clock(spreads, draft).move(moves, whole=False)
    if shifts:
        largest = with_unit(max(map(abs, shifts.values())), "s")
        names = listed(sorted(shifts, key=natural_order))
        draft.doubts.append(
            f"All first breaks of {names} are early or late alike, by up to "
            f"{largest}. That was taken for the source's clock, and not for the ground."
        )
