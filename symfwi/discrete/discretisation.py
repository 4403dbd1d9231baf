"""What every discretisation gives the solver: a Step, and the ways into and out of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import sympy as sp
from numpy.typing import NDArray
from scipy import sparse

from symfwi.discrete.coefficients import STEP, Coefficients
from symfwi.discrete.matrices import Entries, Recipe
from symfwi.discrete.stability import StabilityProblem
from symfwi.discrete.step import Role, Sparse, Step, Term, Update
from symfwi.errors import OptionError
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.structure.staggering import Place
from symfwi.symbolic.terms import Term as Expression

# The names of the series that hold what the sources put in, and what the receivers read.
INPUT = "#input"
OUTPUT = "#output"


@dataclass(frozen=True)
class Port:
    """Where a source enters a step.

    Attributes:
        value: The value that the source is added to.
        state: The stored state that the value leads to.
        coefficient: The source's factor there.
        offset: The share of a step after which the source is read.
        planes: A diagonal matrix of the only cells in which it enters, if not in all.
    """

    value: str
    state: str
    coefficient: sp.Expr
    offset: float = 0.0
    planes: Recipe | None = None


@dataclass(frozen=True)
class Clock:
    """How the runs of a Step make up a time step.

    Attributes:
        times: For each of those runs, or stages, the share of the step at which it reads sources.
        offsets: For each field, the share of the step that it has reached after the last stage.
        carriers: The endings of the values through which a state lasts beyond that stage.
        response: The share of the step at which a source acts like a change of those, if that is
            not where its port reads it.
        self_starting: Whether a step needs no rates from earlier ones.
    """

    times: tuple[float, ...]
    offsets: Mapping[str, float]
    carriers: tuple[str, ...] = ("",)
    response: float | None = None
    self_starting: bool = True


@dataclass(frozen=True)
class Probe:
    """An expression of the fields in the first stage of a step, at a place and a share of the step.

    It has one value for each of a cell's coefficients, in units of the step and the grid's length.
    """

    values: tuple[Term, ...]
    place: Place
    offset: float


class Probes(Protocol):
    """Adds to `updates` what it takes to read expressions of the fields."""

    @property
    def updates(self) -> Sequence[Update]:
        """What the probes so far need, beside the step's own updates."""

    def read(self, term: Expression) -> Probe:
        """A probe for a field, or for a derivative of one."""

    def weighted(self, probe: Probe, place: Place) -> list[list[Term]]:
        """What multiplies each value of another probe, for the mean of their product in a cell."""


class Points(Protocol):
    """Reads the parts of fields, and places sources on them, anywhere on one grid."""

    def factors(
        self, part: str, axes: tuple[int, ...], positions: NDArray
    ) -> tuple[Entries, Entries]:
        """Two matrices, whose product takes a part's cells to a derivative at the positions."""

    def delta(self, part: str, axes: tuple[int, ...], positions: NDArray) -> Entries:
        """For each position, the density in a part's cells of a point source or of a dipole."""

    def nearest(self, positions: NDArray) -> NDArray:
        """The cell whose coefficients hold at each position."""

    def projection(self, part: str) -> tuple[NDArray, Entries]:
        """Positions, and the matrix from a source density there to that in a part's cells."""

    def on_model(self, field: str, read: Callable[[str], NDArray], dual: bool) -> NDArray:
        """A field on the model's entries, from its parts. `dual` ones are sums over cells."""


@dataclass(frozen=True)
class Tables:
    """The coefficients and the matrices that Steps name. A system and its dual share them."""

    coefficients: Coefficients = field(default_factory=Coefficients)
    recipes: dict[Recipe, str] = field(default_factory=dict)


# The values of the fields' parts on the grid, by name.
Fields = Mapping[str, NDArray]


@dataclass(frozen=True)
class EnergyTerm:
    """A part of twice the energy: the sum over all cells of `weight * product(before, after)`.

    The product takes the fields from before and after a time step.
    """

    weight: NDArray
    product: Callable[[Fields, Fields], NDArray]


@dataclass(frozen=True, kw_only=True)
class Discretisation(ABC):
    """A system, as one scheme steps it on any grid and model.

    Attributes:
        step: One time step, or one stage of it.
        clock: How the runs of that make up a time step.
        parts: The values that hold each field: one on a grid, one for each node of an element.
        ports: For each part, where a source on it enters.
        tables: The coefficients and the matrices that the Step names.
        rates: With a separate integrator, the value that holds each state's change over a step.
        probes: What the continuous adjoint reads fields with, if the scheme has one.
    """

    step: Step
    clock: Clock
    parts: Mapping[str, tuple[str, ...]]
    ports: Mapping[str, tuple[Port, ...]]
    tables: Tables
    rates: Mapping[str, str] = field(default_factory=dict)
    probes: Probes | None = None

    @abstractmethod
    def stable_step(self, problem: StabilityProblem) -> float:
        """The time step, in seconds."""

    @abstractmethod
    def points(self, grid: Any, medium: Medium) -> Points:
        """How sources and receivers meet the scheme's own grid, in a medium."""

    def in_cells_of(self, part: str, coefficient: sp.Expr) -> sp.Expr:
        """A coefficient of the equations, as a node of the graph where a part's values lie."""
        return self.coefficients.named(coefficient)

    def energy(self, grid: Any, medium: Medium, dt: float) -> list[EnergyTerm]:
        """The terms of the energy within the model, for a medium that the grid has `averaged`."""
        raise OptionError("This scheme does not define an energy. Use another space=.")

    def norm(self, grid: Any) -> tuple[list[str], sparse.csr_array]:
        """The field of each state in `rates`, and the matrix H of their integral `u @ H @ v`."""
        raise OptionError("This scheme does not define a norm. Use another space=.")

    @property
    def coefficients(self) -> Coefficients:
        """The graph of the coefficients that the Step names."""
        return self.tables.coefficients

    @property
    def recipes(self) -> dict[str, Recipe]:
        """The sparse matrices by the names that the Step knows them by."""
        return {name: recipe for recipe, name in self.tables.recipes.items()}


def inlet(value: str) -> Sparse:
    """The matrix from the rows of the input series to the cells of a value."""
    return Sparse(f"into {value}")


def outlet(part: str) -> Sparse:
    """The matrix from the cells of a field's part to the rows of the output series."""
    return Sparse(f"from {part}")


def connected(ndim: int, updates: Sequence[Update], ports: Mapping[str, Sequence[Port]]) -> Step:
    """The Step of some updates, with the input led to the ports and their parts to the output."""
    driven: set[str] = set()
    for part_ports in ports.values():
        driven.update(port.value for port in part_ports)

    wired = [Update(INPUT, (), Role.SERIES)]
    for update in updates:
        if update.target in driven:
            sources = Term(INPUT, (inlet(update.target),))
            wired.append(replace(update, terms=(*update.terms, sources)))
        else:
            wired.append(update)
    receivers = tuple(Term(part, (outlet(part),)) for part in ports)
    wired.append(Update(OUTPUT, receivers, Role.SERIES))
    return Step(ndim, tuple(wired))


def in_steps(rates: Rates) -> Rates:
    """Measure each time derivative per step, so that it is no larger than its field.

    A state that stands for `u_t` then holds `dt · u_t`.
    """
    derivatives = rates.derivative.values()
    unit = {state: STEP if state in derivatives else sp.S.One for state in rates.terms}
    terms = {}
    for state, rate in rates.terms.items():
        terms[state] = tuple(term.times(unit[state] / unit[term.field]) for term in rate)
    forcing = {}
    for name, gains in rates.forcing.items():
        forcing[name] = {state: unit[state] * gain for state, gain in gains.items()}
    return replace(rates, terms=terms, forcing=forcing)
