"""What the user says about a survey. The records must tell the rest."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_TABLES = ("sources", "receivers", "geometry", "topography", "holes")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The flags of `symfwi init --data`. Paths are absolute.

    Attributes:
        data: The files of the records, or patterns for them.
        sources: A table of positions, with a row for each shot.
        receivers: One with a row for each channel.
        geometry: One with a row for each trace.
        topography: A table of x and elevation.
        holes: A table with the collars of two boreholes.
        component: What was recorded, such as "vz".
        system: The name of a built-in system, or `physics.py:system`.
        dt: The sampling interval in seconds, for files that do not state it.
        time_zero: When every shot was fired, in seconds on its record.
        water_depth: In metres; 0 on land.
        speed: That of a uniform specimen, in m/s.
    """

    data: Sequence[Path]
    sources: Path | None = None
    receivers: Path | None = None
    geometry: Path | None = None
    topography: Path | None = None
    holes: Path | None = None
    component: str | None = None
    system: str | None = None
    dt: float | None = None
    time_zero: float | None = None
    water_depth: float | None = None
    speed: float | None = None

    @staticmethod
    def of(data: Any, **flags: Any) -> Request:
        """The request for one path or several, with paths that may be relative."""
        files = [data] if isinstance(data, str | os.PathLike) else data
        flags |= {name: _absolute(flags[name]) for name in _TABLES if flags.get(name) is not None}
        return Request(data=[_absolute(path) for path in files], **flags)


def _absolute(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))
