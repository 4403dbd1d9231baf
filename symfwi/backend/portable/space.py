"""A domain as Devito's Grid and SubDomains."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import devito
import numpy as np

from symfwi.backend.portable.arrays import Placement
from symfwi.backend.portable.domain import Domain
from symfwi.backend.portable.listing import Listing


class _Box(devito.SubDomain):
    """Some cells along some axes, and all along the others. Its dimensions carry its name."""

    def __init__(self, name: str, grid: devito.Grid, cells: Mapping[int, range]) -> None:
        spans = (f"{grid.dimensions[k]}_{r[0]}_to_{r[-1]}" for k, r in cells.items())
        self.name = "_".join([name, *spans])
        self._extents = {}
        for k, along in cells.items():
            axis = grid.dimensions[k]
            # Devito takes a "left" or a "right" strip to need nothing from other ranks.
            self._extents[k] = devito.SubDimension.middle(
                f"{axis}_{name}", axis, along.start, grid.shape[k] - along.stop
            )
        super().__init__(grid=grid)

    def define(self, dimensions: Sequence[Any]) -> dict[Any, Any]:
        return {d: self._extents.get(k, d) for k, d in enumerate(dimensions)}


class Space:
    """A domain as a `devito.Grid`.

    The equations use neither the origin, nor the spacing in metres, nor the step in seconds. Those
    serve the equations that a user adds.
    """

    def __init__(
        self,
        domain: Domain,
        dtype: np.dtype,
        origin: Sequence[float] | None = None,
        spacing: Sequence[float] | float = 1.0,
        dt: float = 1.0,
    ) -> None:
        self.domain = domain
        self.dtype = dtype.type
        step = devito.Constant(name="dt", dtype=self.dtype, value=dt)
        ranks = {} if domain.comm is None else {"comm": domain.comm, "topology": domain.topology}
        self.grid = devito.Grid(
            shape=domain.shape,
            extent=tuple((np.subtract(domain.shape, 1) * spacing).tolist()),
            origin=None if origin is None else tuple(origin),
            dtype=self.dtype,
            time_dimension=devito.TimeDimension(name="time", spacing=step),
            **ranks,
        )
        self.owned = devito.Function(name="cells", grid=self.grid, space_order=0).local_indices
        self._strips: dict[tuple[int, int | None], list[_Box]] = {}

    @cached_property
    def first_cell(self) -> devito.SubDomain:
        return _Box("corner", self.grid, dict.fromkeys(range(self.grid.dim), range(1)))

    def subdomains(self, sweep: int, strip: int | None) -> Sequence[devito.SubDomain]:
        """Where a statement acts: in a `strip`, or without one on the whole grid.

        Devito looks for dependences only between successive equations on the same cells. Its
        optimiser may later bring two others together, and fuse their loops although one differences
        what the other writes. It never fuses loops over different SubDimensions, so each sweep has
        its own, even for the whole grid.
        """
        if (sweep, strip) not in self._strips:
            parts = [{0: range(self.grid.shape[0])}]
            if strip is not None:
                axis, ranges = self.domain.strips(strip)
                parts = [parts[0] | {axis: cells} for cells in ranges]
            self._strips[sweep, strip] = [_Box(f"sweep{sweep}", self.grid, part) for part in parts]
        return self._strips[sweep, strip]

    def placement(self, listing: Listing) -> Placement:
        """How this rank's arrays for a listing lie on the grid."""
        return Placement(self.domain, self.owned, listing.halo(self.domain))
