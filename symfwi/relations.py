"""Empirical relations between the properties of rock."""

from symfwi.equations.relations import __doc__ as __doc__
from symfwi.equations.relations import brocher_density, brocher_vs, gardner_density

__all__ = ["brocher_vs", "brocher_density", "gardner_density"]  # noqa: RUF022
