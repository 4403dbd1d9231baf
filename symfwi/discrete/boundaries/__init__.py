"""What happens at the faces of a model.

`protocol.py` says what a boundary may do to a grid and to its stencils, and each kind has a file.
`resolve.py` takes the user's `boundaries` option to `Faces`, which has a boundary for each face.
"""
