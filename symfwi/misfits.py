"""Misfits between simulated and observed traces."""

from symfwi.inversion.misfits import *
from symfwi.inversion.misfits import __all__ as __all__
from symfwi.inversion.misfits import __doc__ as __doc__
