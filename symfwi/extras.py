"""Libraries that only an extra installs."""

from __future__ import annotations

import importlib
from typing import Any

from symfwi.errors import OptionError


def optional(module: str, extra: str) -> Any:
    """A module, or an error that names the extra which brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise OptionError(
            f"This needs {module.partition('.')[0]}, which is not installed. In symfwi's folder, "
            f"run pip install '.[{extra}]'."
        ) from None
