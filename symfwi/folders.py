"""Where symfwi keeps files of its own."""

from __future__ import annotations

import os
from pathlib import Path


def cache_folder() -> Path:
    """`SYMFWI_CACHE`, or else symfwi's folder in the user's cache. It may not exist yet."""
    if chosen := os.environ.get("SYMFWI_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "symfwi")
