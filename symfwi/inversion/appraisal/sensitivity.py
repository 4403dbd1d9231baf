"""How much each parameter could change in each place before the data would notice.

Take a Gaussian patch φ, half a wavelength wide, and change a parameter by the fraction δ φ of
itself. The traces, at unit norm, change by δ J φ. The tolerance is the δ at which that change,
summed over all fitted traces, has the energy that is left unexplained in one of them:

    δ = sqrt(1 - share) / |J φ|

That is the standard error of δ if each trace's residual is one independent draw. It leaves out the
trade-offs with other places and parameters, so it tells where the data are blind, and is no error
bar. For white noise n, the mean of (φ·Jᵀn)² is |J φ|², so one adjoint run serves all patches.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.records import Gather
from symfwi.inversion.appraisal.share import paired
from symfwi.inversion.appraisal.wavelet import unit_norm
from symfwi.inversion.appraisal.yardstick import Yardstick
from symfwi.inversion.objective.comparison import Comparison
from symfwi.inversion.objective.stage_objective import StageObjective
from symfwi.modeling.runs.gradient import Score

# A patch's standard deviation, in wavelengths, at which it is half of one wide at half its height.
PATCH = 0.5 / math.sqrt(8 * math.log(2))
# No real data are fitted better than this, and no trade-off is as small.
_LEAST_RESIDUAL = 0.02
# Each group of shots gives a draw of its own at no cost, while their cells stay below a number.
_DRAWS = 8
_MOST_CELLS = 2e7
# A trace below this fraction of its shot's strongest holds round-off.
_FAINT = 1e-5


def tolerances(
    objective: StageObjective, yardstick: Yardstick, wavelength: float, share: float
) -> dict[str, NDArray]:
    """For each parameter of a stage, δ in each cell of its first model. It is 1 at most.

    `wavelength` is in metres, and `share` is the explained fraction of the fitted shots.
    """
    task, data, unknowns = objective.task, objective.data, objective.unknowns
    if not unknowns.free:
        return {}
    model = unknowns.start
    shapes_only = getattr(objective.settings.misfit, "normalised", False)

    def probe(index: int) -> Callable[[Gather], Score]:
        return partial(_white_residuals, data._comparison(index), yardstick, shapes_only, index)

    count = int(np.clip(_MOST_CELLS // math.prod(model.shape), 1, min(_DRAWS, len(task.training))))
    groups = [task.training[first::count] for first in range(count)]
    run = data._run(unknowns.first, [index for group in groups for index in group])
    draws = run.gradients(list(map(len, groups)), probe, unknowns.free, task.solver.storage)
    widths = np.maximum(PATCH * wavelength / np.array(model.spacing), 0.5)
    residual = math.sqrt(max(1 - share, _LEAST_RESIDUAL))
    found = {}
    for name, free in unknowns.free.items():
        positive = name in task.solver.system.analysis.validity.nonnegative
        size = model[name] if positive else np.abs(model[name]).max() or 1.0
        power = sum(_in_patches(model, free * size * draw[name], widths) for _, draw, _ in draws)
        found[name] = residual / np.sqrt(np.maximum(free * power, residual**2))
    return found


def _in_patches(model: Model, gradient: NDArray, widths: NDArray) -> NDArray:
    """(φ·gradient)² for the patch around each cell, averaged over its neighbours."""
    if not (gradient.ndim and gradient.any()):
        return gradient**2
    near = model.cells.neighbourhood
    # An edge cell's gradient holds that of the absorbing layer behind it.
    density = gradient / near.volumes / near.edge_factors(gradient)
    cells = np.prod(math.sqrt(2 * math.pi) * widths)
    return near.blur((cells * near.blur(density, widths)) ** 2, widths)


def _white_residuals(
    comparison: Comparison, yardstick: Yardstick, shapes_only: bool, seed: int, traces: Gather
) -> Score:
    """The adjoint source of white noise in a shot's compared traces at unit norm."""
    shot, weights = comparison.shot, comparison.weights
    pairs = paired(shot.predicted(traces), comparison.observed, weights, shot.dt, yardstick)
    noise = np.random.default_rng(seed).normal(size=pairs.modelled.shape)
    unit = unit_norm(pairs.modelled)
    if shapes_only:
        noise -= unit * np.sum(unit * noise, axis=1, keepdims=True)
    norms = np.sum(unit * pairs.modelled, axis=1, keepdims=True)
    noise /= np.where(norms > _FAINT * norms.max(initial=0), norms, np.inf)
    muted = weights.muted(pairs.spread(noise))
    back = {name: pairs.wavelet.transposed(rows) for name, rows in muted.items()}
    return Score(0.0, shot.transposed(back))
