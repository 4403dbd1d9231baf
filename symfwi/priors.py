"""Penalties on the model.

A prior is a function of `(model, start)` that returns a value and its gradient by parameter. The
value counts in units of the stage's first misfit, so a weight means the same for any data.
"""

from symfwi.inversion.priors import Tikhonov, TotalVariation
from symfwi.starting.rays.prior import FirstBreaks

__all__ = ["FirstBreaks", "Tikhonov", "TotalVariation"]
