"""Takes the user's equations, and gives their `Rates`, or an error that names the term at fault.

In order: `notation` finds the coordinates, fields and parameters. `divergence` puts coefficients
back inside their derivatives. `matching` gives each equation the field that it advances, and
`first_order` solves for the time derivatives.
"""
