"""A solver's options, checked, and what it keeps from one call to the next."""

from __future__ import annotations

import uuid
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from symfwi.backend.toolchain.compiler import usable_target
from symfwi.backend.toolchain.targets import Target
from symfwi.data.arrays import is_count, is_positive
from symfwi.discrete.boundaries.resolve import Boundaries
from symfwi.errors import OptionError, check_choice, choices
from symfwi.modeling.model.engine import Engine, settled_target
from symfwi.modeling.parallel.budget import as_bytes
from symfwi.modeling.parallel.workers import Workers
from symfwi.modeling.storage.checkpoints import load_schedules
from symfwi.modeling.storage.plan import STORAGES
from symfwi.schemes.protocol import Scheme
from symfwi.schemes.staggered.scheme import Staggered
from symfwi.schemes.support import checked_faces, checked_time
from symfwi.symbolic.system import System

AnySolver = TypeVar("AnySolver", bound="SolverOptions")
# The least error that can be asked for, by precision.
_FINEST = {"float32": 1e-3, "float64": 1e-4}


@dataclass
class SolverCache:
    """What a solver shares with those that `replace` makes of it.

    Attributes:
        key: The name under which a cluster's workers keep their own copy of this.
        engines: The discretised systems with their kernels, by all that decides them.
        grids: What the scheme keeps for later models.
    """

    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    engines: dict[Hashable, Engine] = field(default_factory=dict)
    grids: list[Any] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        """Only the key travels. Each process compiles for its own processor."""
        return vars(SolverCache(self.key))


class SolverOptions:
    """The arguments of `Solver`, which describes them.

    Attributes:
        cache: What it has compiled.
        pools: Its threads and their memory, for each backend.
        least_speed: The speed that sets the time step as long as no wave is faster, in m/s.
    """

    def __init__(
        self,
        system: System,
        *,
        accuracy: float | None = None,
        space: Scheme | None = None,
        time: str | None = None,
        adjoint: str = "discrete",
        boundaries: Boundaries = None,
        dtype: DTypeLike = "float32",
        storage: str = "auto",
        max_speed: float | None = None,
        memory: float | str | None = None,
        workers: int | None = None,
        executor: Any = None,
    ) -> None:
        if not isinstance(system, System):
            raise OptionError(f"Expected a System, such as equations.acoustic(), not {system!r}.")
        self.space = Staggered() if space is None else space
        self.time = checked_time(system, self.space, time)
        # If none was stated, a solver with another scheme takes that one's default.
        self._stated_time = time
        self._stated_space = space
        precision = str(getattr(dtype, "__name__", dtype))
        check_choice("adjoint", adjoint, ["discrete", "continuous"])
        check_choice("dtype", precision, ["float32", "float64"])
        check_choice("storage", storage, STORAGES)
        if accuracy is not None:
            _check_accuracy(accuracy, space, self.time, precision)
        if max_speed is not None and not is_positive(max_speed):
            raise OptionError(f"max_speed={max_speed!r} must be a positive speed, in m/s.")
        if workers is not None and not is_count(workers):
            raise OptionError(f"workers={workers!r} must be a whole number of cores, 1 or more.")
        checked_faces(system, self.space, boundaries)
        _check_executor(executor)
        if memory is not None or storage == "checkpoint":
            # Now, so that it takes nothing from what a call may add.
            load_schedules()

        self.system = system
        self.accuracy = None if accuracy is None else float(accuracy)
        self.adjoint = adjoint
        self.boundaries = boundaries
        self.dtype = np.dtype(precision)
        self.storage = storage
        self.max_speed = None if max_speed is None else float(max_speed)
        self.memory = None if memory is None else as_bytes(memory)
        self.workers = workers
        self.executor = executor
        self.cache = SolverCache()
        self.pools: dict[Target, Workers] = {}
        self.least_speed = 0.0

    def replace(self, **options: Any) -> Self:
        """A solver with some options changed. It shares what is already compiled.

        Args:
            options: Any keywords of `Solver`.

        Returns:
            A new solver.

        Example:
            >>> solver.replace(dtype="float64").simulate(model, survey)[0]["p"].dtype
            dtype('float64')
        """
        names = SolverOptions.__init__.__kwdefaults__ or ()
        current: dict[str, Any] = {name: getattr(self, name) for name in names}
        current |= {"time": self._stated_time, "space": self._stated_space}
        solver = type(self)(self.system, **current | options)
        solver.cache = self.cache
        return solver

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "pools": {}, "executor": None}


def variant(solver: AnySolver, least_speed: float, **options: Any) -> AnySolver:
    """`solver.replace`, on the same workers. Waves below `least_speed` leave its step alone."""
    other = solver.replace(**options)
    other.pools = solver.pools
    other.least_speed = least_speed
    return other


def local_workers(solver: SolverOptions) -> Workers:
    """The threads and the memory of a solver in this process."""
    target = settled_target(usable_target())
    if target not in solver.pools:
        solver.pools[target] = Workers(solver.workers, target, alone=solver.executor is not None)
    return solver.pools[target]


def chosen_parameters(system: System, parameters: Iterable[str] | None) -> list[str]:
    """The names that a `parameters` option stands for, checked."""
    known = system.parameters
    if parameters is None:
        return list(known)
    names = [parameters] if isinstance(parameters, str) else list(dict.fromkeys(parameters))
    for name in names:
        if name not in known:
            raise OptionError(f"{name!r} is not a parameter of the system. {choices(name, known)}")
    return names


def _check_accuracy(accuracy: float, space: Scheme | None, time: str, precision: str) -> None:
    """Refuse an accuracy that is none, that rounding would spoil, or that has nothing to choose."""
    if not (is_positive(accuracy) and accuracy < 1):
        raise OptionError(
            f"accuracy={accuracy!r} must be a relative error between 0 and 1, such as 0.01 for 1 %."
        )
    if accuracy < _FINEST[precision]:
        raise OptionError(
            f"accuracy={accuracy:g} is out of reach. The least is {_FINEST['float32']:g}, or "
            f"{_FINEST['float64']:g} with dtype='float64'."
        )
    if space is not None or time != "leapfrog":
        option = "time" if space is None else "space or order"
        raise OptionError(
            f"accuracy= chooses the scheme, so it cannot go with a {option} of your own. Leave "
            "one of the two out, or in `replace` set it to None."
        )


def _check_executor(executor: Any) -> None:
    """Refuse what is not a Dask client."""
    is_client = hasattr(executor, "submit") and hasattr(executor, "who_has")
    if executor is not None and not is_client:
        raise OptionError(
            f"executor={executor!r} is not a Dask client. Give distributed.Client(address), from "
            "the extra that pip install '.[dask]' adds, or leave it out."
        )


def with_discrete_adjoint(solver: AnySolver) -> AnySolver:
    """A solver that transposes its scheme, as Jacobians and Hessians need."""
    if solver.adjoint == "discrete":
        return solver
    return variant(solver, solver.least_speed, adjoint="discrete")
