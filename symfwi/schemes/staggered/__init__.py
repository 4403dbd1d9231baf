"""Centred differences on a staggered grid, with leapfrog or any integrator.

Walls are mirrors, held by `constraints`; topography cuts cells, in `ground`. `accuracy/` chooses
cells, order and weights for an error. Start at `scheme.py`.
"""

from symfwi.schemes.staggered.scheme import Staggered

__all__ = ["Staggered"]
