"""How much memory a call may take."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

import psutil

from symfwi.data.arrays import is_positive
from symfwi.errors import OptionError

SAFE_SHARE = 0.7
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def as_bytes(size: float | str) -> float:
    """A number of bytes, from that or from text like "8 GB" or "512MiB"."""
    if isinstance(size, str) and (
        found := re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt])(i?)b?\s*", size.lower())
    ):
        size = float(found[1]) * (1024 if found[3] else 1000) ** (1 + "kmgt".index(found[2]))
    if not is_positive(size) or float(size) < 1e4:
        raise OptionError(f"memory={size!r} must be a number of bytes, or text like '8 GB'.")
    return float(size)


def default_budget(held: int) -> float:
    """A safe share of the memory that is free, counting what we hold for reuse as free."""
    return SAFE_SHARE * (min([psutil.virtual_memory().available, *_container_room()]) + held)


def _container_room() -> Iterator[int]:
    """What each control group around this process has left, in version 2 or 1 of the interface."""
    try:
        lines = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in lines:
        if controllers and "memory" not in controllers.split(","):
            continue
        root, limit, usage, cache = (
            (_CGROUPS / "memory", "limit_in_bytes", "usage_in_bytes", "total_inactive_file")
            if controllers
            else (_CGROUPS, "max", "current", "inactive_file")
        )
        own = Path(path.lstrip("/"))
        for folder in (root / part for part in (own, *own.parents)):
            # A group may be invisible from here, or have the word "max" for a limit.
            with contextlib.suppress(OSError, ValueError):
                most, used = (int((folder / f"memory.{n}").read_text()) for n in (limit, usage))
                words = (folder / "memory.stat").read_text().split()
                yield max(most - used + int(dict(zip(words[::2], words[1::2])).get(cache, 0)), 0)
