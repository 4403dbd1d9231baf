"""Penalties on the model."""

from symfwi.inversion.regularisation.priors import *
from symfwi.inversion.regularisation.priors import __all__ as __all__
from symfwi.inversion.regularisation.priors import __doc__ as __doc__
