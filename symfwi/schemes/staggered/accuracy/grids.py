"""Staggered grids whose cells are not the model's own."""

from __future__ import annotations

from typing import Self

from numpy.typing import NDArray

from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.regridding import Regridding
from symfwi.schemes.staggered.grid import StaggeredGrid
from symfwi.schemes.staggered.surface.flat import ClosedGrid
from symfwi.schemes.staggered.surface.mapped_grid import MappedGrid
from symfwi.symbolic.medium import Medium


def regridded(
    kind: type[StaggeredGrid], medium: Medium, faces: Faces, radius: int, shape: tuple[int, ...]
) -> StaggeredGrid:
    """A kind of grid, on cells of some shape that span a medium."""
    return _REGRIDDED[kind](medium, faces, radius, shape)


class _Regridded(StaggeredGrid):
    """Maps the model to other cells, and from there on as the next of its base classes does."""

    def __init__(self, medium: Medium, faces: Faces, radius: int, shape: tuple[int, ...]) -> None:
        self._regridding = Regridding(medium, shape, faces.periodic)
        super().__init__(self._regridding.cells, faces, radius)
        self.model_cells = medium.model.cells

    def cropped(self, rows: range) -> Self:
        crop = super().cropped(rows)
        if crop is not self:
            crop._regridding = self._regridding.in_rows(crop.model_rows)
            crop.model_rows = crop._regridding.old_rows
            crop.model_cells = self.model_cells.in_rows(crop.model_rows)
        return crop

    def extend(self, array: NDArray) -> NDArray:
        return super().extend(self._regridding(array))

    def restrict(self, array: NDArray) -> NDArray:
        return self._regridding.transposed(super().restrict(array))

    def on_model(self, field: NDArray) -> NDArray:
        return self._regridding.sampled(field)


class _RegriddedClosed(_Regridded, ClosedGrid):
    pass


class _RegriddedMapped(_Regridded, MappedGrid):
    pass


_REGRIDDED = {StaggeredGrid: _Regridded, ClosedGrid: _RegriddedClosed, MappedGrid: _RegriddedMapped}
