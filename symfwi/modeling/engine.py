"""A discretised system with its compiled kernels, which serve every model, grid and shot."""

from __future__ import annotations

import threading
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from symfwi.backend.kernel import Kernel
from symfwi.backend.program import Program, schedule
from symfwi.backend.targets import Target
from symfwi.discrete.coefficients import Coefficients
from symfwi.discrete.leapfrog import Scheme
from symfwi.discrete.linearise import linearise
from symfwi.discrete.prescale import Matrix, prescale
from symfwi.discrete.step import Kind, Role, Scale, Term
from symfwi.discrete.tangent import tangent
from symfwi.discrete.transpose import transpose
from symfwi.symbolic.numeric import parameter_symbol


@dataclass(frozen=True)
class Linearisation:
    """The programs of a gradient, and the coefficients whose gradients they accumulate."""

    forward: Program
    adjoint: Program
    coefficients: tuple[str, ...]


class Engine:
    """Builds each program and each kernel of a scheme once, when it is first needed."""

    def __init__(self, scheme: Scheme, dtype: np.dtype, target: Target) -> None:
        self.scheme, self.dtype, self.target = scheme, dtype, target
        self._linearisations: dict[tuple, Linearisation] = {}
        self._tangents: dict[tuple[str, ...], Program] = {}
        self._kernels: dict[int, Kernel] = {}
        # Held while a model is set up, which adds to the scheme's graph and to these tables.
        self.lock = threading.RLock()

    @cached_property
    def plain(self) -> Program:
        """The forward step alone."""
        return schedule(self.scheme.step)

    @cached_property
    def transposed(self) -> Program:
        """The adjoint step alone, with every state kept."""
        return schedule(transpose(self.scheme.step))

    @cached_property
    def varying(self) -> dict[str, sp.Symbol]:
        """The coefficients that vary from cell to cell, by name."""
        scales = (f for f in self.scheme.step.factors() if isinstance(f, Scale))
        return {f.name: Coefficients.symbol(f.name) for f in scales if f.kind is Kind.MEDIUM}

    @cached_property
    def inverses(self) -> dict[Matrix, tuple[sp.Expr, sp.Expr, Matrix]]:
        """What the adjoint could invert, each with its determinant, its bound and inverse."""
        graph, found = self.scheme.coefficients, {}

        def entry(term: Term | None) -> sp.Expr:
            if term is None:
                return sp.S.Zero
            return sp.nsimplify(term.weight, rational=True) * sp.Mul(
                *(graph.symbol(f.name) for f in term.factors)
            )

        def as_term(expr: sp.Expr) -> Term | None:
            weight, factors = graph.scale(sp.factor(expr))
            return Term("", factors, weight) if weight else None

        def note(terms: Matrix) -> None:
            matrix = sp.Matrix([[entry(term) for term in row] for row in terms])
            determinant = matrix.det(method="berkowitz")
            if determinant != 0 and len(terms) <= 3:
                inverse = tuple(
                    tuple(map(as_term, row)) for row in (matrix.adjugate() / determinant).tolist()
                )
                rows = sp.Mul(
                    *(sp.sqrt(row.dot(row)) for row in map(matrix.row, range(len(terms))))
                )
                found[terms] = determinant, rows, inverse

        prescale(transpose(self.scheme.step), note)
        return found

    def linearisation(
        self, parameters: Collection[str], singular: frozenset[Matrix] = frozenset()
    ) -> Linearisation:
        """Programs that save and correlate only what the gradients for some parameters need.

        `singular` names those of `inverses` that the adjoint must not use.
        """
        names = self._depending_on(parameters)
        if (names, singular) not in self._linearisations:
            steps = linearise(self.scheme.step, names)
            saved = tuple(u.target for u in steps[0].updates if u.role is Role.HISTORY)
            inverses = {m: found[2] for m, found in self.inverses.items() if m not in singular}
            programs = schedule(steps[0], saved), schedule(prescale(steps[1], inverses.get), saved)
            # With one list of coefficient planes, the two runs share one array of them.
            planes = {
                Kind.MEDIUM: tuple(sorted({n for p in programs for n in p.scales[Kind.MEDIUM]}))
            }
            forward, adjoint = (replace(p, scales={**p.scales, **planes}) for p in programs)
            self._linearisations[names, singular] = Linearisation(forward, adjoint, names)
        return self._linearisations[names, singular]

    def tangent(self, parameters: Collection[str]) -> Program:
        """The forward step with its first-order change under changes of some parameters."""
        names = self._depending_on(parameters)
        if names not in self._tangents:
            self._tangents[names] = schedule(tangent(self.scheme.step, names))
        return self._tangents[names]

    def kernel(self, name: str, program: Program) -> Kernel:
        """The kernel of one of this engine's programs, which need not be compiled yet."""
        if id(program) not in self._kernels:
            self._kernels[id(program)] = Kernel(program, self.dtype, name, self.target)
        return self._kernels[id(program)]

    def kernels(self, **programs: Program) -> list[Kernel]:
        """Some kernels, ready to run. Their compilations overlap."""
        with self.lock:
            found = [self.kernel(name, program) for name, program in programs.items()]
            with ThreadPoolExecutor(len(found)) as pool:
                list(pool.map(Kernel.compile, found))
        return found

    def _depending_on(self, parameters: Collection[str]) -> tuple[str, ...]:
        graph, wanted = self.scheme.coefficients, set(map(parameter_symbol, parameters))
        return tuple(n for n, symbol in self.varying.items() if graph.inputs(symbol) & wanted)
