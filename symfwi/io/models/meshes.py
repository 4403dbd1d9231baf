"""Mesh files, through meshio."""

from __future__ import annotations

import contextlib
import io
import os
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.mesh import Mesh
from symfwi.data.mesh_model import MeshModel
from symfwi.data.model import Model
from symfwi.errors import FileError, ModelError, OptionError, check_choice
from symfwi.extras import optional
from symfwi.io.files import atomic, warn
from symfwi.io.text.decoding import as_text

# The names of the elements in each dimension.
_KINDS = ("vertex", "line", "triangle")
_PHYSICAL_NAMES = re.compile(rb"(?ms)^\$PhysicalNames\s+\d+\s+(.*?)^\$EndPhysicalNames")


def read_mesh(path: str | os.PathLike[str], *, vertical: str = "up") -> Mesh:
    """A mesh of lines or triangles, from Gmsh's .msh or another file that meshio reads.

    Physical groups of elements become its `regions`, and those of faces its `boundaries`.

    Args:
        path: The file, with coordinates in metres. A 2D mesh lies in its x-y or its x-z plane.
        vertical: "elevation" if the file's vertical coordinate points up, as a drawing's does, or
            "depth" if it points down. "up" and "down" mean the same.

    Returns:
        A `Mesh`, with z pointing down.

    Example:
        >>> square = fw.Mesh([(0, 0), (10, 0), (10, 10), (0, 10)], [(0, 1, 2), (0, 2, 3)])
        >>> fw.write_mesh("square.vtu", fw.MeshModel({"vp": 2000}, square))
        >>> len(fw.read_mesh("square.vtu"))
        2
    """
    check_choice("vertical", vertical, ["elevation", "depth", "up", "down"])
    upward = vertical in ("elevation", "up")
    content = _opened(Path(path))
    kinds = {block.type for block in content.cells if len(block.data)}
    if not kinds <= set(_KINDS) or not kinds & set(_KINDS[1:]):
        raise FileError(
            f"{path} holds {', '.join(sorted(kinds)) or 'no'} elements, and symfwi takes straight "
            "lines or triangles. In Gmsh, mesh in 2D at order 1, without recombining."
        )
    ndim = 2 if "triangle" in kinds else 1
    spans = np.ptp(content.points, axis=0)
    axes = np.flatnonzero(spans > 1e-9 * spans.max())
    if len(axes) != ndim or (ndim == 2 and axes[0] != 0):
        raise FileError(
            f"{path} has {_KINDS[ndim]}s that span {len(axes)} axes. Lines must lie along one "
            "axis, and triangles in the x-y or the x-z plane. If triangles are missing, put the "
            "surface into a physical group, since Gmsh saves only those."
        )
    if ndim == 1 and axes[0] != 0 and upward:
        warn(
            f"{path}: its lines run along {'xyz'[axes[0]]}, which was taken for the model's x as "
            "it is. If that is right, pass vertical='depth'; if it is a height, draw the lines "
            "along x."
        )
    if getattr(content, "gmsh_periodic", None):
        warn(f"{path}: it has periodic sides, which are read as ordinary ones. Remove $Periodic.")
    vertices = content.points[:, axes]
    if ndim == 2 and upward:
        vertices = vertices * [1, -1]
    listed, regions = _elements_of(content, ndim)
    faces, sides = _elements_of(content, ndim - 1)
    # Gmsh's older format repeats an element for each group that it is in.
    _, first, index = np.unique(np.sort(listed), axis=0, return_index=True, return_inverse=True)
    number = np.argsort(np.argsort(first))[index.ravel()]
    try:
        return Mesh(
            vertices + 0.0,
            listed[np.sort(first)],
            boundaries={name: faces[rows] for name, rows in sides.items()},
            regions={name: number[rows] for name, rows in regions.items()},
        )
    except ModelError as problem:
        raise FileError(f"{path}: {problem}") from None


def write_mesh(path: str | os.PathLike[str], model: MeshModel, *, overwrite: bool = False) -> None:
    """Write a model on a mesh as a .vtu file for ParaView, with y pointing up.

    Args:
        path: The file, whose name ends in .vtu.
        model: A `MeshModel`.
        overwrite: Replace the file if it exists.

    Example:
        >>> square = fw.Mesh([(0, 0), (10, 0), (10, 10), (0, 10)], [(0, 1, 2), (0, 2, 3)])
        >>> fw.write_mesh("square.vtu", fw.MeshModel({"vp": [2000, 2500]}, square))
    """
    mesh = model.cells.mesh if isinstance(model, Model) else None
    if mesh is None or Path(path).suffix.lower() != ".vtu":
        raise OptionError("write_mesh takes a MeshModel, and a file name that ends in .vtu.")
    meshio = optional("meshio", "mesh")
    points = np.pad(mesh.vertices, ((0, 0), (0, 3 - mesh.ndim))) * [1, -1, 1]
    elements = [(_KINDS[mesh.ndim], mesh.elements)]
    values = {name: [np.broadcast_to(array, model.shape)] for name, array in model.items()}
    with atomic(Path(path), overwrite) as scratch:
        meshio.write(scratch, meshio.Mesh(points, elements, cell_data=values), file_format="vtu")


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
    raw = path.read_bytes()
    text = as_text(raw)
    if text is not None:
        # meshio takes only the text that Gmsh wrote, and not what an editor saves it as.
        raw = text.encode()
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "plain.msh")
        plain.write_bytes(_PHYSICAL_NAMES.sub(_with_reversed_groups, raw, count=1))
        return meshio.gmsh.read(plain)


def _with_reversed_groups(section: re.Match[bytes]) -> bytes:
    """The names of the physical groups, with one more for the negative of each tag.

    Gmsh negates the tag of an entity that was put into a group in reverse. meshio lists the members
    of each named tag, and would miss those.
    """
    lines = section[1].strip().splitlines()
    for dim, tag in re.findall(rb"(?m)^\s*(\d)\s+(\d+)\s", section[1]):
        lines.append(b'%b -%b "reversed-%b-%b"' % (dim, tag, dim, tag))
    count = str(len(lines)).encode()
    return b"\n".join([b"$PhysicalNames", count, *lines, b"$EndPhysicalNames"])


def _elements_of(content: Any, ndim: int) -> tuple[NDArray, dict[str, NDArray]]:
    """The elements of a dimension, and the indices of those in each physical group."""
    kind = _KINDS[ndim]
    elements = content.cells_dict.get(kind, np.zeros((0, ndim + 1), int))
    untagged = np.zeros(len(elements), int)
    tags = np.abs(content.cell_data_dict.get("gmsh:physical", {}).get(kind, untagged))
    names = {}
    for name, tag_and_dim in content.field_data.items():
        if np.shape(tag_and_dim) == (2,) and tag_and_dim[1] == ndim:
            names[int(tag_and_dim[0])] = name
    groups = {}
    for tag in set(tags.tolist()) - {0}:
        groups[names.get(tag, str(tag))] = np.flatnonzero(tags == tag)
    # In the newer format, an element that is in several groups has the tag of only one.
    members = content.cell_sets_dict if names else {}
    for tag, name in names.items():
        if kind in members.get(name, {}):
            group = names.get(abs(tag), name)
            groups[group] = np.union1d(groups.get(group, []), members[name][kind]).astype(int)
    return elements, dict(sorted(groups.items()))
