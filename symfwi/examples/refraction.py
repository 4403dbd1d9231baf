"""Early arrivals of a real land line (Guedes, Maciel and Rocha, 2022), from its SEG-2 files."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from importlib import resources
from pathlib import Path
from string import Template

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from symfwi import io
from symfwi.data.model import Model
from symfwi.errors import ResolutionWarning
from symfwi.examples.datasets import fetch
from symfwi.inversion.result import Result
from symfwi.jobs.commands.invert import invert
from symfwi.jobs.output import page
from symfwi.jobs.output.folder import RunFolder
from symfwi.jobs.setup import Setup
from symfwi.starting.rays.tracing import traveltimes

_FOLDER = "field_refraction_refrapy"
_SHOTS = [1, *range(3, 11)]


def shot_files() -> list[Path]:
    """The nine SEG-2 files, in their order along the line."""
    return [fetch(f"{_FOLDER}/{number}.dat") for number in _SHOTS]


def write_job(folder: str | os.PathLike[str], iterations: int = 8) -> Path:
    """Write the line's topography and its job into a folder, and return the job's path."""
    quoted = (json.dumps(str(path.absolute()), ensure_ascii=False) for path in shot_files())
    template = Template(resources.files(__package__).joinpath("refraction.toml").read_text())
    text = template.substitute(files=",\n    ".join(quoted), iterations=iterations)
    # The line's own table of the topography stops 15 m short; that of its picks is whole.
    ground = _picks().points * (1, -1)
    target = RunFolder(Path(folder))
    target.table("topography.csv", ["x", "elevation"], ground.tolist())
    target.text("job.toml", text)
    return Path(folder, "job.toml")


def starting_model(job: str | os.PathLike[str]) -> Model:
    """The model that a job starts from."""
    return Setup(Path(job)).model


class Arrivals:
    """The published picks, which the inversion never sees, beside some models' first arrivals.

    Args:
        models: The models by title.
        held_out: The x of the sources that were not inverted.
    """

    def __init__(self, models: Mapping[str, Model], held_out: ArrayLike) -> None:
        picks = _picks()
        pairs, unique = np.unique(
            np.hstack([picks.sources, picks.receivers]), axis=0, return_index=True
        )
        self._sources = pairs[:, :2]
        self._receivers = pairs[:, 2:]
        self._picked = picks.times[unique]
        self._held = np.asarray(np.isclose(self._sources[:, :1], held_out).any(axis=1))
        self._times = {title: traveltimes(model, picks)[unique] for title, model in models.items()}

    def delays(self) -> dict[str, dict[str, NDArray]]:
        """Modelled minus picked times in seconds, by "inverted" or "held-out", and by model."""
        delays = {title: times - self._picked for title, times in self._times.items()}
        return {
            "inverted": {title: delay[~self._held] for title, delay in delays.items()},
            "held-out": {title: delay[self._held] for title, delay in delays.items()},
        }

    def figure(self) -> Figure:
        """A panel for each model, with the picks as dots. Held-out shots are dashed."""
        count = len(self._times)
        figure = plt.figure(figsize=(10, 3.5 * count), layout="constrained")
        axes = figure.subplots(count, squeeze=False, sharex=True, sharey=True)[:, 0]
        for panel, (title, times) in zip(axes, self._times.items()):
            for x in np.unique(self._sources[:, 0]):
                in_shot = self._sources[:, 0] == x
                along = self._receivers[in_shot, 0]
                style = "--" if self._held[in_shot].any() else "-"
                (curve,) = panel.plot(along, 1e3 * times[in_shot], style, linewidth=1)
                panel.plot(along, 1e3 * self._picked[in_shot], ".", color=curve.get_color())
            panel.set(title=title, ylabel="time (ms)")
        axes[-1].set_xlabel("receiver x (m)")
        return figure


def run(folder: Path, iterations: int | None) -> None:
    setup = Setup(write_job(folder) if iterations is None else write_job(folder, iterations))
    # The grid is a little coarse for the first guess of the wavelet, but not for the bands.
    with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
        invert(setup, folder / "invert", True, lambda result: list(_appendix(setup, result)))


def _picks() -> io.Picks:
    return io.read_picks(fetch(f"{_FOLDER}/field_example_02.sgt"))


def _appendix(setup: Setup, result: Result) -> Iterator[str]:
    models = {"start": setup.model, "result": result.model}
    arrivals = Arrivals(models, setup.records.sources[result.held_out, 0])
    rows = []
    for label, delays in arrivals.delays().items():
        gaps = [1e3 * delay for delay in delays.values()]
        sizes = [f"{np.sqrt(np.mean(gap**2)):.1f}" for gap in gaps]
        means = [f"{gap.mean():+.1f}" for gap in gaps]
        rows.append((label, len(gaps[0]), *sizes, *means))
        print(
            f"First arrivals of the {label} shots differ from the {len(gaps[0])} published picks "
            f"by {sizes[0]} ms RMS at first, and by {sizes[1]} ms now."
        )
    yield page.heading("First arrivals")
    yield page.paragraph("The picks are those published with the line. They were not inverted.")
    header = ["RMS at first, ms", "RMS now, ms", "Mean at first, ms", "Mean now, ms"]
    yield page.table(["Shots", "Picks", *header], rows)
    caption = "Picks (dots) and modelled first arrivals; dashed for held-out shots."
    yield page.picture(arrivals.figure(), caption)
