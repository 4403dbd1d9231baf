"""One stage as a function of a vector: it takes a task and the stage's settings, and gives points.

`stage_objective` adds the priors to `data_misfit`, which runs the shots and `scores` each by a
`comparison` with its data. `scaling` is the preconditioner, with its `expected` pattern, and
`skipping` warns of cycle skipping.
"""
