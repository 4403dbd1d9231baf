"""A discretised system with its compiled kernels, which serve every model, grid and shot."""

from __future__ import annotations

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symfwi.backend.kernel import Kernel
from symfwi.backend.program import Program, schedule
from symfwi.discrete.leapfrog import Scheme
from symfwi.discrete.linearise import linearise
from symfwi.discrete.step import Kind, Role, Scale
from symfwi.symbolic.numeric import parameter_symbol


@dataclass(frozen=True)
class Linearisation:
    """The programs of a gradient, and the coefficients whose gradients they accumulate."""

    forward: Program
    adjoint: Program
    coefficients: tuple[str, ...]


class Engine:
    """Builds each program and each kernel of a scheme once, when it is first needed."""

    def __init__(self, scheme: Scheme, dtype: np.dtype) -> None:
        self.scheme, self.dtype = scheme, dtype
        self._linearisations: dict[tuple[str, ...], Linearisation] = {}
        self._kernels: dict[int, Kernel] = {}

    @cached_property
    def plain(self) -> Program:
        """The forward step alone."""
        return schedule(self.scheme.step)

    def linearisation(self, parameters: Collection[str]) -> Linearisation:
        """Programs that save and correlate only what the gradients for some parameters need."""
        graph, symbols = self.scheme.coefficients, set(map(parameter_symbol, parameters))
        names = tuple(
            factor.name
            for factor in self.scheme.step.factors()
            if isinstance(factor, Scale)
            and factor.kind is Kind.MEDIUM
            and graph.inputs(graph.symbol(factor.name)) & symbols
        )
        if names not in self._linearisations:
            forward, adjoint = linearise(self.scheme.step, names)
            saved = tuple(u.target for u in forward.updates if u.role is Role.HISTORY)
            programs = schedule(forward, saved) if saved else self.plain, schedule(adjoint, saved)
            self._linearisations[names] = Linearisation(*programs, names)
        return self._linearisations[names]

    def kernels(self, **programs: Program) -> list[Kernel]:
        """The kernels of some of this engine's programs. Their compilations overlap."""
        missing = {name: p for name, p in programs.items() if id(p) not in self._kernels}
        if missing:
            with ThreadPoolExecutor(len(missing)) as pool:
                built = pool.map(lambda name: Kernel(missing[name], self.dtype, name), missing)
                self._kernels.update(zip(map(id, missing.values()), built))
        return [self._kernels[id(program)] for program in programs.values()]
