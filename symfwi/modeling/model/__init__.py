"""A checked model on a scheme's grid, at one time step: all that the shots of a call share.

`DiscreteModel` takes a medium, a grid and an engine, and finds the time step. It holds the values
of the Step's `coefficients`, their layout as `kernel_arrays`, and the receivers' `readouts`.
`resolution` warns if the grid is too coarse, and `splitting` gives each MPI rank a slab of it.
"""
