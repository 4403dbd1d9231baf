"""From shot records to the shear velocity with depth, by the dispersion of surface waves.

`spreads` takes records to the spectra on each side of each source. `beams` stacks those over
wavenumbers, `ridges` follows the modes in that image, and `extraction` measures the fundamental
one, as a `curve`. `profiles` inverts it.
"""
