"""Takes equations written with Devito's objects, and gives the same equations in plain SymPy.

`equations` leads the way. It has `statements` split vectors and tensors into their components,
`expressions` rewrite each in symfwi's coordinates, and `limit` turn differences in time back into
derivatives. Devito is never imported: its objects are read by their public attributes.
"""
