"""A top boundary of high order, on flat and on sloping ground.

Near the top, stencils give way to the one-sided `closures` of summation by parts: that is all that
`flat` ground needs. Under topography the rows of the grid follow the ground (`mapping`), which
makes it flat at the price of further terms in each derivative (`mapped_operators`).
"""
