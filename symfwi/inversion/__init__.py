"""Find the model that explains recorded data: from a solver, a start and traces to a `Result`.

Read it in the order of a run. `invert` checks its options into a `problem`. `loop` takes that
through its stages, in which one of the `optimizers` lowers an `objective`, made of one of the
`misfits` and any `priors`. `multiscale` runs low bands on coarser grids, `mismatch` warns of data
that no model can fit, and `restart` saves each iteration. `review` rates the result.

`minimizable` and `tuning` offer one stage to other optimisers, and `linear` has the Jacobian.
"""
