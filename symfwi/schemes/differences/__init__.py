"""What the schemes of finite differences on staggered grids share.

`arrangement` groups a system's terms into `blocks` by their place in a cell, `operators` writes
their derivatives into a Step, `lines` hands those to an integrator, and `stability` bounds the
time step.
"""
