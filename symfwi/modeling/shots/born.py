"""A change of the model, for Born modelling and for the Hessian."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from numpy.typing import NDArray

from symfwi.data.arrays import magnitude
from symfwi.data.model import Model
from symfwi.data.records import Gather
from symfwi.modeling.acquisition.series import power_of_two
from symfwi.modeling.parallel import ranks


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

    def of_shot(self, index: int) -> Sequence[NDArray] | None:
        """The change of one shot's wavelets."""
        return None if self.wavelets is None else self.wavelets[index]


def change_only(traces: Gather, change: Gather) -> Gather:
    """What to keep of a Born run's result, for those who have no use for the traces."""
    return change
