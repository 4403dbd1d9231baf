"""The keys of a job's [resolution] and [uncertainty]."""

from __future__ import annotations

from symfwi.jobs.keys.tables import Count, Positive, Table


class Resolution(Table):
    """The point-spread functions of a result.

    Attributes:
        probes: The work, in Hessian products of two gradients each.
    """

    probes: Count | None = None


class Uncertainty(Table):
    """The error bars of a result.

    Attributes:
        prior_std: By parameter, the standard deviation before the data, in SI units.
        prior_fraction: The same as a fraction of each value.
        prior_length: The prior's correlation length in metres, for all axes or for each.
        noise: The standard deviation of the samples, or one by component. By default it is
            estimated.
        probes: The most Hessian products, of two gradients each.
    """

    prior_std: dict[str, Positive] | None = None
    prior_fraction: Positive | None = None
    prior_length: Positive | list[Positive] | None = None
    noise: Positive | dict[str, Positive] | None = None
    probes: Count | None = None
