"""A discretised system with its compiled kernels, which serve every model, grid and shot."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import sympy as sp

from symfwi.backend import fallback
from symfwi.backend.portable.domain import Domain
from symfwi.backend.portable.kernel import PortableKernel
from symfwi.backend.portable.listing import Listing
from symfwi.backend.toolchain.targets import Target
from symfwi.backend.tuned.kernel import Kernel
from symfwi.backend.tuned.layout import Layout
from symfwi.backend.tuned.program import Program
from symfwi.backend.tuned.schedule import schedule
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.coefficients import Coefficients
from symfwi.discrete.discretisation import Discretisation, Tables
from symfwi.discrete.grid import Grid
from symfwi.discrete.passes.correlate import ContinuousAdjoint
from symfwi.discrete.passes.linearise import linearise
from symfwi.discrete.passes.prescale import Matrix, prescale
from symfwi.discrete.passes.tangent import CHANGE, tangent
from symfwi.discrete.passes.transpose import transpose
from symfwi.discrete.step import Kind, Role, Scale, Step
from symfwi.modeling.model.inverses import Inverse, invert
from symfwi.modeling.parallel import ranks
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
        target: The design's backend, or the portable one if this Devito does not suit that.
        continuous: The adjoint equations, if the design takes its gradients from them.
        lock: Held while a model is set up, which adds to the coefficient graph and to the programs.
    """

    def __init__(self, system: System, design: Design) -> None:
        self.dtype = design.dtype
        self.target = settled_target(design.target)
        self.warped = design.warped
        self._faces = design.faces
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
        self._second_orders: dict[tuple[tuple[str, ...], ...], Linearisation] = {}
        self._kernels: dict[int, Kernel] = {}
        # What each program was scheduled from, by its identity.
        self._steps: dict[int, tuple[Step, tuple[str, ...], bool]] = {}
        self._listings: dict[int, Listing] = {}
        self.lock = threading.RLock()

    @cached_property
    def plain(self) -> Program:
        """The forward step alone."""
        return self._program(self.discretisation.step)

    @cached_property
    def transposed(self) -> Program:
        """The adjoint step alone, with every state kept."""
        return self._program(transpose(self.discretisation.step), backward=True)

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
            programs = _scheduled(forward, self._prescaled(adjoint, usable.get), names)
            self._linearisations[names, singular] = self._noted(programs, forward, adjoint)
        return self._linearisations[names, singular]

    def correlated(self, parameters: Collection[str]) -> Linearisation:
        """Like `linearisation`, for the adjoint equations and the gradient formulas."""
        assert self.continuous is not None
        products = self.continuous.products
        wanted = set(parameters)
        names = tuple(name for name, product in products.items() if product.factors.keys() & wanted)
        if names not in self._correlated:
            forward, adjoint = self.continuous.steps(names)
            programs = _scheduled(forward, adjoint, names)
            self._correlated[names] = self._noted(programs, forward, adjoint)
        return self._correlated[names]

    def tangent(self, parameters: Collection[str]) -> Program:
        """The forward step with its first-order change under changes of some parameters."""
        names = self._depending_on(parameters)
        if names not in self._tangents:
            self._tangents[names] = self._program(tangent(self.discretisation.step, names))
        return self._tangents[names]

    def second_order(self, parameters: Collection[str], changed: Collection[str]) -> Linearisation:
        """The `linearisation` of the `tangent` Step, for the Hessian's product with a change."""
        assert self.continuous is None
        wanted = self._depending_on(parameters)
        moved = self._depending_on(changed)
        if (wanted, moved) not in self._second_orders:
            names = (*wanted, *(CHANGE + name for name in moved if name in wanted))
            forward, adjoint = linearise(tangent(self.discretisation.step, moved), names)
            programs = _scheduled(forward, adjoint, names)
            self._second_orders[wanted, moved] = self._noted(programs, forward, adjoint)
        return self._second_orders[wanted, moved]

    def kernel(self, name: str, program: Program) -> Kernel:
        """The kernel of one of this engine's programs, which need not be compiled yet."""
        if id(program) not in self._kernels:
            if self.target.portable:
                # Shots hand a kernel on unopened, until `ShotRun` starts a run of its kind.
                portable = PortableKernel(self.listing(program), self.dtype, name, self.target)
                self._kernels[id(program)] = cast(Kernel, portable)
            else:
                self._kernels[id(program)] = Kernel(program, self.dtype, name, self.target)
        return self._kernels[id(program)]

    def kernels(self, layout: Layout, **programs: Program) -> list[Kernel]:
        """Some kernels, ready to run on a layout. Their compilations overlap."""
        with self.lock:
            self.check_target()
            kernels = [self.kernel(name, program) for name, program in programs.items()]
            if self.target.portable:
                for kernel in kernels:
                    cast(PortableKernel, kernel).on(self.domain(layout.grid)).compile()
                return kernels
            try:
                with ThreadPoolExecutor(len(kernels)) as pool:
                    list(pool.map(lambda kernel: kernel.compile(layout.fit), kernels))
            except Exception as problem:
                # Slabs and a device's memory were set up for the tuned kernels.
                if layout.slabs or self.target.offloads or not fallback.blames_devito(problem):
                    raise
                return self.kernels(layout, **programs)
        return kernels

    def written(self, name: str, program: Program, grid: Grid | None) -> Kernel:
        """A kernel whose `operator` and `code` can be looked at, for one grid or for any."""
        with self.lock:
            self.check_target()
            kernel = self.kernel(name, program)
            if not isinstance(kernel, PortableKernel):
                return kernel
            example = Domain.example(self._faces, kernel.listing.reach)
            return cast(Kernel, kernel.on(example if grid is None else self.domain(grid)))

    def check_target(self) -> None:
        """Turn to the portable backend, if the installed Devito does not suit the tuned ones."""
        target = fallback.suitable(self.target)
        if target != self.target:
            self.target = target
            self._kernels.clear()

    def listing(self, program: Program) -> Listing:
        """The Step behind one of this engine's programs, for the portable backend."""
        if id(program) not in self._listings:
            step, saved, backward = self._steps[id(program)]
            self._listings[id(program)] = Listing(step, saved, backward=backward)
        return self._listings[id(program)]

    def domain(self, grid: Grid) -> Domain:
        """A grid, as the portable backend shares it among any MPI ranks."""
        return Domain.of(grid, ranks.communicator())

    def state_size(self, layout: Layout, program: Program) -> int:
        """The number of values that a run of a program holds, without its history."""
        if not self.target.portable:
            return layout.size(program)
        return self.listing(program).size(self.domain(layout.grid))

    def _program(self, step: Step, *, backward: bool = False) -> Program:
        program = schedule(step)
        self._steps[id(program)] = step, (), backward
        return program

    def _noted(self, programs: Linearisation, forward: Step, adjoint: Step) -> Linearisation:
        self._steps[id(programs.forward)] = forward, _saved(forward), False
        self._steps[id(programs.adjoint)] = adjoint, _saved(forward), True
        return programs

    def _prescaled(self, adjoint: Step, inverse_of: Callable[[Matrix], Matrix | None]) -> Step:
        # An integrator's adjoint stores the products that its stencils read in any case.
        return adjoint if self.discretisation.rates else prescale(adjoint, inverse_of)

    def _depending_on(self, parameters: Collection[str]) -> tuple[str, ...]:
        """The names of the varying coefficients into which any of some parameters goes."""
        graph = self.discretisation.coefficients
        wanted = set(map(parameter_symbol, parameters))
        return tuple(name for name, node in self.varying.items() if graph.inputs(node) & wanted)


def settled_target(target: Target) -> Target:
    """A target to set up for. Ranks cannot change theirs later, so they check now."""
    return fallback.suitable(target, probe=ranks.communicator() is not None)


def _saved(forward: Step) -> tuple[str, ...]:
    return tuple(update.target for update in forward.updates if update.role is Role.HISTORY)


def _scheduled(forward: Step, adjoint: Step, sums: tuple[str, ...]) -> Linearisation:
    """The programs of a gradient's two Steps."""
    programs = [schedule(step, _saved(forward)) for step in (forward, adjoint)]
    # With one list of coefficient planes, the two runs share one array of them.
    names: set[str] = set()
    for program in programs:
        names.update(program.scales[Kind.MEDIUM])
    planes = {Kind.MEDIUM: tuple(sorted(names))}
    first, second = (replace(program, scales={**program.scales, **planes}) for program in programs)
    return Linearisation(first, second, sums)
