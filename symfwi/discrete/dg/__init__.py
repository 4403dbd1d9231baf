"""Discontinuous Galerkin elements on intervals and triangles."""
