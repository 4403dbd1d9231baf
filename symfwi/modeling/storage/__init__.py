"""Bring the forward wavefield to the adjoint run, in the fastest way that fits in memory.

`plan` takes a survey and a budget, weighs the `costs` of each way, and gives a `Strategy`. That
makes a tape for each shot, which drives its two runs. `tapes` keep the history in memory, or move
it out to `compression` or to `disk`; `checkpoints` compute it again from a few stored states.
"""
