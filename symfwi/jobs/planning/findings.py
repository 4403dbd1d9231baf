"""What a recipe has seen in the records, for the page of pictures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from symfwi.io import Picks, Records
from symfwi.starting.model import StartingModel


@dataclass(frozen=True, kw_only=True)
class Findings:
    """The evidence behind a job's choices.

    Attributes:
        records: All shots, mended but neither filtered nor corrected for spreading.
        picks: Their first breaks, if the recipe takes any.
        start: What the fitted shots say of the ground, if the start comes from them.
        doubts: Sentences on what the user should look at before trusting the job.
    """

    records: Records
    picks: Picks | None = None
    start: StartingModel | None = None
    doubts: Sequence[str] = ()
