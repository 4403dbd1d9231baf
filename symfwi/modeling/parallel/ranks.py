"""The MPI ranks that share each shot. They all run the same program, and get the same results."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Mapping
from functools import cache
from typing import Any

from symfwi.backend.devices import agreement
from symfwi.errors import ClusterError

_VARIABLES = ("SYMFWI_MPI", "DEVITO_MPI")


def requested() -> bool:
    """Whether the environment asks for each shot to be split over the ranks."""
    for variable in _VARIABLES:
        stated = os.environ.get(variable)
        if stated:
            return stated.strip().lower() not in ("0", "false", "no", "off")
    return False


def communicator() -> Any:
    """The ranks of this program, or None if it is alone."""
    return _world() if requested() else None


def is_first() -> bool:
    """Whether this process is the one that writes files and shows progress."""
    comm = communicator()
    return comm is None or comm.rank == 0


def from_first(value: Any) -> Any:
    """The first rank's value."""
    comm = communicator()
    return value if comm is None else comm.bcast(value)


def on_this_node() -> int:
    """The number of ranks that share this node's memory."""
    return _ranks_on_node() if communicator() else 1


def check_alike(parts: Mapping[str, Any]) -> None:
    """Refuse, on all ranks, named inputs that differ between them: the slabs would not fit."""
    comm = communicator()
    if comm is not None:
        agreement.check_alike(comm, parts)


def together() -> contextlib.AbstractContextManager[None]:
    """A block in which ranks exchange nothing. An error on one becomes an error on all."""
    comm = communicator()
    return contextlib.nullcontext() if comm is None else agreement.together(comm, {})


@cache
def _world() -> Any:
    try:
        from mpi4py import MPI, run
    except (ImportError, RuntimeError) as problem:
        raise ClusterError(
            f"SYMFWI_MPI or DEVITO_MPI asks for MPI, which could not be loaded: {problem}. Install "
            "the extra with pip install '.[mpi]', and an MPI library, such as pip's mpich."
        ) from None
    if MPI.COMM_WORLD.size == 1:
        return None
    report = sys.excepthook

    def abort(*problem: Any) -> None:
        # The others would wait for this rank for ever.
        report(*problem)
        run.set_abort_status(1)

    sys.excepthook = abort
    return MPI.COMM_WORLD.Dup()


@cache
def _ranks_on_node() -> int:
    from mpi4py import MPI

    return int(_world().Split_type(MPI.COMM_TYPE_SHARED).size)
