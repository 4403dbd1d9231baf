"""A mesh file, with the values that it holds for its elements."""

from __future__ import annotations

import contextlib
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi import io
from symfwi.data.mesh import Mesh
from symfwi.errors import FileError
from symfwi.extras import optional


def is_mesh_file(path: str | None) -> bool:
    """Whether a path names a file of Gmsh or VTU."""
    return path is not None and Path(path).suffix.lower() in (".msh", ".vtu")


def read_mesh_values(path: str, vertical: str) -> tuple[Mesh, dict[str, NDArray]]:
    """A file's mesh, and those of its cell data that have one number for each element."""
    mesh = io.read_mesh(path, vertical=vertical)
    if Path(path).suffix.lower() == ".msh" and b"$ElementData" not in Path(path).read_bytes():
        return mesh, {}
    file = _opened(path)
    kind = "line" if mesh.ndim == 1 else "triangle"
    # A file may list an element twice, so each is found by its vertices.
    row_of = {frozenset(cell): row for row, cell in enumerate(file.cells_dict[kind].tolist())}
    rows = [row_of[frozenset(element)] for element in mesh.elements.tolist()]
    arrays = {}
    for name, by_kind in file.cell_data_dict.items():
        values = np.squeeze(by_kind[kind])
        if values.ndim == 1 and not name.startswith("gmsh:"):
            arrays[name] = values[rows].astype(float)
    return mesh, arrays


def _opened(path: str) -> Any:
    meshio = optional("meshio", "mesh")
    read = meshio.gmsh.read if Path(path).suffix.lower() == ".msh" else meshio.read
    try:
        # meshio prints its complaints, and ends the process over some.
        with contextlib.redirect_stdout(StringIO()), contextlib.redirect_stderr(StringIO()):
            return read(path)
    except (Exception, SystemExit):
        raise FileError(f"The cell data of {path} cannot be read. Save it as .vtu.") from None
