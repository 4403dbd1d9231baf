"""Optimisers with their options."""

from symfwi.inversion.optimizers import *
from symfwi.inversion.optimizers import __all__ as __all__
from symfwi.inversion.optimizers import __doc__ as __doc__
