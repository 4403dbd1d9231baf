"""Take a Program, and give its C source for the processor.

`nests` writes the loops and `body` the statements in them, both in terms of the arrays and scalars
of `variables`, which take their `names`. `lowering` has Devito print them, `fitting` adapts that
source to a grid, and `entry_point` adds the function that is called. Every file here is part of the
key under which sources are cached.
"""
