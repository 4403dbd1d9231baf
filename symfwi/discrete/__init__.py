"""What every scheme is made of, and what is done with its result.

A scheme turns a system into a `Discretisation`, whose heart is a `Step`: one time step, as a linear
recurrence on a `Grid`. `passes/` turn a Step into its adjoint, its gradient and its Born run.
`boundaries/` and `integrators/` hold one file for each kind. Under a `division` among processes,
each sets up its own `part` of the grid. Nothing here knows any one scheme.
"""
