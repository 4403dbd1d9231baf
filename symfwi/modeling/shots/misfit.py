"""What a misfit is to the solver, and the default one."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import Gather

# From one shot's simulated and observed traces and their sampling interval, to the misfit and its
# derivative by each simulated sample.
Misfit = Callable[[Gather, Gather, float], tuple[float, Mapping[str, NDArray]]]


def least_squares(simulated: Gather, observed: Gather, dt: float) -> tuple[float, Gather]:
    """`0.5 * dt * sum(residual**2)`, over all components."""
    residuals = {name: traces - observed[name] for name, traces in simulated.items()}
    squares = sum(float(np.einsum("rt,rt->", traces, traces)) for traces in residuals.values())
    for traces in residuals.values():
        traces *= dt
    return 0.5 * dt * squares, residuals
