"""Where a model's values lie: on a regular grid, or on the elements of a mesh.

`Cells` is all that the rest of symfwi needs to know of either. Its `Neighbourhood` says how the
cells lie next to each other, for smoothing and for differences.
"""
