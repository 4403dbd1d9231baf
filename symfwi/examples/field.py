"""What the examples on real records share: the two commands, and a look at the published picks."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from symfwi.data.model import Model
from symfwi.data.units import scaled_unit
from symfwi.inversion.result import Result
from symfwi.io import Picks
from symfwi.jobs.commands.init_data import init_from_data
from symfwi.jobs.commands.invert import invert
from symfwi.jobs.output import page
from symfwi.jobs.planning.request import Request
from symfwi.jobs.setup import Setup
from symfwi.starting.rays.prior import first_slowness
from symfwi.starting.rays.tracing import traveltimes

# A source is a held-out one if it lies within this fraction of the survey's length from it.
_SAME_PLACE = 1e-3


def planned(folder: Path, iterations: int | None, data: Any, **flags: Any) -> Setup:
    """The job of `symfwi init --data`, with another number of iterations if one is given."""
    job = init_from_data(folder, Request.of(data, **flags), overwrite=True)
    if iterations is not None:
        text = job.read_text(encoding="utf-8")
        line = f"iterations = {iterations}"
        job.write_text(re.sub(r"(?m)^iterations = \d+", line, text), encoding="utf-8")
    return Setup(job)


def invert_beside(setup: Setup, output: Path, picks: Picks) -> None:
    """Run `symfwi invert`, and hold its result against picks that it has not seen."""
    invert(setup, output, True, lambda result: list(_appendix(setup, result, picks)))


class Published:
    """Picks beside some models' first arrivals.

    Args:
        picks: The picks.
        models: The models by title.
        held_out: The sources that were not inverted: their x on a line, or their z in a hole.
    """

    def __init__(self, picks: Picks, models: Mapping[str, Model], held_out: ArrayLike) -> None:
        ends = np.hstack([picks.sources, picks.receivers])
        self._picks = picks = picks.select(np.unique(ends, axis=0, return_index=True)[1])
        self._axis = _long_axis(picks)
        near = _SAME_PLACE * np.ptp(picks.points[:, self._axis])
        gaps = np.abs(picks.sources[:, self._axis, None] - np.ravel(held_out))
        self._held = np.asarray((gaps < near).any(axis=1))
        self._times = {title: _first_arrivals(model, picks) for title, model in models.items()}

    def delays(self) -> dict[str, dict[str, NDArray]]:
        """Modelled minus picked times in seconds, by "inverted" or "held-out", and by model."""
        delays = {title: times - self._picks.times for title, times in self._times.items()}
        return {
            "inverted": {title: delay[~self._held] for title, delay in delays.items()},
            "held-out": {title: delay[self._held] for title, delay in delays.items()},
        }

    def figure(self) -> Figure:
        """A panel for each model, with the picks as dots. Held-out shots are dashed."""
        picks, axis = self._picks, self._axis
        scale, unit = _unit(picks)
        count = len(self._times)
        figure = plt.figure(figsize=(10, 3.5 * count), layout="constrained")
        axes = figure.subplots(count, squeeze=False, sharex=True, sharey=True)[:, 0]
        for panel, (title, times) in zip(axes, self._times.items()):
            for place in np.unique(picks.sources[:, axis]):
                in_shot = picks.sources[:, axis] == place
                along = picks.receivers[in_shot, axis]
                style = "--" if self._held[in_shot].any() else "-"
                (curve,) = panel.plot(along, times[in_shot] / scale, style, linewidth=1)
                panel.plot(along, picks.times[in_shot] / scale, ".", color=curve.get_color(), ms=4)
            panel.set(title=title, ylabel=f"time ({unit})")
        axes[-1].set_xlabel(f"receiver {'xz'[axis]} (m)")
        return figure


def _long_axis(picks: Picks) -> int:
    return int(np.ptp(picks.points, axis=0).argmax())


def _unit(picks: Picks) -> tuple[float, str]:
    """The multiple of a second in which a pick's residual reads best."""
    return scaled_unit(picks.times.max() / 20, "s")


def _first_arrivals(model: Model, picks: Picks) -> NDArray:
    """By rays. Under a topography, the stations stand on the model's own ground."""
    if model.elevation is not None:
        ends = (model.drape(at[:, 0]) for at in (picks.sources, picks.receivers))
        picks = replace(picks, sources=next(ends), receivers=next(ends))
    return traveltimes(model.replace(vp=1 / first_slowness(model)[1]), picks)


def _appendix(setup: Setup, result: Result, picks: Picks) -> Iterator[str]:
    models = {"start": setup.model, "result": result.model}
    arrivals = Published(picks, models, setup.records.sources[result.held_out, _long_axis(picks)])
    delays = arrivals.delays()
    delays["all"] = {m: np.concatenate([part[m] for part in delays.values()]) for m in models}
    scale, unit = _unit(picks)
    rows = []
    for label, by_model in delays.items():
        gaps = [delay / scale for delay in by_model.values()]
        if len(gaps[0]):
            sizes = [f"{np.sqrt(np.mean(gap**2)):.2f}" for gap in gaps]
            rows.append((label, len(gaps[0]), *sizes, *(f"{gap.mean():+.2f}" for gap in gaps)))
    _, count, first, last, *_ = rows[-1]
    print(
        f"First arrivals differ from the {count} published picks by {first} {unit} RMS at first, "
        f"and by {last} {unit} now."
    )
    yield page.heading("First arrivals against the published picks")
    yield page.paragraph("These picks came with the records. The inversion has not seen them.")
    header = [f"{what} {when}, {unit}" for what in ("RMS", "Mean") for when in ("at first", "now")]
    yield page.table(["Shots", "Picks", *header], rows)
    caption = "Picks (dots) and modelled first arrivals; dashed for held-out shots."
    yield page.picture(arrivals.figure(), caption)
