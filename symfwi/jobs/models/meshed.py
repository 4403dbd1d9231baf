"""A job's model on the elements of a mesh."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi import io
from symfwi.data.mesh import Mesh
from symfwi.data.mesh_model import MeshModel
from symfwi.data.model import Model
from symfwi.errors import FileError, ModelError, OptionError, choices
from symfwi.jobs.keys import schema
from symfwi.jobs.models.depths import is_trend
from symfwi.jobs.models.mesh_files import is_mesh_file, read_mesh_values

# Centroids that differ by less than this fraction of an element's size are the same.
_ROUNDING = 1e-3


def meshed_model(table: schema.Model, like: Model | None) -> MeshModel:
    """The model of a table, with each trend still at its value at the ground.

    A parameter comes from the last of these that has it: `like`, if that has the same elements, the
    cell data of `mesh`, those of `file`, and `values`.
    """
    for key in ("spacing", "origin", "shape", "elevation"):
        if getattr(table, key) is not None:
            raise OptionError(f"{key} describes a grid, but the model lies on a mesh. Remove it.")
    mesh, cell_data = _mesh_and_cell_data(table, like)
    values: dict[str, Any] = {}
    if like is not None and _same_elements(mesh, like.cells.mesh):
        values.update(like)
    values.update(cell_data)
    if table.mesh and table.file:
        values.update(_cell_data_on(mesh, table.file))
    for name, value in table.values.items():
        values[name] = _parameter(name, value, mesh, cell_data)
    if not values:
        raise ModelError("The mesh has no cell data. Give values, like vp = 2000.")

    model = MeshModel(values, mesh)
    # This refuses speeds that look like km/s, and densities like g/cm³, as it does for a grid.
    io.read_model(model, spacing=1.0, shape=model.shape)
    return model


def array_on_mesh(path: str, mesh: Mesh, name: str) -> NDArray:
    """The cell data of a name in a file with a mesh's elements, or else its only ones."""
    cell_data = _cell_data_on(mesh, path)
    if len(cell_data) == 1:
        return next(iter(cell_data.values()))
    return _named(cell_data, name, path)


def _mesh_and_cell_data(table: schema.Model, like: Model | None) -> tuple[Mesh, dict[str, NDArray]]:
    inherited = None if like is None else like.cells.mesh
    path = table.mesh or table.file
    if path is None:
        assert inherited is not None
        return inherited, {}
    mesh, cell_data = read_mesh_values(path, table.vertical or "up")
    if table.mesh is None and inherited is not None and _same_elements(mesh, inherited):
        # That one has the names of the regions and faces, which a .vtu file does not keep.
        return inherited, cell_data
    return mesh, cell_data


def _parameter(
    name: str, value: float | str | schema.Values, mesh: Mesh, cell_data: dict[str, NDArray]
) -> Any:
    """What `MeshModel` takes for one parameter."""
    if isinstance(value, str):
        return array_on_mesh(value, mesh, name)
    if not isinstance(value, schema.Values):
        return value
    if is_trend(value):
        return value.top
    keys = value.stated().keys()
    if keys == {"regions"}:
        return value.regions
    if value.dataset and keys == {"dataset"}:
        return _named(cell_data, value.dataset, "The mesh")
    if value.file and keys == {"file"}:
        return array_on_mesh(value.file, mesh, name)
    if value.file and value.dataset and keys == {"file", "dataset"}:
        return _named(_cell_data_on(mesh, value.file), value.dataset, value.file)
    raise OptionError(
        f"On a mesh, {name} needs either regions, or a trend with top, gradient and limit, or cell "
        "data named by dataset and file."
    )


def _cell_data_on(mesh: Mesh, path: str) -> dict[str, NDArray]:
    """The cell data of a file that must have a mesh's elements."""
    if not is_mesh_file(path):
        raise FileError(
            f"The model lies on a mesh, so {path} must be a .vtu or .msh file with the same "
            "elements. write_mesh makes one."
        )
    its_mesh, cell_data = read_mesh_values(path, "down")
    if not _same_elements(mesh, its_mesh):
        raise FileError(
            f"The {len(its_mesh)} elements of {path} are not the model's {len(mesh)}, in their "
            "order. Write it on the model's mesh."
        )
    return cell_data


def _named(cell_data: dict[str, NDArray], name: str, holder: str) -> NDArray:
    if name not in cell_data:
        advice = choices(name, cell_data) if cell_data else "It has none at all."
        raise FileError(f"{holder} has no cell data {name!r}. {advice}")
    return cell_data[name]


def _same_elements(mesh: Mesh, other: Mesh | None) -> bool:
    """Whether two meshes list the same elements, whichever way their vertical axes point."""
    if other is None or other.centres.shape != mesh.centres.shape:
        return False
    tolerance = _ROUNDING * mesh.topology.sizes[:, None]
    mirrored = other.centres * [1, -1][: mesh.ndim]
    return any(
        (np.abs(centres - mesh.centres) <= tolerance).all() for centres in (other.centres, mirrored)
    )
