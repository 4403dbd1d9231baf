"""One Operator for a Step, which serves every model and shot on a domain."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from symfwi.backend.portable import operators
from symfwi.backend.portable.domain import Domain
from symfwi.backend.portable.listing import Listing
from symfwi.backend.toolchain.targets import Target

# Each run takes all of a device, and Devito keeps no two apart there.
_DEVICE = threading.Lock()


class Built:
    """A listing's Operator on one domain. Its Functions hold no data: `apply` is given all.

    Attributes:
        operator: The `devito.Operator`.
        placement: How the arrays that it takes lie on the grid.
        offloads: Whether it runs on a device, to which each `apply` copies all arrays.
    """

    def __init__(
        self, listing: Listing, domain: Domain, dtype: np.dtype, name: str, target: Target
    ) -> None:
        self._comm = domain.comm
        recipe = repr((listing.statements, domain, dtype.name, name, target))
        self._attempts = operators.Attempts(recipe, name)
        with operators.devito_at_work(domain.comm):
            from symfwi.backend.portable.equations import Equations
            from symfwi.backend.portable.space import Space

            space = Space(domain, dtype)
            self.placement = space.placement(listing)
            equations = Equations(listing, space).equations
            self.operator = operators.build(equations, self._attempts.name, target, domain.comm)
        self._parameters = {parameter.name for parameter in self.operator.parameters}
        self.offloads = "deviceid" in self._parameters
        self._compiled = False

    @property
    def code(self) -> str:
        return str(self.operator)

    def compile(self) -> None:
        if not self._compiled:
            with operators.devito_at_work(self._comm):
                self._attempts.compile(self.operator)
            self._compiled = True

    def apply(self, arrays: Mapping[str, Any], times: range, threads: int) -> None:
        """Take the steps at some times, in the direction of the listing."""
        stated = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
        threads = max(min(threads, int(stated)) if stated.isdigit() else threads, 1)
        given = {**arrays, "nthreads": threads, "nthreads_nonaffine": threads}
        arguments = {name: value for name, value in given.items() if name in self._parameters}
        arguments |= {"time_m": min(times), "time_M": max(times)}
        with contextlib.ExitStack() as stack:
            if self.offloads:
                stack.enter_context(_DEVICE)
            if self._comm is not None:
                stack.enter_context(operators.devito_at_work(self._comm))
            operators.apply(self.operator, arguments)


class PortableKernel:
    """The Operators of a listing, each built when its domain first needs it."""

    def __init__(self, listing: Listing, dtype: np.dtype, name: str, target: Target) -> None:
        self.listing = listing
        self.dtype = dtype
        self.name = name
        self.target = target
        self._built: dict[Domain, Built] = {}

    def on(self, domain: Domain) -> Built:
        """The Operator for a domain, which need not be compiled yet."""
        if domain not in self._built:
            self._built[domain] = Built(self.listing, domain, self.dtype, self.name, self.target)
        return self._built[domain]
