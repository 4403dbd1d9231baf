"""Early arrivals of a real land line (Guedes, Maciel and Rocha, 2022), from its SEG-2 files."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from string import Template

import matplotlib.pyplot as plt
import numpy as np

from symfwi import io
from symfwi.errors import ResolutionWarning
from symfwi.examples.datasets import fetch
from symfwi.examples.traveltimes import first_arrivals
from symfwi.inversion.result import Result
from symfwi.jobs import page
from symfwi.jobs.folder import RunFolder
from symfwi.jobs.inverting import invert
from symfwi.jobs.setup import Setup

_FOLDER = "field_refraction_refrapy"
_SHOTS = [1, *range(3, 11)]


def run(folder: Path, iterations: int | None) -> None:
    files = [fetch(f"{_FOLDER}/{number}.dat") for number in _SHOTS]
    picks = io.read_picks(fetch(f"{_FOLDER}/field_example_02.sgt"))
    # The line's own table of the topography stops 15 m short; that of its picks is whole.
    ground = picks.points * (1, -1)
    RunFolder(folder).table("topography.csv", ["x", "elevation"], ground.tolist())
    template = Template(resources.files(__package__).joinpath("refraction.toml").read_text())
    quoted = ",\n    ".join(_quoted(path) for path in files)
    text = template.substitute(files=quoted, iterations=8 if iterations is None else iterations)
    RunFolder(folder).text("job.toml", text)

    setup = Setup(folder / "job.toml")
    # The grid is a little coarse for the first guess of the wavelet, but not for the bands.
    with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
        invert(setup, folder / "invert", True, lambda result: list(_against(picks, setup, result)))


def _quoted(path: Path) -> str:
    return json.dumps(str(path.absolute()), ensure_ascii=False)


def _against(picks: io.Picks, setup: Setup, result: Result) -> Iterator[str]:
    """The published picks, which the inversion never sees, beside both models' first arrivals."""
    pairs, unique = np.unique(
        np.hstack([picks.sources, picks.receivers]), axis=0, return_index=True
    )
    sources, receivers, picked = pairs[:, :2], pairs[:, 2:], 1e3 * picks.times[unique]
    models = {"start": setup.model, "result": result.model}
    times = {k: 1e3 * first_arrivals(m, "vp", sources, receivers) for k, m in models.items()}
    held = np.isclose(sources[:, :1], setup.records.sources[result.held_out, 0]).any(axis=1)

    rows = []
    for label, own in (("inverted", ~held), ("held-out", held)):
        gaps = [found[own] - picked[own] for found in times.values()]
        sizes = [f"{np.sqrt(np.mean(gap**2)):.1f}" for gap in gaps]
        rows.append((label, own.sum(), *sizes, *(f"{gap.mean():+.1f}" for gap in gaps)))
        print(
            f"First arrivals of the {label} shots differ from the {own.sum()} published picks by "
            f"{sizes[0]} ms RMS at first, and by {sizes[1]} ms now."
        )
    figure, axes = plt.subplots(2, figsize=(10, 7), layout="constrained", sharex=True, sharey=True)
    for panel, (title, found) in zip(axes, times.items()):
        for x in np.unique(sources[:, 0]):
            own = sources[:, 0] == x
            style = "--" if held[own].any() else "-"
            (curve,) = panel.plot(receivers[own, 0], found[own], style, linewidth=1)
            panel.plot(receivers[own, 0], picked[own], ".", color=curve.get_color())
        panel.set(title=title, ylabel="time (ms)")
    axes[-1].set_xlabel("receiver x (m)")

    yield page.heading("First arrivals")
    yield page.paragraph("The picks are those published with the line. They were not inverted.")
    header = ["RMS at first, ms", "RMS now, ms", "Mean at first, ms", "Mean now, ms"]
    yield page.table(["Shots", "Picks", *header], rows)
    yield page.picture(figure, "Picks (dots) and shortest-path times; dashed for held-out shots.")
