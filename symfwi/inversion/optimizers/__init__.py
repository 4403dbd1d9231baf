"""Optimisers with their options, for `optimizer=` of `invert` or of a `Stage`."""

from symfwi.inversion.optimizers.descent import ConjugateGradient, SteepestDescent
from symfwi.inversion.optimizers.lbfgs import LBFGS
from symfwi.inversion.optimizers.newton import GaussNewton
from symfwi.inversion.optimizers.stochastic import SGD, Adam

__all__ = ["LBFGS", "SGD", "Adam", "ConjugateGradient", "GaussNewton", "SteepestDescent"]
