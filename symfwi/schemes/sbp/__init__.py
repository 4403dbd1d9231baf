"""Staggered summation by parts, with boundaries and interfaces held by penalties.

`closures` derives the operators of one line, `grid` cuts a model into blocks of such lines, and
`penalties` couples their ends. Start at `scheme.py`.
"""

from symfwi.schemes.sbp.scheme import SBP

__all__ = ["SBP"]
