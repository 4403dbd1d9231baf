"""The user's choice of summation by parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from symfwi.data.arrays import finite_array, is_count
from symfwi.discrete.boundaries.protocol import Boundary, Layer
from symfwi.discrete.boundaries.simple import Absorbing
from symfwi.discrete.boundaries.wall import Wall
from symfwi.discrete.discretisation import Discretisation, EnergyTerm, Points, Tables
from symfwi.discrete.grid import Grid
from symfwi.discrete.integrators.integrator import INTEGRATORS
from symfwi.errors import OptionError
from symfwi.schemes.differences.discretisation import Differences
from symfwi.schemes.differences.lines import arrange_lines, integrated
from symfwi.schemes.formulation import first_order_form
from symfwi.schemes.protocol import SCHEMES, Formulation, GridRequest, Scheme
from symfwi.schemes.sbp.grid import BlockGrid
from symfwi.schemes.sbp.penalties import PenalisedOperators, checked_pairs, penalised_outline
from symfwi.schemes.sbp.points import BlockPoints
from symfwi.symbolic.energy import check_first_order
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.system import System


@SCHEMES.register("sbp")
@dataclass(frozen=True)
class SBP(Scheme):
    """Staggered differences that sum by parts, with weak boundaries, in 1D and 2D.

    Args:
        order: 2, 4 or 6 in the interior. It is half of that in the rows next to a boundary, which
            makes the whole of order 2, 3 or 4.
        interfaces: The depths, in metres, at which the grid is cut into blocks that are coupled by
            penalties. A row at such a depth belongs to the block below. By default that is done at
            a flat sea floor.

    Example:
        >>> solver.replace(space=fw.SBP(order=6)).time
        'rk4'
    """

    order: int = 4
    interfaces: Sequence[float] | None = None

    supports = (
        "1D and 2D; rk2, rk4, ab3; absorbing faces, CPML, reflecting boundaries, flat interfaces"
    )
    max_ndim = 2
    first_order = True

    def __post_init__(self) -> None:
        if not is_count(self.order) or self.order not in (2, 4, 6):
            raise OptionError(f"SBP order={self.order!r} is not supported. Choose from 2, 4, 6.")
        if self.interfaces is not None:
            depths = finite_array(self.interfaces, "The list of interfaces", OptionError)
            if depths.ndim > 1:
                raise OptionError("SBP's interfaces are flat: give depths. DG follows curved ones.")
            object.__setattr__(self, "interfaces", tuple(np.unique(depths).tolist()))

    @property
    def radius(self) -> int:
        """How many cells a stencil in the interior reaches to each side."""
        return int(self.order) // 2

    def takes(self, boundary: Boundary) -> bool:
        return isinstance(boundary, Absorbing | Layer | Wall)

    def check(self, system: System) -> None:
        checked_pairs(*first_order_form(system))

    def essentials(self, grid: Any) -> Scheme:
        return SBP(self.order)

    def grid(self, request: GridRequest) -> Grid:
        interfaces = self.interfaces
        if interfaces is None:
            contacts = request.medium.contacts
            is_flat = np.ptp(contacts, axis=0) == 0
            interfaces = contacts[0, is_flat].tolist()
        return BlockGrid(request.medium.model, request.faces, self.order, interfaces)

    def discretise(self, equations: Formulation, time: str, tables: Tables) -> Discretisation:
        dynamics = arrange_lines(equations, compact=False)
        pairs = checked_pairs(equations.rates, equations.staggering)
        operators = PenalisedOperators(pairs, dynamics, equations.faces, self.radius, tables)
        return integrated(
            BlockDifferences,
            operators,
            INTEGRATORS[time],
            partial(penalised_outline, dynamics),
            damped=equations.damped,
        )


@dataclass(frozen=True, kw_only=True)
class BlockDifferences(Differences):
    """A system on a grid of blocks."""

    def points(self, grid: BlockGrid, medium: Medium) -> Points:
        return BlockPoints(self.dynamics, grid, medium)

    def energy(self, grid: Grid, medium: Medium, dt: float) -> list[EnergyTerm]:
        check_first_order(medium.system)
        return super().energy(grid, medium, dt)
