"""The keys of a job's [migration]."""

from __future__ import annotations

from symfwi.jobs.keys.tables import Count, Table


class Migration(Table):
    iterations: Count = 1
    scattered: bool = False
    only: bool = False
