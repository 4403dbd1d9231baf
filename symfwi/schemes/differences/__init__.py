"""What the schemes of finite differences on staggered grids share.

`blocks` groups a system's terms by their place in a cell, `operators` writes their derivatives into
a Step, `lines` hands those to an integrator, and `stability` bounds the time step.
"""
