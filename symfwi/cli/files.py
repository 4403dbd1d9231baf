"""`symfwi info` and `symfwi plot`: any file, or the folder of an inversion."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from symfwi import io
from symfwi.data.mesh_model import MeshModel
from symfwi.data.model import Model
from symfwi.errors import FileError, OptionError
from symfwi.io.summary import opened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The most traces in one picture.
_MOST = 2000
_MESH_SUFFIXES = (".msh", ".vtu")


def describe(path: Path, options: dict[str, Any]) -> str:
    """What a file or a run's folder holds. `options` say how to read a file."""
    if path.is_dir():
        return _describe_run(path)
    if path.suffix.lower() in _MESH_SUFFIXES:
        return _describe_mesh(path, _mesh_model(path, options))
    return io.describe(path, **options)


def draw(path: Path, options: dict[str, Any], record: int | None, balance: bool) -> Figure:
    """The figure that suits a file or a run's folder."""
    from symfwi import plot
    from symfwi.plot import files

    content: Any = None
    is_mesh = path.suffix.lower() in _MESH_SUFFIXES
    if not path.is_dir():
        content = _mesh_model(path, options) if is_mesh else opened(path, **options)
    if isinstance(content, io.Traces):
        return files.traces(content, _rows(path, content, record), balance=balance)
    if record is not None or balance:
        raise OptionError(f"--record and --balance go with traces, and {path} holds none.")
    if content is None:
        return _draw_run(path)
    if is_mesh:
        sizes = {"element size (m)": content.mesh.topology.sizes}
        return plot.mesh(content if len(content) else content.replace(sizes))
    if isinstance(content, io.Grid):
        if not content.values.ndim:
            raise FileError(
                f"{path} holds a single number, {content.values}. There is nothing to draw."
            )
        return files.grid(content)
    if isinstance(content, Model):
        return plot.model(content)
    return files.picks(content) if isinstance(content, io.Picks) else files.table(content)


def _describe_run(folder: Path) -> str:
    from symfwi.inversion.restart.folder import load_result

    result = load_result(folder)
    last = result.history[-1]
    return (
        f"{folder}: an inversion with {len(result.stages)} finished stage(s)\n"
        f"  last saved: stage {last.stage + 1}, iteration {last.iteration}, misfit "
        f"{last.misfit:.6g}, after {last.seconds:.0f} s\n  {result.model!r}"
    )


def _draw_run(folder: Path) -> Figure:
    from symfwi import plot
    from symfwi.inversion.restart.folder import load_result

    result = load_result(folder)
    names = [name for name, array in result.model.items() if array.ndim]
    return plot.comparison({"latest": result.model}, names or None, history=result.history)


def _rows(path: Path, traces: io.Traces, record: int | None) -> np.ndarray:
    """The traces to draw: those of one record, or all, as far as a picture holds them."""
    rows = np.arange(len(traces)) if record is None else np.flatnonzero(traces.records == record)
    if not len(rows):
        numbers = f"{traces.records.min()} to {traces.records.max()}"
        raise OptionError(f"{path} has no record {record}. Its records run from {numbers}.")
    if len(rows) > _MOST:
        print(f"Drawing the first {_MOST} of {len(rows)} traces; --record N picks one record.")
    return rows[:_MOST]


def _mesh_model(path: Path, options: dict[str, Any]) -> MeshModel:
    """A mesh file, with its cell data as parameters."""
    from symfwi.jobs.models.mesh_files import read_mesh_values

    if options.keys() - {"vertical"}:
        raise OptionError(f"{path} is a mesh, which takes only --vertical. Leave the others out.")
    mesh, cell_data = read_mesh_values(str(path), options.get("vertical", "elevation"))
    return MeshModel(cell_data, mesh)


def _describe_mesh(path: Path, model: MeshModel) -> str:
    mesh = model.mesh
    lines = [f"{path}: {repr(mesh)[1:-1]}"]
    for axis, along in zip(("x", "z (down)"), mesh.vertices.T):
        lines.append(f"{axis}: {along.min():g} to {along.max():g} m")
    lines += [f"region {name}: {inside.sum()} elements" for name, inside in mesh.regions.items()]
    lines += [f"boundary {name}: {len(faces)} faces" for name, faces in mesh.boundaries.items()]
    lines += [f"{name}: {array.min():g} to {array.max():g}" for name, array in model.items()]
    return "\n  ".join(lines)
