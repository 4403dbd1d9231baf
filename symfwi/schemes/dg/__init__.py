"""Discontinuous Galerkin elements on intervals and triangles.

`meshing/` makes a mesh for a model, and `grid` makes its elements the cells of a grid of one axis.
`galerkin` writes the Step, from the matrices of the `reference` element, the `operators` that apply
them and one of the `fluxes/`. Start at `scheme.py`.
"""

from symfwi.schemes.dg.scheme import DG

__all__ = ["DG"]
