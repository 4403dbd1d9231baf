"""A real land line with topography (Guedes, Maciel and Rocha, 2022), from its SEG-2 files."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from string import Template

from numpy.typing import ArrayLike

from symfwi import io
from symfwi.data.model import Model
from symfwi.examples.datasets import RECORDS, fetch
from symfwi.examples.field import Published, invert_beside, planned
from symfwi.jobs.output.folder import RunFolder
from symfwi.jobs.setup import Setup

_FOLDER = RECORDS["refraction"]
_SHOTS = [1, *range(3, 11)]


def shot_files() -> list[Path]:
    """The nine SEG-2 files, in their order along the line."""
    return [fetch(f"{_FOLDER}/{number}.dat") for number in _SHOTS]


def write_job(folder: str | os.PathLike[str], iterations: int = 8) -> Path:
    """Write the topography and a quick job for the early arrivals alone; return the job's path."""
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


class Arrivals(Published):
    """The published picks, which the inversion never sees, beside some models' first arrivals.

    Args:
        models: The models by title.
        held_out: The x of the sources that were not inverted.
    """

    def __init__(self, models: Mapping[str, Model], held_out: ArrayLike) -> None:
        super().__init__(_picks(), models, held_out)


def run(folder: Path, iterations: int | None) -> None:
    # The line's own table of the topography stops 15 m short; that of its picks is whole.
    setup = planned(folder, iterations, shot_files(), topography=_picks_file())
    invert_beside(setup, folder / "invert", _picks())


def _picks_file() -> Path:
    return fetch(f"{_FOLDER}/field_example_02.sgt")


def _picks() -> io.Picks:
    return io.read_picks(_picks_file())
