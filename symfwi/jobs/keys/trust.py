"""The keys of a job's [resolution] and [uncertainty]."""

from __future__ import annotations

from symfwi.jobs.keys.tables import Count, Positive, Table


class Resolution(Table):
    probes: Count | None = None


class Uncertainty(Table):
    prior_std: dict[str, Positive] | None = None
    prior_fraction: Positive | None = None
    prior_length: Positive | list[Positive] | None = None
    noise: Positive | dict[str, Positive] | None = None
    probes: Count | None = None
