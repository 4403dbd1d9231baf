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
from symfwi.backend.tuned.layout import Layout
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
from symfwi.discrete.step import Kind, Role, Scale, Step
from symfwi.modeling.model.inverses import Inverse, invert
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
        warped: Whether leapfrog's dispersion is taken out of the traces.
        continuous: Whether gradients come from the adjoint equations.
        dtype: The precision.
        target: The backend.
    """

    scheme: Scheme
    time: str
    faces: Faces
    damped: bool
    warped: bool
    continuous: bool
    dtype: np.dtype
    target: Target


class Engine:
    """Builds each program and each kernel of a design once, when it is first needed.

    Attributes:
        discretisation: The system's Step.
        continuous: The adjoint equations, if the design takes its gradients from them.
        lock: Held while a model is set up, which adds to the coefficient graph and to the programs.
    """

    def __init__(self, system: System, design: Design) -> None:
        self.dtype = design.dtype
        self.target = design.target
        self.warped = design.warped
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
        self._linearisations: dict[tuple[tuple[str, ...], frozenset[Matrix]], Linearisation] = {}
        self._correlated: dict[tuple[str, ...], Linearisation] = {}
        self._tangents: dict[tuple[str, ...], Program] = {}
        self._kernels: dict[int, Kernel] = {}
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
        symbols = {}
        for factor in self.discretisation.step.factors():
            if isinstance(factor, Scale) and factor.kind is Kind.MEDIUM:
                symbols[factor.name] = Coefficients.symbol(factor.name)
        return symbols

    @cached_property
    def inverses(self) -> dict[Matrix, Inverse]:
        """The matrices of coefficients that the adjoint could use the inverse of."""
        inverses = {}

        def note(matrix: Matrix) -> None:
            inverse = invert(matrix, self.discretisation.coefficients)
            if inverse is not None:
                inverses[matrix] = inverse

        self._prescaled(transpose(self.discretisation.step), note)
        return inverses

    def linearisation(
        self, parameters: Collection[str], singular: frozenset[Matrix] = frozenset()
    ) -> Linearisation:
        """Programs that save and correlate only what the gradients for some parameters need.

        `singular` names those of `inverses` that the adjoint must not use.
        """
        names = self._depending_on(parameters)
        if (names, singular) not in self._linearisations:
            forward, adjoint = linearise(self.discretisation.step, names)
            usable = {
                matrix: inverse.terms
                for matrix, inverse in self.inverses.items()
                if matrix not in singular
            }
            adjoint = self._prescaled(adjoint, usable.get)
            self._linearisations[names, singular] = _scheduled(forward, adjoint, names)
        return self._linearisations[names, singular]

    def correlated(self, parameters: Collection[str]) -> Linearisation:
        """Like `linearisation`, for the adjoint equations and the gradient formulas."""
        assert self.continuous is not None
        products = self.continuous.products
        wanted = set(parameters)
        names = tuple(name for name, product in products.items() if product.factors.keys() & wanted)
        if names not in self._correlated:
            forward, adjoint = self.continuous.steps(names)
            self._correlated[names] = _scheduled(forward, adjoint, names)
        return self._correlated[names]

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

    def kernels(self, layout: Layout, **programs: Program) -> list[Kernel]:
        """Some kernels, ready to run on a layout. Their compilations overlap."""
        with self.lock:
            kernels = [self.kernel(name, program) for name, program in programs.items()]
            with ThreadPoolExecutor(len(kernels)) as pool:
                list(pool.map(lambda kernel: kernel.compile(layout.fit), kernels))
        return kernels

    def _prescaled(self, adjoint: Step, inverse_of: Callable[[Matrix], Matrix | None]) -> Step:
        # An integrator's adjoint stores the products that its stencils read in any case.
        return adjoint if self.discretisation.rates else prescale(adjoint, inverse_of)

    def _depending_on(self, parameters: Collection[str]) -> tuple[str, ...]:
        """The names of the varying coefficients into which any of some parameters goes."""
        graph = self.discretisation.coefficients
        wanted = set(map(parameter_symbol, parameters))
        return tuple(name for name, node in self.varying.items() if graph.inputs(node) & wanted)


def _scheduled(forward: Step, adjoint: Step, sums: tuple[str, ...]) -> Linearisation:
    """The programs of a gradient's two Steps."""
    saved = tuple(update.target for update in forward.updates if update.role is Role.HISTORY)
    programs = [schedule(forward, saved), schedule(adjoint, saved)]
    # With one list of coefficient planes, the two runs share one array of them.
    names: set[str] = set()
    for program in programs:
        names.update(program.scales[Kind.MEDIUM])
    planes = {Kind.MEDIUM: tuple(sorted(names))}
    first, second = (replace(program, scales={**program.scales, **planes}) for program in programs)
    return Linearisation(first, second, sums)
