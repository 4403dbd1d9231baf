"""A discretised system with its compiled kernels, which serve every model, grid and shot."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from symfwi.backend.toolchain.targets import Target
from symfwi.backend.tuned.kernel import Kernel
from symfwi.backend.tuned.program import Program
from symfwi.backend.tuned.schedule import schedule
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.coefficients import Coefficients
from symfwi.discrete.discretisation import Discretisation, Tables
from symfwi.discrete.passes.correlate import ContinuousAdjoint
from symfwi.discrete.passes.linearise import linearise
from symfwi.discrete.passes.prescale import Matrix, prescale
from symfwi.discrete.passes.tangent import tangent
from symfwi.discrete.passes.transpose import transpose
from symfwi.discrete.step import Kind, Role, Scale, Step, Term
from symfwi.schemes.formulation import formulate
from symfwi.schemes.protocol import Scheme
from symfwi.symbolic.dual import read_dual
from symfwi.symbolic.numeric import parameter_symbol
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.system import System


@dataclass(frozen=True)
class Linearisation:
    """The programs of a gradient, and the names of the sums that they accumulate."""

    forward: Program
    adjoint: Program
    sums: tuple[str, ...]


@dataclass(frozen=True)
class Design:
    """All that decides a system's kernels.

    Attributes:
        scheme: The `essentials` of the scheme in space.
        time: The name of the scheme in time.
        faces: The boundaries.
        damped: Whether absorbing layers damp the states themselves.
        continuous: Whether gradients come from the adjoint equations.
        dtype: The precision.
        target: The backend.
    """

    scheme: Scheme
    time: str
    faces: Faces
    damped: bool
    continuous: bool
    dtype: np.dtype
    target: Target


class Engine:
    """Builds each program and each kernel of a scheme once, when it is first needed.

    If the design asks for it, gradients come from the adjoint equations, in `continuous`.
    """

    def __init__(self, system: System, design: Design) -> None:
        self.dtype = design.dtype
        self.target = design.target
        shared = Tables()

        def discretised(dual: Rates | None = None) -> Discretisation:
            scheme = design.scheme
            equations = formulate(system, scheme, design.faces, damped=design.damped, dual=dual)
            return scheme.discretise(equations, design.time, shared)

        self.discretisation = discretised()
        self.continuous: ContinuousAdjoint | None = None
        if design.continuous:
            dual = read_dual(system)
            self.continuous = ContinuousAdjoint(dual, self.discretisation, discretised(dual.rates))
        self._linearisations: dict[tuple, Linearisation] = {}
        self._tangents: dict[tuple[str, ...], Program] = {}
        self._kernels: dict[int, Kernel] = {}
        # Held while a model is set up, which adds to the scheme's graph and to these tables.
        self.lock = threading.RLock()

    @cached_property
    def plain(self) -> Program:
        """The forward step alone."""
        return schedule(self.discretisation.step)

    @cached_property
    def transposed(self) -> Program:
        """The adjoint step alone, with every state kept."""
        return schedule(transpose(self.discretisation.step))

    @cached_property
    def varying(self) -> dict[str, sp.Symbol]:
        """The coefficients that vary from cell to cell, by name."""
        scales = (f for f in self.discretisation.step.factors() if isinstance(f, Scale))
        return {f.name: Coefficients.symbol(f.name) for f in scales if f.kind is Kind.MEDIUM}

    @cached_property
    def inverses(self) -> dict[Matrix, tuple[sp.Expr, sp.Expr, Matrix]]:
        """What the adjoint could invert, each with its determinant, its bound and inverse."""
        graph, found = self.discretisation.coefficients, {}

        def entry(term: Term | None) -> sp.Expr:
            if term is None:
                return sp.S.Zero
            return sp.nsimplify(term.weight, rational=True) * sp.Mul(
                *(graph.symbol(f.name) for f in term.factors if isinstance(f, Scale))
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

        self._reshaped(transpose(self.discretisation.step), note)
        return found

    def linearisation(
        self, parameters: Collection[str], singular: frozenset[Matrix] = frozenset()
    ) -> Linearisation:
        """Programs that save and correlate only what the gradients for some parameters need.

        `singular` names those of `inverses` that the adjoint must not use.
        """
        names = self._depending_on(parameters)
        if (names, singular) not in self._linearisations:
            forward, adjoint = linearise(self.discretisation.step, names)
            inverses = {m: found[2] for m, found in self.inverses.items() if m not in singular}
            adjoint = self._reshaped(adjoint, inverses.get)
            self._linearisations[names, singular] = _scheduled(forward, adjoint, names)
        return self._linearisations[names, singular]

    def correlated(self, parameters: Collection[str]) -> Linearisation:
        """Like `linearisation`, for the adjoint equations and the gradient formulas."""
        assert self.continuous is not None
        products = self.continuous.products.items()
        names = tuple(
            n for n, product in products if not product.factors.keys().isdisjoint(parameters)
        )
        if (names,) not in self._linearisations:
            self._linearisations[names,] = _scheduled(*self.continuous.steps(names), names)
        return self._linearisations[names,]

    def tangent(self, parameters: Collection[str]) -> Program:
        """The forward step with its first-order change under changes of some parameters."""
        names = self._depending_on(parameters)
        if names not in self._tangents:
            self._tangents[names] = schedule(tangent(self.discretisation.step, names))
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

    def _reshaped(self, adjoint: Step, invert: Callable[[Matrix], Matrix | None]) -> Step:
        # An integrator's adjoint stores the products that its stencils read in any case.
        return adjoint if self.discretisation.rates else prescale(adjoint, invert)

    def _depending_on(self, parameters: Collection[str]) -> tuple[str, ...]:
        graph, wanted = self.discretisation.coefficients, set(map(parameter_symbol, parameters))
        return tuple(n for n, symbol in self.varying.items() if graph.inputs(symbol) & wanted)


def _scheduled(forward: Step, adjoint: Step, sums: tuple[str, ...]) -> Linearisation:
    saved = tuple(update.target for update in forward.updates if update.role is Role.HISTORY)
    programs = schedule(forward, saved), schedule(adjoint, saved)
    # With one list of coefficient planes, the two runs share one array of them.
    planes = {Kind.MEDIUM: tuple(sorted({n for p in programs for n in p.scales[Kind.MEDIUM]}))}
    first, second = (replace(p, scales={**p.scales, **planes}) for p in programs)
    return Linearisation(first, second, sums)
