"""Choose the cheapest staggered scheme that meets an accuracy, from a model and its waves.

`errors` predicts what a scheme does to the traces. `choice` weighs orders, weights and spacings by
that, `cells` fits a spacing to the model, and `layers` sizes the absorbing layers. `grids` are
those with other cells than the model's.
"""
