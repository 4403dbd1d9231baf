"""A job in the making, in which each key has its reason."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from symfwi.jobs.keys import schema

_WIDTH = 100


class Choice(NamedTuple):
    """A key's value, and why it has that one."""

    value: Any
    reason: str


class Draft:
    """The keys of a job, and the files that go beside it. Nothing is on the disk before `write`.

    A value is what TOML can hold, a NumPy number or array, or a `Path`.

    Attributes:
        doubts: Sentences on what the user should look at before trusting the job.
    """

    def __init__(self) -> None:
        self._tables: dict[str, dict[str, Choice]] = {}
        self._stages: list[Choice] = []
        self.doubts: list[str] = []
        self._files: dict[str, Callable[[Path], object]] = {}

    def set(self, key: str, value: Any, reason: str) -> None:
        """Choose a key such as "data.processing.band". The reason is one short line."""
        table, _, name = key.rpartition(".")
        self._tables.setdefault(table, {})[name] = Choice(value, reason)

    def get(self, key: str, default: Any = None) -> Any:
        """The value that a key has been given."""
        table, _, name = key.rpartition(".")
        return self._tables.get(table, {}).get(name, Choice(default, "")).value

    def stage(self, reason: str, **keys: Any) -> None:
        """Add a stage to the inversion."""
        self._stages.append(Choice(keys, reason))

    def attach(self, name: str, write: Callable[[Path], object]) -> str:
        """Have `write(path)` put a file beside the job. The name serves as a key's value."""
        self._files[name] = write
        return name

    @property
    def attachments(self) -> list[str]:
        """The names of the files that go beside the job."""
        return list(self._files)

    def choices(self) -> Iterator[tuple[str, Choice]]:
        """Every key by its full name, and then the stages."""
        for table in self._ordered_tables():
            for name, choice in self._tables[table].items():
                yield f"{table}.{name}".lstrip("."), choice
        for number, stage in enumerate(self._stages, 1):
            yield f"stage {number}", stage

    def write(self, job: Path) -> None:
        """Write the job, and the attached files into its folder."""
        for name, write in self._files.items():
            write(job.parent / name)
        job.write_text(self.text(job.parent), encoding="utf-8")

    def text(self, folder: Path) -> str:
        """The TOML of a job that lies in a folder."""
        lines = [f"version = {schema.VERSION}"]
        for table in self._ordered_tables():
            if table:
                lines += ["", f"[{table}]"]
            for name, (value, reason) in self._tables[table].items():
                lines += _entry(_key(name), value, reason, folder)
        for keys, reason in self._stages:
            lines += ["", *_commented("[[inversion.stages]]", reason)]
            lines += [f"{name} = {toml(value, folder)}" for name, value in keys.items()]
        return "\n".join(lines) + "\n"

    def _ordered_tables(self) -> list[str]:
        """In the schema's order, but with the inversion next to its stages at the end."""
        order = [
            "",
            *(name for name in schema.Job.model_fields if name != "inversion"),
            "inversion",
        ]
        return sorted(self._tables, key=lambda table: (order.index(table.split(".")[0]), table))


def rounded(value: float, digits: int = 2) -> float:
    """A number as a person would write it."""
    return float(f"{value:.{digits}g}")


def toml(value: Any, folder: Path) -> str:
    """A value on one line. Paths are given from the job's folder."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Path):
        value = _path_from(folder, value)
    if isinstance(value, Mapping):
        pairs = (f"{_key(name)} = {toml(item, folder)}" for name, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(toml(item, folder) for item in value)}]"
    if isinstance(value, float):
        if 1e6 <= abs(value) < 1e10 and value % 1e3 == 0:
            return f"{value / 1e6:.10g}e6"
        whole = math.isfinite(value) and value == round(value) and abs(value) < 1e6
        return str(int(value)) if whole else f"{value:.10g}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _path_from(folder: Path, path: Path) -> str:
    """Relative, so that job and data can move together, unless they lie far apart."""
    # A job resolves ".." by name, so links must not be followed here either.
    relative = Path(os.path.relpath(path, folder))
    return (path if relative.parts.count("..") > 2 else relative).as_posix()


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _entry(key: str, value: Any, reason: str, folder: Path) -> list[str]:
    """A key under its reason. A table or a list that is too long for a line takes several."""
    line = f"{key} = {toml(value, folder)}"
    if len(line) <= _WIDTH or not isinstance(value, Mapping | list | tuple):
        return _commented(line, reason)
    if isinstance(value, Mapping):
        lines = [f"{key}.{_key(name)} = {toml(item, folder)}" for name, item in value.items()]
    else:
        lines = [f"{key} = [", *_filled([toml(item, folder) for item in value]), "]"]
    return [_comment(reason), *lines]


def _filled(items: list[str]) -> list[str]:
    """The lines of a long list, each with as many items as fit."""
    count = max((_WIDTH - 3) // (max(map(len, items)) + 2), 1)
    return [f"    {', '.join(items[k : k + count])}," for k in range(0, len(items), count)]


def _comment(reason: str) -> str:
    return f"# {' '.join(reason.split())}"


def _commented(line: str, reason: str) -> list[str]:
    """A line with its reason beside it, or above it if there is no room."""
    comment = _comment(reason)
    beside = f"{line:30}  {comment}"
    return [beside] if len(beside) <= _WIDTH else [comment, line]
