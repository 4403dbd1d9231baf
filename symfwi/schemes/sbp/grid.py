"""A grid of blocks, and how a model maps onto it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.grid import Grid
from symfwi.discrete.layers import profile
from symfwi.discrete.matrices import along_axes
from symfwi.errors import OptionError
from symfwi.schemes.sbp.axis import BlockAxis, Subgrid
from symfwi.symbolic.structure.staggering import Place, half_axes


class BlockGrid(Grid):
    """A grid that is cut into blocks along its last axis, at the depths of some interfaces.

    Attributes:
        axes: The blocks along each axis.
    """

    pad = 1

    def __init__(self, model: Model, faces: Faces, order: int, interfaces: Sequence[float]) -> None:
        top, bottom = model.coordinates[-1][[0, -1]]
        for depth in interfaces:
            if not top < depth < bottom:
                raise OptionError(
                    f"The interface at {depth:g} m is not inside the model, which spans {top:g} to "
                    f"{bottom:g} m."
                )
        self.axes: list[BlockAxis] = []
        for axis, coordinates in enumerate(model.coordinates):
            margins = [boundary.margin for boundary in faces.sides[axis]]
            cuts = interfaces if axis == model.ndim - 1 else ()
            self.axes.append(BlockAxis(order, coordinates, margins, cuts))
        spacing = tuple(float(along.cell_sizes.min()) for along in self.axes)
        shape = tuple(along.size for along in self.axes)
        super().__init__(model, faces, shape, spacing, order // 2)

    def subgrids(self, place: Place) -> list[Subgrid]:
        """The points of a place along each axis."""
        return [along.subgrid(axis in half_axes(place)) for axis, along in enumerate(self.axes)]

    @property
    def profiles(self) -> dict[str, tuple[int, NDArray]]:
        metrics = {}
        for axis, along in enumerate(self.axes):
            for half in (False, True):
                metric = along.metric(half) * self.spacing[axis] / along.spacing
                metrics[profile("metric", axis, half).name] = (axis, metric)
        return metrics

    def extend(self, array: NDArray) -> NDArray:
        if array.ndim == 0:
            return array
        whole = np.broadcast_to(array, self.model_cells.shape)
        return along_axes([along.resampling for along in self.axes], whole)

    def restrict(self, array: NDArray) -> NDArray:
        return along_axes([along.resampling.T for along in self.axes], array)

    def volumes(self, place: Place) -> NDArray:
        return reduce(np.multiply.outer, [subgrid.norm for subgrid in self.subgrids(place)])

    def inside(self, place: Place) -> NDArray:
        slack = 1e-6 * self.length
        by_axis = []
        for along, subgrid in zip(self.axes, self.subgrids(place)):
            from_centre = np.abs(subgrid.positions - along.coordinates.mean())
            by_axis.append(from_centre <= np.ptp(along.coordinates) / 2 + slack)
        return reduce(np.multiply.outer, by_axis)
