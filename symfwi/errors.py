"""The errors and warnings that symfwi raises. Each message names a cause and a fix."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from numpy.typing import NDArray

# The functions at the end serve symfwi's own checks, and are not public.
__all__ = [
    "ClusterError",
    "CompilerError",
    "CycleSkipWarning",
    "DataError",
    "DeviceError",
    "EquationError",
    "FileError",
    "FileWarning",
    "GrowthWarning",
    "InstabilityError",
    "JobError",
    "MismatchWarning",
    "ModeWarning",
    "ModelError",
    "OptionError",
    "PickWarning",
    "ResolutionWarning",
    "ResourceError",
    "RestartError",
    "SurveyError",
    "SymfwiError",
    "SymfwiWarning",
]


class SymfwiError(Exception):
    """Base of every error that symfwi raises on purpose."""


class EquationError(SymfwiError, ValueError):
    """The equations are not a linear wave system that symfwi can solve."""


class ModelError(SymfwiError, ValueError):
    """A model is incomplete, misshapen or unphysical.

    `cells` marks the offending cells, where the fault is local.
    """

    def __init__(self, message: str, cells: NDArray | None = None) -> None:
        super().__init__(message)
        self.cells = cells


class SurveyError(SymfwiError, ValueError):
    """A survey or its records do not fit the system, the model or each other."""


class OptionError(SymfwiError, ValueError):
    """An option has a value that is unknown or cannot be honoured."""


class InstabilityError(SymfwiError, ArithmeticError):
    """A simulation grew without bound."""


class CompilerError(SymfwiError, RuntimeError):
    """The C compiler is missing or failed."""


class DeviceError(SymfwiError, RuntimeError):
    """A GPU was asked for that is not there."""


class ClusterError(SymfwiError, RuntimeError):
    """A shot failed on a cluster, or the cluster or MPI cannot be used."""


class ResourceError(SymfwiError, MemoryError):
    """A job needs more memory or disk space than it may use."""


class DataError(SymfwiError, OSError):
    """A public data file is missing, damaged or out of reach."""


class FileError(SymfwiError, ValueError):
    """A file is damaged, ambiguous or of an unknown kind, or cannot hold what it is given."""


class JobError(SymfwiError, ValueError):
    """A job file has a mistake. The message names its place."""


class RestartError(SymfwiError, RuntimeError):
    """An output folder belongs to another run, is in use, or cannot be read."""


class SymfwiWarning(UserWarning):
    """Base of every warning that symfwi gives."""


class ResolutionWarning(SymfwiWarning):
    """The grid or the record is too coarse for the wavelet."""


class CycleSkipWarning(SymfwiWarning):
    """The starting model's waves arrive more than half a period from the observed ones."""


class MismatchWarning(SymfwiWarning):
    """The data differ from the starting model's traces in a way that no model can explain."""


class GrowthWarning(SymfwiWarning):
    """A simulation keeps growing after its sources have ended."""


class RankWarning(SymfwiWarning):
    """A posterior had too few probes, so its standard deviations are only upper bounds."""


class PickWarning(SymfwiWarning):
    """Few first breaks could be picked, or no model fits them."""


class ModeWarning(SymfwiWarning):
    """A dispersion curve may follow a higher mode."""


class FileWarning(SymfwiWarning):
    """A file was read, but something in it is doubtful."""


def choices(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the known ones, and the nearest of them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(word), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"Choose from {', '.join(map(repr, names))}.{hint}"


def check_choice(option: str, value: object, known: Iterable[str]) -> None:
    """Refuse a word that an option does not know."""
    names = list(known)
    if not isinstance(value, str) or value not in names:
        raise OptionError(f"{option}={value!r} is unknown. {choices(value, names)}")


def check_kind(
    value: object, kind: type, wanted: str, error: type[SymfwiError] = OptionError
) -> None:
    """Refuse an argument of another type. `wanted` says what to give."""
    if not isinstance(value, kind):
        raise error(f"Expected {wanted}, not {type(value).__name__}.")
