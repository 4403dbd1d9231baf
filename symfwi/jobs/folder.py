"""The folder of a run: nothing in it is replaced unasked, and each file appears only when whole."""

from __future__ import annotations

import csv
import itertools
import json
import platform
import tempfile
from collections.abc import Iterable, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import tomli_w
from matplotlib.figure import Figure

from symfwi import __version__, io
from symfwi.backend.toolchain import compiler
from symfwi.data.model import Model
from symfwi.errors import OptionError
from symfwi.io.files import atomic
from symfwi.jobs import schema
from symfwi.modeling.parallel import ranks

_LIBRARIES = ("devito", "sympy", "numpy", "scipy", "matplotlib", "h5py", "segyio", "pydantic")
JOB_FILE, VERSIONS_FILE = "resolved.toml", "versions.json"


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
        if not ranks.is_first():
            # The first rank writes the same, and this copy goes with the process.
            return Path(_scratch().name, name)
        self.path.mkdir(parents=True, exist_ok=True)
        return self.path / name

    def text(self, name: str, text: str) -> None:
        with atomic(self.file(name), True) as scratch:
            scratch.write_text(text, encoding="utf-8")

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        with (
            atomic(self.file(name), True) as scratch,
            open(scratch, "w", newline="", encoding="utf-8") as file,
        ):
            csv.writer(file).writerows(itertools.chain([header], rows))

    def model(self, name: str, model: Model) -> None:
        io.write_model(self.file(name), model, overwrite=True)

    def figure(self, name: str, figure: Figure) -> None:
        with atomic(self.file(name), True) as scratch:
            figure.savefig(scratch, format="png", dpi=130, bbox_inches="tight")
        plt.close(figure)

    def provenance(self, job: schema.Job) -> None:
        """The job with all its defaults and absolute paths, and what ran it."""
        self.text(JOB_FILE, resolved(job))
        self.text(VERSIONS_FILE, json.dumps(versions(), indent=2) + "\n")


@cache
def _scratch() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(prefix="symfwi-rank-")


def resolved(job: schema.Job) -> str:
    return tomli_w.dumps(job.model_dump(exclude_none=True))


def versions() -> dict[str, str]:
    found = {"symfwi": __version__, "python": platform.python_version()}
    found |= {name: metadata.version(name) for name in _LIBRARIES}
    return found | {"compiler": compiler.version(compiler.command()), "system": platform.platform()}
