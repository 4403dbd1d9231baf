"""The folder of a run: nothing in it is replaced unasked, and each file appears only when whole."""

from __future__ import annotations

import csv
import itertools
import json
import platform
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import tomli_w
from matplotlib.figure import Figure
from numpy.typing import NDArray

from symfwi import __version__, io
from symfwi.backend.toolchain import compiler
from symfwi.data.mesh_model import MeshModel
from symfwi.data.model import Model
from symfwi.errors import OptionError
from symfwi.io.files import atomic
from symfwi.jobs.keys import schema
from symfwi.modeling.parallel import ranks

_LIBRARIES = ("devito", "sympy", "numpy", "scipy", "matplotlib", "h5py", "segyio", "pydantic")
JOB_FILE = "resolved.toml"
VERSIONS_FILE = "versions.json"


class RunFolder:
    """Writes a run's files."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @staticmethod
    def claimed(path: Path, overwrite: bool) -> RunFolder:
        """A folder that is empty, or whose files may be replaced. It is made when first written."""
        if path.exists() and not path.is_dir():
            raise OptionError(f"{path} is a file. Choose a folder with --output.")
        if path.is_dir() and any(path.iterdir()) and not overwrite:
            raise OptionError(f"{path} is not empty. Choose another folder, or pass --overwrite.")
        return RunFolder(path)

    def file(self, name: str) -> Path:
        """The path at which this process writes a file of the run."""
        if not ranks.is_first():
            # The first rank writes the same, and this copy goes with the process.
            return Path(_scratch().name, name)
        self.path.mkdir(parents=True, exist_ok=True)
        return self.path / name

    def text(self, name: str, text: str) -> None:
        with atomic(self.file(name), True) as scratch:
            scratch.write_text(text, encoding="utf-8", errors="backslashreplace")

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        with (
            atomic(self.file(name), True) as scratch,
            open(scratch, "w", newline="", encoding="utf-8") as file,
        ):
            csv.writer(file).writerows(itertools.chain([header], rows))

    def model(self, stem: str, model: Model) -> Path:
        """Write a model in the format that suits its cells, and return its path."""
        name = model_file(stem, model)
        mesh = model.cells.mesh
        if mesh is None:
            io.write_model(self.file(name), model, overwrite=True)
        else:
            io.write_mesh(self.file(name), MeshModel(model, mesh), overwrite=True)
        return self.path / name

    def arrays(self, stem: str, model: Model, arrays: Mapping[str, NDArray], prefix: str) -> Path:
        """Write arrays on a model's cells. With a prefix, no reader takes them for speeds."""
        named = {f"{prefix}_{name}": array for name, array in arrays.items()}
        mesh = model.cells.mesh
        if mesh is not None:
            return self.model(stem, MeshModel(named, mesh))
        gridded = Model(
            named, model.spacing, model.origin, shape=model.shape, elevation=model.elevation
        )
        return self.model(stem, gridded)

    def figure(self, name: str, figure: Figure) -> None:
        with atomic(self.file(name), True) as scratch:
            figure.savefig(scratch, format="png", dpi=130, bbox_inches="tight")
        plt.close(figure)

    def provenance(self, job: schema.Job) -> None:
        """The job with all its defaults and absolute paths, and what ran it."""
        self.text(JOB_FILE, resolved(job))
        self.text(VERSIONS_FILE, json.dumps(versions(), indent=2) + "\n")


def model_file(stem: str, model: Model) -> str:
    """The name of a model's file: HDF5 for a grid, and VTU for a mesh."""
    return f"{stem}.h5" if model.cells.mesh is None else f"{stem}.vtu"


def resolved(job: schema.Job) -> str:
    """A job as TOML, with all its defaults."""
    return tomli_w.dumps(job.model_dump(exclude_none=True))


def versions() -> dict[str, str]:
    """The versions of all that a result depends on."""
    return {
        "symfwi": __version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in _LIBRARIES},
        "compiler": compiler.version(compiler.command()),
        "system": platform.platform(),
    }


@cache
def _scratch() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(prefix="symfwi-rank-")
