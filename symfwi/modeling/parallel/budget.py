"""How much memory a call may take."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import psutil

from symfwi.data.arrays import is_positive
from symfwi.errors import OptionError

# The fraction of the free memory that a call takes by default.
SAFE_SHARE = 0.7
_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_SIZE = re.compile(r"\s*(?P<number>\d+\.?\d*)\s*(?P<prefix>[kmgt])(?P<binary>i?)b?\s*")


class _Interface(NamedTuple):
    """Where a version of Linux's control groups states a group's memory.

    `folder` holds the groups, `limit` and `usage` are files, and `cache` is the entry of
    memory.stat that counts what the kernel would give back.
    """

    folder: str
    limit: str
    usage: str
    cache: str


_VERSION_1 = _Interface(
    "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"
)
_VERSION_2 = _Interface("", "memory.max", "memory.current", "inactive_file")


def default_budget(held: int) -> float:
    """A safe share of the memory that is free, counting what we hold for reuse as free."""
    free = min([psutil.virtual_memory().available, *_container_room()])
    return SAFE_SHARE * (free + held)


def as_bytes(size: float | str) -> float:
    """A number of bytes, from that or from text like "8 GB" or "512MiB"."""
    match = _SIZE.fullmatch(size.lower()) if isinstance(size, str) else None
    if match:
        base = 1024 if match["binary"] else 1000
        power = 1 + "kmgt".index(match["prefix"])
        size = float(match["number"]) * base**power
    if not is_positive(size) or float(size) < 1e4:
        raise OptionError(f"memory={size!r} must be a number of bytes, or text like '8 GB'.")
    return float(size)


def _container_room() -> Iterator[int]:
    """The bytes that each control group around this process has left."""
    for group, interface in _limited_groups(_MEMBERSHIP, _CGROUPS):
        with contextlib.suppress(OSError, ValueError):
            yield _room_in(group, interface)


@cache
def _limited_groups(membership: Path, root: Path) -> list[tuple[Path, _Interface]]:
    """The control groups around this process that allow it less than the machine has."""
    try:
        lines = membership.read_text().splitlines()
    except OSError:
        return []
    limited = []
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        interface = _VERSION_1 if controllers else _VERSION_2
        innermost = Path(path.lstrip("/"))
        for name in (innermost, *innermost.parents):
            group = root / interface.folder / name
            # A group may be invisible from here, or have the word "max" for a limit.
            with contextlib.suppress(OSError, ValueError):
                if int((group / interface.limit).read_text()) < psutil.virtual_memory().total:
                    limited.append((group, interface))
    return limited


def _room_in(group: Path, interface: _Interface) -> int:
    limit = int((group / interface.limit).read_text())
    usage = int((group / interface.usage).read_text())
    words = (group / "memory.stat").read_text().split()
    statistics = dict(zip(words[::2], words[1::2]))
    return max(limit - usage + int(statistics.get(interface.cache, 0)), 0)
