"""The keys of first breaks, of their tomography and of dispersion curves."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import Field, model_validator

from symfwi.jobs.keys.tables import File, Number, Positive, Table

Limits = Annotated[list[Positive], Field(min_length=2, max_length=2)]


class Measured(Table):
    """A file of the user's own, or the keywords of the function that measures the same."""

    file: File | None = None
    component: str | None = None

    @model_validator(mode="after")
    def _file_alone(self) -> Self:
        if self.file is not None and self.stated("file"):
            raise ValueError(f"{', '.join(self.stated('file'))} cannot go with file. Remove one.")
        return self


class Picks(Measured):
    time_zero: Number | None = None


class Dispersion(Measured):
    window: Positive | None = None
    frequencies: Limits | None = None
    velocities: Limits | None = None


class Tomography(Table):
    spacing: Positive | None = None
    depth: Positive | None = None
    chi2: Positive | None = None
