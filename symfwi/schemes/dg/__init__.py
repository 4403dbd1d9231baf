"""Discontinuous Galerkin elements on intervals and triangles.

`meshing/` makes a mesh for a model, `grid` makes its elements the cells of a grid of one axis, and
`galerkin` writes the Step, with one of the `fluxes/`. Start at `scheme.py`.
"""

from symfwi.schemes.dg.scheme import DG

__all__ = ["DG"]
