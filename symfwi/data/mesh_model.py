"""Parameter values on the elements of a mesh."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.cells.mesh import MeshCells
from symfwi.data.cells.protocol import Cells
from symfwi.data.mesh import Mesh
from symfwi.data.model import Model
from symfwi.errors import ModelError, choices


class MeshModel(Model):
    """Parameters by name, each constant within an element. It takes `space=DG(...)`.

    Args:
        values: For each parameter, an array with an entry for each element, one number for all, or
            a dict with a number for each of the mesh's regions.
        mesh: The elements.

    Attributes:
        shape: The number of elements, as a tuple.
        spacing: The mean size of an element, for each axis.
        origin: The least coordinates of the mesh.

    Example:
        >>> square = fw.Mesh([(0, 0), (10, 0), (10, 10), (0, 10)], [(0, 1, 2), (0, 2, 3)])
        >>> rock = fw.MeshModel({"vp": [2000, 2500]}, square).replace(rho=2200)
        >>> rock.density({"vp": np.array([100.0, 50.0])})
        {'vp': array([2., 1.])}
    """

    def __init__(self, values: Mapping[str, ArrayLike | Mapping[str, float]], mesh: Mesh) -> None:
        if not isinstance(mesh, Mesh) or not isinstance(values, Mapping):
            raise ModelError(
                "Give values by name and a Mesh, as in MeshModel({'vp': array}, mesh)."
            )
        self.mesh = mesh
        super().__init__(
            values,  # type: ignore[arg-type]  # `_checked_array` takes values by region too.
            spacing=float(mesh.topology.sizes.mean()),
            origin=mesh.vertices.min(axis=0).tolist(),
            shape=(len(mesh),),
        )

    @property
    def cells(self) -> Cells:
        """The elements.

        :meta private:
        """
        return MeshCells(self.mesh)

    @property
    def ndim(self) -> int:
        return self.mesh.ndim

    @property
    def coordinates(self) -> tuple[NDArray, ...]:
        """The centroid of each element, by axis, in metres."""
        return self.cells.coordinates

    def replace(
        self, values: Mapping[str, ArrayLike] | None = None, /, **named: ArrayLike
    ) -> MeshModel:
        """A model on the same mesh, with some parameters changed or added.

        Args:
            values: The new parameters by name, in SI units.
            named: The same, as keywords.

        Returns:
            A new model.
        """
        return MeshModel({**self._values, **(values or {}), **named}, self.mesh)

    def density(self, gradient: Mapping[str, NDArray]) -> dict[str, NDArray]:
        """A gradient per unit of length or area, which does not depend on the elements' sizes.

        Args:
            gradient: By parameter, the derivative by each element's value.

        Returns:
            The same, divided by each element's length in m or its area in m².
        """
        volumes = self.mesh.volumes
        return {name: array / volumes if array.ndim else array for name, array in gradient.items()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MeshModel) and self.mesh == other.mesh and super().__eq__(other)

    def __repr__(self) -> str:
        return f"<MeshModel of {', '.join(self)} on {len(self.mesh)} elements>"

    def _checked_array(self, given: Any, label: str) -> NDArray:
        if isinstance(given, Mapping):
            return _by_region(given, self.mesh, label)
        array = super()._checked_array(given, label)
        if array.shape not in ((), (len(self.mesh),)):
            raise ModelError(
                f"{label} has shape {array.shape}, but the mesh has {len(self.mesh)} elements."
            )
        return array


def _by_region(given: Mapping[str, float], mesh: Mesh, label: str) -> NDArray:
    """A value for each element, from one for each region."""
    array = np.full(len(mesh), np.nan)
    for name, value in given.items():
        if name not in mesh.regions:
            raise ModelError(f"The mesh has no region {name!r}. {choices(name, mesh.regions)}")
        array[mesh.regions[name]] = finite_array(value, label, ModelError)
    if missing := int(np.isnan(array).sum()):
        raise ModelError(
            f"{label} has no value in {missing} elements. The regions are {list(mesh.regions)}."
        )
    return array
