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
    """The first breaks: a file of your own, or how to pick them.

    Attributes:
        file: Picks as .sgt or .csv.
        component: The one to pick on.
        time_zero: When every shot was fired, in seconds on the records. By default it is found.
    """

    time_zero: Number | None = None


class Dispersion(Measured):
    """The dispersion curve of surface waves: a file of your own, or how to measure it.

    Attributes:
        file: A curve as .csv.
        component: The one to measure on.
        window: A length in metres, to get a curve for each stretch of the line.
        frequencies: The [lowest, highest] to try, in Hz.
        velocities: The [lowest, highest] to pick, in m/s.
    """

    window: Positive | None = None
    frequencies: Limits | None = None
    velocities: Limits | None = None


class Tomography(Table):
    """The traveltime tomography of the first breaks.

    Attributes:
        spacing: The size of a cell, in metres.
        depth: How far the model reaches below the ground, in metres.
        chi2: The fit to stop at. A larger one gives a smoother model.
    """

    spacing: Positive | None = None
    depth: Positive | None = None
    chi2: Positive | None = None
