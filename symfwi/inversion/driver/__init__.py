"""Run an inversion: `invert` checks it, `loop` takes it through its stages, `review` rates it."""
