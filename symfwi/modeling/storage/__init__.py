"""Bring the forward wavefield to the adjoint run, in the fastest way that fits in memory."""
