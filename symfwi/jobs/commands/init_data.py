"""`symfwi init --data`: write the job for some records, and a page that shows why."""

from __future__ import annotations

from pathlib import Path

from symfwi.errors import OptionError
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.opening import open_survey
from symfwi.jobs.planning.recipes.protocol import RECIPES
from symfwi.jobs.planning.request import Request


def init_from_data(folder: Path, request: Request, overwrite: bool) -> Path:
    """Write the job into a folder, and return its path."""
    job = folder / "job.toml"
    _check_free([job], overwrite)
    draft = Draft()
    records, kind = open_survey(request, draft)
    RECIPES[kind](request, records, draft)
    _check_free([folder / name for name in draft.attachments], overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    draft.write(job)
    print(f"Wrote {job}. Next:\n  symfwi invert {job}")
    return job


def _check_free(paths: list[Path], overwrite: bool) -> None:
    for path in paths:
        if path.exists() and not overwrite:
            raise OptionError(f"{path} exists. Choose another folder, or pass --overwrite.")
