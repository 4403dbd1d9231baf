"""The schemes in space, each complete in its folder.

A `Scheme` (`protocol.py`) takes a system and its boundaries to a `Discretisation`, and a model to a
`Grid`. `differences/` holds what `staggered/` and `sbp/` share. Nothing else in symfwi tells one
scheme from another.
"""
