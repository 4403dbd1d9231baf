"""The energy of a shot's waves, derived from the system.

It is the quadratic form that makes the principal terms symmetric: ½ρv² + ½τ·Sτ for a solid,
½εE² + ½μH² for Maxwell's equations, ½m·u_t² + ½k·(∇u)² at second order. A field that is half a step
off enters as the product of its values before and after, which is the form that leapfrog conserves.
Energy that memory variables hold is not counted.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned.run import Run
from symfwi.discrete.discretisation import EnergyTerm, Fields
from symfwi.modeling.shots.extent import ShotExtent
from symfwi.modeling.shots.pauses import pauses
from symfwi.modeling.time.started import StartedTimeline


def energy_history(
    run: Run,
    extent: ShotExtent,
    terms: Sequence[EnergyTerm],
    times: NDArray,
    check: Callable[[Run], None],
) -> NDArray:
    """Take a run from rest through some times, and give its energy at the nearest steps.

    That is the energy inside the model, of the fields as the run has scaled them. `check` is called
    whenever they are read.
    """
    rows = _nearest_rows(extent, times)
    earlier_rows = [row - extent.timeline.stages for row in rows]
    parts = extent.discrete.discretisation.ports

    energies: dict[int, float] = {}
    before: Fields = {}
    for row in pauses(run, extent.steps, rows + earlier_rows):
        check(run)
        after = {part: run.value(part, row).astype(float) for part in parts}
        if row in rows:
            densities = (term.weight * term.product(before, after) for term in terms)
            energies[row] = 0.5 * sum(float(density.sum()) for density in densities)
        before = after
    return np.array([energies[row] for row in rows])


def _nearest_rows(extent: ShotExtent, times: NDArray) -> list[int]:
    """The last stage of each step whose energy holds nearest to one of the times."""
    discrete = extent.discrete
    timeline = extent.timeline
    # Leapfrog's first-order energy, and any of second order, holds half a step before the end.
    centred = not discrete.discretisation.rates or discrete.system.analysis.rates.derivative
    steps = np.rint(timeline.position(times, 0.5 if centred else 1.0)).astype(int)
    if isinstance(timeline, StartedTimeline):
        steps = np.maximum(steps, timeline.lead + 1)
    return ((steps + 1) * timeline.stages - 1).tolist()
