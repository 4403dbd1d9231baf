"""`symfwi plot JOB`: one shot's waves, in motion or at four times."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from symfwi import plot
from symfwi.errors import OptionError, check_choice
from symfwi.io.files import atomic
from symfwi.jobs.setup import Setup

# Matplotlib's writer for each kind of file that moves.
WRITERS = {".gif": "pillow", ".mp4": "ffmpeg"}
_FRAMES = 60


def draw_waves(job: Path, target: Path, record: int | None, field: str | None) -> None:
    """Simulate a shot as `symfwi simulate` would, and write its wavefield to `target`."""
    from matplotlib.animation import writers

    suffix = target.suffix.lower()
    if suffix not in (*WRITERS, ".png", ".pdf", ".svg"):
        raise OptionError(f"End {target} in .gif or .mp4 for a film, or in .png for snapshots.")
    if suffix in WRITERS and not writers.is_available(WRITERS[suffix]):
        raise OptionError(f"{target} needs the program ffmpeg. Install it, or write a .gif.")
    setup = Setup(job)
    survey = setup.planned
    model = setup.truth or setup.model
    number = 1 if record is None else record
    if not 1 <= number <= len(survey):
        raise OptionError(f"{job} has no record {number}. Its shots run from 1 to {len(survey)}.")
    fields = list(setup.solver.system.fields)
    if field is not None:
        check_choice("--field", field, fields)
    field = field or next((name for name in survey.components if name in fields), fields[0])

    moves = suffix in WRITERS
    times = survey.times[-1] * (np.linspace(0, 1, _FRAMES) if moves else np.arange(1, 5) / 5)
    frames = setup.solver.snapshots(model, survey, times, shot=number - 1)
    with atomic(target, True) as scratch:
        if not moves:
            figure = plot.snapshots(model, frames, times, field=field)
            figure.savefig(scratch, format=suffix[1:], dpi=130, bbox_inches="tight")
            return
        # The writers tell the format by the suffix, which the scratch file lacks.
        named = scratch.with_name(scratch.name + suffix)
        try:
            plot.animate(model, frames, times, field=field).save(named, WRITERS[suffix], dpi=90)
            named.replace(scratch)
        finally:
            named.unlink(missing_ok=True)
