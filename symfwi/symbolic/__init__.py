"""Takes wave equations in SymPy, and gives their structure, their speeds and their adjoint.

`system.System` leads the equations through these steps, and keeps the results as its `analysis`:

1. `reading/` turns each equation into `terms`, and solves them for the `rates` of the fields.
2. `structure/` finds how the fields interlock: their staggering, walls, fluxes and pairs.
3. `checking/` finds the wave speeds, and the conditions on a physical medium.

A `medium.Medium` then joins the system to a model that meets those conditions. `numeric` evaluates
expressions on its cells, and `energy` gives its energy. Beside this path, `adjoint` writes the
continuous adjoint for people to read, and `dual` reads it back in. Ahead of it,
`translation/` rewrites equations that were written for Devito.
"""
