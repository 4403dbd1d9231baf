"""From a model and a band of frequencies to a mesh, and a degree for each element.

`choice` decides whether a new mesh is needed, and gives the degrees. `design` says how large its
elements should be and which lines they follow, and `mesher` makes them.
"""
