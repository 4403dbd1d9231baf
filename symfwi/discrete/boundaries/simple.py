"""The boundaries that have no options."""

from __future__ import annotations

from dataclasses import dataclass

from symfwi.discrete.boundaries.protocol import BOUNDARIES, Boundary


@BOUNDARIES.register("periodic")
@dataclass(frozen=True)
class Periodic(Boundary):
    """What leaves through this face comes in through the opposite one."""

    @property
    def label(self) -> str:
        return "periodic faces"


@BOUNDARIES.register("absorbing")
@dataclass(frozen=True)
class Absorbing(Boundary):
    """A face through which no wave comes in. A scheme that cannot impose that puts a layer here."""


@dataclass(frozen=True)
class Open(Boundary):
    """No condition at all: the top of the air above topography."""

    @property
    def margin(self) -> int:
        # The ground may lie up to a cell above the model's first row.
        return 2
