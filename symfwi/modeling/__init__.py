"""The solver: set a model and a survey up on the grid, run shots, and form gradients."""
