"""Mesh files, through meshio."""

from __future__ import annotations

import contextlib
import io
import os
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.mesh import Mesh
from symfwi.data.mesh_model import MeshModel
from symfwi.errors import FileError, FileWarning, ModelError, OptionError, check_choice
from symfwi.extras import optional
from symfwi.io.files import atomic
from symfwi.io.text.decoding import as_text

# The names of the elements in each dimension.
_KINDS = ("vertex", "line", "triangle")


def read_mesh(path: str | os.PathLike[str], *, vertical: str = "up") -> Mesh:
    """A mesh of lines or triangles, from Gmsh's .msh or another file that meshio reads.

    Physical groups of elements become its `regions`, and those of faces its `boundaries`.

    Args:
        path: The file, with coordinates in metres. A 2D mesh lies in its x-y or its x-z plane.
        vertical: "up" if the file's vertical coordinate is an elevation, as a drawing's is, or
            "down" if it is a depth.
    """
    check_choice("vertical", vertical, ["up", "down"])
    found = _opened(Path(path))
    kinds = {block.type for block in found.cells if len(block.data)}
    if not kinds <= set(_KINDS) or not kinds & set(_KINDS[1:]):
        raise FileError(
            f"{path} holds {', '.join(sorted(kinds)) or 'no'} elements, and symfwi takes straight "
            "lines or triangles. In Gmsh, mesh in 2D at order 1, without recombining."
        )
    ndim = 1 + ("triangle" in kinds)
    spans = np.ptp(found.points, axis=0)
    axes = np.flatnonzero(spans > 1e-9 * spans.max())
    if len(axes) != ndim or (ndim == 2 and axes[0] != 0):
        raise FileError(
            f"{path} has {_KINDS[ndim]}s that span {len(axes)} axes. Lines must lie along one "
            "axis, and triangles in the x-y or the x-z plane. If triangles are missing, put the "
            "surface into a physical group, since Gmsh saves only those."
        )
    if ndim == 1 and axes[0] != 0 and vertical == "up":
        _warn(
            path,
            f"its lines run along {'xyz'[axes[0]]}, which was taken for the model's x as it is. If "
            "that is right, pass vertical='down'; if it is a height, draw the lines along x.",
        )
    if getattr(found, "gmsh_periodic", None):
        _warn(path, "it has periodic sides, which are read as ordinary ones. Remove $Periodic.")
    vertices = found.points[:, axes] * ([1, -1] if ndim == 2 and vertical == "up" else 1)
    listed, regions = _cells(found, ndim)
    faces, sides = _cells(found, ndim - 1)
    # Gmsh's older format repeats an element for each group that it is in.
    _, first, index = np.unique(np.sort(listed), axis=0, return_index=True, return_inverse=True)
    number = np.argsort(np.argsort(first))[index.ravel()]
    try:
        return Mesh(
            vertices + 0.0,
            listed[np.sort(first)],
            boundaries={name: faces[own] for name, own in sides.items()},
            regions={name: number[own] for name, own in regions.items()},
        )
    except ModelError as problem:
        raise FileError(f"{path}: {problem}") from None


def write_mesh(path: str | os.PathLike[str], model: MeshModel, *, overwrite: bool = False) -> None:
    """Write a model on a mesh as a .vtu file for ParaView, with y pointing up."""
    if not isinstance(model, MeshModel) or Path(path).suffix.lower() != ".vtu":
        raise OptionError("write_mesh takes a MeshModel, and a file name that ends in .vtu.")
    meshio, mesh = optional("meshio", "mesh"), model.mesh
    points = np.pad(mesh.vertices, ((0, 0), (0, 3 - mesh.ndim))) * [1, -1, 1]
    values = {name: [np.broadcast_to(array, model.shape)] for name, array in model.items()}
    with atomic(Path(path), overwrite) as scratch:
        cells = [(_KINDS[mesh.ndim], mesh.elements)]
        meshio.write(scratch, meshio.Mesh(points, cells, cell_data=values), file_format="vtu")


def _warn(path: str | os.PathLike[str], message: str) -> None:
    warnings.warn(f"{path}: {message}", FileWarning, stacklevel=3)


def _opened(path: Path) -> Any:
    meshio = optional("meshio", "mesh")
    if not path.is_file():
        raise FileError(f"{path} does not exist, or is not a file. Check the path.")
    if path.suffix.lower() == ".msh" and b"$PartitionedEntities" in path.read_bytes():
        raise FileError(f"{path} is partitioned, which hides its groups. Save it unpartitioned.")
    try:
        # meshio prints its complaints, and ends the process over some.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            return _gmsh(meshio, path) if path.suffix.lower() == ".msh" else meshio.read(path)
    except (Exception, SystemExit) as problem:
        raise FileError(
            f"{path} is damaged, or not a mesh ({type(problem).__name__}). Save it again from "
            "Gmsh, in format 2.2 or 4.1."
        ) from None


def _gmsh(meshio: Any, path: Path) -> Any:
    """meshio takes only the text that Gmsh wrote, and not what an editor saves it as."""
    if (text := as_text(path.read_bytes())) is None:
        return meshio.gmsh.read(path)
    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder, "plain.msh")).write_bytes(text.encode())
        return meshio.gmsh.read(plain)


def _cells(found: Any, ndim: int) -> tuple[NDArray, dict[str, NDArray]]:
    """The cells of a dimension, and the indices of those in each physical group."""
    kind = _KINDS[ndim]
    cells = found.cells_dict.get(kind, np.zeros((0, ndim + 1), int))
    tags = found.cell_data_dict.get("gmsh:physical", {}).get(kind, np.zeros(len(cells), int))
    # Gmsh negates the tag of an entity that was put into its group in reverse.
    tags = np.abs(tags)
    pairs = {name: pair for name, pair in found.field_data.items() if np.shape(pair) == (2,)}
    names = {int(tag): name for name, (tag, dim) in pairs.items() if dim == ndim}
    groups = {
        names.get(tag, str(tag)): np.flatnonzero(tags == tag) for tag in set(tags.tolist()) - {0}
    }
    # In the newer format, a cell that is in several groups has the tag of only one.
    for name in names.values():
        if kind in (members := found.cell_sets_dict.get(name, {})):
            groups[name] = np.union1d(groups.get(name, []), members[kind]).astype(int)
    return cells, dict(sorted(groups.items()))
