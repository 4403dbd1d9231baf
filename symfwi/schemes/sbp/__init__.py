"""Staggered summation by parts, with boundaries and interfaces held by penalties.

`closures` derives the operators of one block in 1D. `axis` lays blocks end to end, and `grid` has
such an axis for each dimension. `penalties` writes the derivatives into a Step, with the matrices
of `ends`, and `points` places sources and receivers. Start at `scheme.py`.
"""

from symfwi.schemes.sbp.scheme import SBP

__all__ = ["SBP"]
