"""Time and space coordinates. Any symbols with these names serve equally well."""

import sympy as sp

t, x, y, z = sp.symbols("t x y z")

SPACE_NAMES = ("x", "y", "z")
