"""The sections of a page that hold models against the data. Each takes them by title."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from symfwi.data.units import with_unit
from symfwi.inversion.appraisal.rating import Rating
from symfwi.inversion.appraisal.yardstick import Yardstick
from symfwi.inversion.problem.task import Task
from symfwi.jobs.output import page
from symfwi.jobs.pick_fit import PickFit
from symfwi.plot import shares
from symfwi.plot.picks import time_fit
from symfwi.plot.wiggles import wiggles


def share_table(ratings: Mapping[str, Rating], task: Task, yardstick: Yardstick) -> Iterator[str]:
    """The explained fractions, and what they are of."""
    groups = {"held out": task.held_out, "fitted": task.training}
    rows = [
        (f"{len(shots)} {group}", *(f"{r.fit(shots).explained:.1%}" for r in ratings.values()))
        for group, shots in groups.items()
        if shots
    ]
    yield page.table(["Shots", *(f"Explained by the {title}" for title in ratings)], rows)
    census = _last(ratings).census
    yield page.note(
        f"In {with_unit(yardstick.band, 'Hz')}, at offsets of {with_unit(yardstick.offsets, 'm')} "
        f"and times of {with_unit(yardstick.window, 's')}, which keeps {census.kept} of the "
        f"{census.live} live traces. Each shot gets one short wavelet, and each trace the same "
        "weight. 100% is a perfect match of the traces' shapes."
    )


def traces(ratings: Mapping[str, Rating], task: Task, names: Sequence[str]) -> Iterator[str]:
    """The wiggles of the best, the middle and the worst held-out shot, and of a fitted one."""
    last = _last(ratings)
    held_out = [index for index in last.pairs.kept if index in task.held_out]
    held_out.sort(key=lambda index: last.fits[index].explained)
    roles = {}
    if held_out:
        roles[held_out[len(held_out) // 2]] = "a typical held-out shot"
    if len(held_out) > 1:
        roles |= {held_out[-1]: "the best held-out shot", held_out[0]: "the worst held-out shot"}
    fitted = [index for index in last.pairs.kept if index not in task.held_out]
    roles |= dict.fromkeys(fitted[: 2 - len(roles) % 2], "a fitted shot")
    pictures = []
    for index, role in roles.items():
        figures = (f"{r.fits[index].explained:.0%} by the {title}" for title, r in ratings.items())
        caption = f"{names[index]}, {role}. Explained: {', '.join(figures)}."
        pictures.append(page.picture(wiggles(last.pairs[index], task.survey, index), caption))
    yield page.row(pictures, "halves")


def breakdown(ratings: Mapping[str, Rating], task: Task, yardstick: Yardstick) -> Iterator[str]:
    """The explained fraction by shot, offset and frequency."""
    by_frequency = "By frequency. The grey bars are the parts of the data's energy."
    yield page.row(
        [
            page.picture(shares.by_shot(ratings, task), "By shot."),
            page.picture(shares.by_offset(ratings, task), "By offset."),
            page.picture(shares.by_frequency(ratings, task, yardstick), by_frequency),
        ],
        "thirds",
    )


def first_breaks(fits: Mapping[str, PickFit]) -> Iterator[str]:
    """The picks against the times of rays."""
    picks = next(iter(fits.values())).picks
    errors = (f"{with_unit(fit.rms, 's')} in the {title}" for title, fit in fits.items())
    caption = f"Rays miss the {len(picks.times)} picks by {', and by '.join(errors)} (RMS)."
    yield page.picture(time_fit(picks, {title: fit.times for title, fit in fits.items()}), caption)


def _last(ratings: Mapping[str, Rating]) -> Rating:
    return list(ratings.values())[-1]
