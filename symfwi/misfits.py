"""Misfits between one shot's simulated and observed traces.

Each is a function of `(simulated, observed, dt)` that returns its value and its derivative by each
simulated sample, and serves as `misfit=` of `invert`, a `Stage` or `Solver.gradient`.
"""

from symfwi.inversion.misfits.adaptive import Adaptive as Adaptive
from symfwi.inversion.misfits.amplitude import L1 as L1
from symfwi.inversion.misfits.amplitude import L2 as L2
from symfwi.inversion.misfits.amplitude import Envelope as Envelope
from symfwi.inversion.misfits.amplitude import Huber as Huber
from symfwi.inversion.misfits.phase import InstantaneousPhase as InstantaneousPhase
from symfwi.inversion.misfits.shape import NormalisedCorrelation as NormalisedCorrelation
from symfwi.inversion.misfits.shape import Transport as Transport
from symfwi.inversion.misfits.shape import Traveltime as Traveltime
from symfwi.inversion.misfits.sizes import ShapeAndSize as ShapeAndSize
from symfwi.inversion.misfits.wavenumbers import FrequencyWavenumber as FrequencyWavenumber

Correlation = NormalisedCorrelation

__all__ = [name for name in dir() if not name.startswith("_")]
