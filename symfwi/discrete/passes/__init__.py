"""Each pass takes a Step and gives another.

`transpose` gives the adjoint, `linearise` the two runs of a gradient, `tangent` Born modelling and
`correlate` the continuous adjoint's gradient. `inline` and `prescale` only make a Step faster.
"""
