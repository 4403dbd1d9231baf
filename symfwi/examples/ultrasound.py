"""A notch in aluminium, imaged from the capture of a real 5 MHz array (arim's example data)."""

from __future__ import annotations

from pathlib import Path

from symfwi.examples.datasets import RECORDS, fetch
from symfwi.examples.field import planned
from symfwi.jobs.commands.invert import invert


def run(folder: Path, iterations: int | None) -> None:
    capture = fetch(f"{RECORDS['ultrasound']}/contact_notch_aluminium.mat")
    # The first iteration makes the image.
    setup = planned(folder, None if iterations is None else max(iterations, 1), capture)
    invert(setup, setup.folder("invert"), overwrite=True)
