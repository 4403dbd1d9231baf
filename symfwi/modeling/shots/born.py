"""One shot's traces together with their first-order change."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from numpy.typing import NDArray

from symfwi.backend.tuned.kernel import Kernel
from symfwi.backend.tuned.run import Worker
from symfwi.data.arrays import magnitude
from symfwi.data.model import Model
from symfwi.data.records import Gather
from symfwi.discrete.discretisation import inlet
from symfwi.discrete.matrices import Entries
from symfwi.discrete.passes.tangent import CHANGE
from symfwi.modeling.acquisition.series import Acquisition, power_of_two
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
        shares = []
        for name, change in self.parameters.items():
            largest = magnitude(model.stored[name]) or 1.0
            shares.append(magnitude(change) / largest)
        return power_of_two(max(shares, default=0.0))


def scatter(
    extent: ShotExtent,
    worker: Worker,
    kernel: Kernel,
    size: float,
    wavelets: Sequence[NDArray] | None,
) -> tuple[Gather, Gather]:
    """The traces and their change, on a model that was perturbed by `1 / size` of a change.

    A Born kernel steps the fields and their changes together. Its series have twice the columns:
    those of the fields, and then those of the changes. The traces change through the waves, through
    the sources' wavelets and coefficients, and through the receivers' coefficients.
    """
    shot = ShotRun(extent, worker)
    acquisition = shot.acquisition
    coefficients = extent.discrete.coefficients
    acquisition.couplings |= couplings_of_changes(acquisition)
    changes = acquisition.series(gains=coefficients.change)
    if wavelets is not None:
        changes += acquisition.series(wavelets) / size

    run = shot.forward(kernel, changes=changes)
    run.advance(shot.steps)
    return shot.traces(run), changed_traces(acquisition, run.output, shot.scale * size)


def changed_traces(acquisition: Acquisition, output: NDArray, scale: float) -> Gather:
    """The change of the traces, from a Born kernel's output that is `scale` times too small."""
    gains = acquisition.discrete.coefficients.change
    scattered = acquisition.traces(output[:, acquisition.outputs :], scale)
    at_receivers = acquisition.traces(output, scale, gains=gains)
    return {name: scattered[name] + at_receivers[name] for name in scattered}


def change_only(traces: Gather, change: Gather) -> Gather:
    """What to keep of a Born run's result, for those who have no use for the traces."""
    return change


def couplings_of_changes(acquisition: Acquisition) -> dict[str, Entries]:
    """A copy of each coupling, which leads to the second half of its series."""
    ports = itertools.chain(*acquisition.discrete.discretisation.ports.values())
    inlets = {inlet(port.value).name for port in ports}
    couplings = {}
    for name, matrix in acquisition.couplings.items():
        if name in inlets:
            couplings[CHANGE + name] = matrix._replace(columns=matrix.columns + acquisition.inputs)
        else:
            couplings[CHANGE + name] = matrix._replace(rows=matrix.rows + acquisition.outputs)
    return couplings
