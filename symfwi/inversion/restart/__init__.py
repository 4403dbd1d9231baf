"""Save an inversion after each iteration, so that the same call can continue it.

`folder` locks the output folder, and writes and reads the `state`. The `fingerprint` of the set-up
is stored with it, under the fixed `labels` of its options.
"""
