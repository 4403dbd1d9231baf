"""The energy of a shot's waves, derived from the system.

It is the quadratic form that makes the principal terms symmetric: ½ρv² + ½τ·Sτ for a solid,
½εE² + ½μH² for Maxwell's equations, ½m·u_t² + ½k·(∇u)² at second order. A field that is half a step
off enters as the product of its values before and after, which is the form that leapfrog conserves.
Energy that memory variables hold is not counted.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.discretisation import Fields
from symfwi.modeling.diagnostics.snapshots import pauses
from symfwi.modeling.shots.shot import ShotRun


def energy_history(shot: ShotRun, times: NDArray) -> NDArray:
    """The energy inside the model at the steps nearest to the times."""
    discrete = shot.discrete
    discretisation = discrete.discretisation
    timeline = shot.acquisition.timeline
    terms = discretisation.energy(discrete.grid, discrete.averaged, discrete.dt)
    run = shot.forward(*discrete.engine.kernels(forward=discrete.engine.plain))

    # Leapfrog's first-order energy, and any of second order, holds half a step before the end.
    centred = not discretisation.rates or discrete.medium.system.analysis.rates.derivative
    steps = np.rint(timeline.position(times, 0.5 if centred else 1.0)).astype(int)
    rows = ((steps + 1) * timeline.stages - 1).tolist()
    earlier_rows = [row - timeline.stages for row in rows]

    twice_energy: dict[int, float] = {}
    before: Fields = {}
    for row in pauses(run, shot.steps, rows + earlier_rows):
        shot.check(run)
        after = {part: run.value(part, row).astype(float) for part in discretisation.ports}
        if row in rows:
            densities = (term.weight * term.product(before, after) for term in terms)
            twice_energy[row] = sum(float(density.sum()) for density in densities)
        before = after
    return 0.5 * shot.scale**2 * np.array([twice_energy[row] for row in rows])
