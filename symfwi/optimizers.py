"""Optimisers with their options, for `optimizer=` of `invert` or of a `Stage`."""

from symfwi.inversion.optimizers.descent import ConjugateGradient as ConjugateGradient
from symfwi.inversion.optimizers.descent import SteepestDescent as SteepestDescent
from symfwi.inversion.optimizers.lbfgs import LBFGS as LBFGS
from symfwi.inversion.optimizers.newton import GaussNewton as GaussNewton
from symfwi.inversion.optimizers.newton import Newton as Newton
from symfwi.inversion.optimizers.stochastic import SGD as SGD
from symfwi.inversion.optimizers.stochastic import Adam as Adam

__all__ = [name for name in dir() if not name.startswith("_")]
