"""The product of a misfit's full Hessian with a change of the model.

A tangent Step takes the coefficients c and their change δc to the traces d and their change δd. The
misfit J changes by  J'(d) · δd,  and the gradient of that number is the Hessian's product. So it is
an ordinary gradient, of the tangent Step, whose adjoint sources are

    J''(d) δd  for the traces,        J'(d)  for their change.

The first alone gives the Gauss-Newton Hessian. The second adds the waves that scatter twice
(Fichtner and Trampert, 2011), and the curvature of the coefficients in the parameters.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import Gather
from symfwi.modeling.acquisition.tangent import joined, parted
from symfwi.modeling.runs.gradient import Score

# Second derivatives of misfits and priors are differences over this fraction of the traces or
# model.
NUDGE = 1e-4

# From one shot's traces to the derivative of its misfit by each sample.
Slope = Callable[[Gather], Mapping[str, NDArray]]


def of_second_order(slope: Slope, both: Gather) -> Score:
    """The score of a tangent run, whose gradient is the Hessian's product."""
    traces, change = parted(both)
    return Score(0.0, joined(change_of(slope, traces, change), slope(traces)))


def change_of(slope: Slope, traces: Gather, change: Gather) -> Gather:
    """J''(d) δd by a central difference, which is exact for least squares."""
    relative_sizes = []
    for name in traces:
        size = np.abs(change[name]).max()
        if size:
            relative_sizes.append(size / (np.abs(traces[name]).max() or size))
    nudge = NUDGE / max(relative_sizes, default=1.0)

    def slope_at(length: float) -> Mapping[str, NDArray]:
        return slope({name: traces[name] + length * change[name] for name in traces})

    ahead = slope_at(nudge)
    behind = slope_at(-nudge)
    return {name: (ahead[name] - behind[name]) / (2 * nudge) for name in traces}
