"""Find the model that explains recorded data: from a solver, a start and traces to a `Result`.

Read it in the order of a run. The `driver` checks its options into a `problem`, and takes that
through its stages, in which one of the `optimizers` lowers an `objective`, made of one of the
`misfits` and any `priors`. `multiscale` runs low bands on coarser grids, `mismatch` warns of data
that no model can fit, and `restart` saves each iteration.

`minimizable` and `tuning` offer one stage to other optimisers, and `linear` has the Jacobian.
"""
