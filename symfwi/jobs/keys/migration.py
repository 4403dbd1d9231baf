"""The keys of a job's [migration]."""

from __future__ import annotations

from symfwi.jobs.keys.tables import Count, Table


class Migration(Table):
    """Reverse-time migration.

    Attributes:
        iterations: 1 is a plain migration, and more are least-squares migration.
        scattered: Whether the background model's own waves are already out of the data.
        only: Whether `symfwi invert` migrates too, in place of an inversion.
    """

    iterations: Count = 1
    scattered: bool = False
    only: bool = False
