"""Misfits between one shot's simulated and observed traces.

Each is a function of `(simulated, observed, dt)` that returns its value and its derivative by each
simulated sample, and serves as `misfit=` of `invert`, a `Stage` or `Solver.gradient`.
"""

from symfwi.inversion.misfits.amplitude import L1, L2, Envelope, Huber
from symfwi.inversion.misfits.shape import Correlation, Transport, Traveltime

__all__ = ["L1", "L2", "Correlation", "Envelope", "Huber", "Transport", "Traveltime"]
