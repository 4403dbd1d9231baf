"""Centred differences on a staggered grid, with leapfrog or any integrator.

Walls are mirrors, held by `constraints`; topography cuts cells, in `ground`. Start at `scheme.py`.
"""

from symfwi.schemes.staggered.scheme import Staggered

__all__ = ["Staggered"]
