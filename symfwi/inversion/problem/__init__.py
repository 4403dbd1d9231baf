"""An inversion's options, checked: what is to be fitted, by changing what, in which stages.

`options` defines each option once. `task` holds what all stages share, and `settle` turns each of
the user's `stages` into its `Settings`. The other files are single options: `bands`, `weights`,
`wavelets` and `bounds`. `unknowns` packs what may change into a vector, and
`inventory` reads the data once.
"""
