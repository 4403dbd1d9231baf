"""One shot's traces together with their first-order change."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned.kernel import Kernel
from symfwi.backend.tuned.run import Worker
from symfwi.data.model import Model
from symfwi.data.records import Gather
from symfwi.discrete.discretisation import inlet
from symfwi.discrete.passes.tangent import CHANGE
from symfwi.modeling.acquisition.series import power_of_two
from symfwi.modeling.parallel import ranks
from symfwi.modeling.shots.extent import ShotExtent
from symfwi.modeling.shots.shot import ShotRun


@dataclass(frozen=True)
class Change:
    """A change of some parameters, and perhaps of the wavelets, indexed [shot][source]."""

    parameters: Mapping[str, NDArray] = field(default_factory=dict)
    wavelets: Sequence[Sequence[NDArray]] | None = None

    def __post_init__(self) -> None:
        ranks.check_alike({"the change": (self.parameters, self.wavelets)})

    def size(self, model: Model) -> float:
        """A scale near its size against the model's, at which the fields stay within float32."""
        shares = [
            np.abs(change).max() / (np.abs(model[name]).max() or 1.0)
            for name, change in self.parameters.items()
        ]
        return power_of_two(max(shares, default=0.0))


def change_only(traces: Gather, change: Gather) -> Gather:
    return change


def scatter(
    extent: ShotExtent,
    worker: Worker,
    kernel: Kernel,
    size: float,
    wavelets: Sequence[NDArray] | None,
) -> tuple[Gather, Gather]:
    """The traces and their change, on a medium that was perturbed by `1 / size` of a change."""
    shot, discrete = ShotRun(extent, worker), extent.discrete
    acquisition = shot.acquisition
    inputs, outputs = acquisition.inputs, acquisition.outputs
    inlets = {
        inlet(port.value).name for ports in discrete.discretisation.ports.values() for port in ports
    }
    acquisition.couplings |= {
        CHANGE + name: entries._replace(columns=entries.columns + inputs)
        if name in inlets
        else entries._replace(rows=entries.rows + outputs)
        for name, entries in acquisition.couplings.items()
    }
    changes = acquisition.series(gains=discrete.coefficients.change)
    if wavelets is not None:
        changes += acquisition.series(wavelets) / size

    run = shot.forward(kernel, changes=changes)
    run.advance(shot.steps)
    traces, output, scale = shot.traces(run), run.output, shot.scale * size
    scattered = acquisition.traces(output[:, outputs:], scale)
    at_receivers = acquisition.traces(output, scale, gains=discrete.coefficients.change)
    return traces, {name: scattered[name] + at_receivers[name] for name in traces}
