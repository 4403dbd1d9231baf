"""Look into a simulation: `snapshots` of a shot's fields, and the scheme's `assembly` as a matrix.

Nothing here is needed for traces or gradients.
"""
