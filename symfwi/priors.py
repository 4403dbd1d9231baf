"""Penalties on the model."""

from symfwi.inversion.priors import *
from symfwi.inversion.priors import __all__ as __all__
from symfwi.inversion.priors import __doc__ as __doc__
