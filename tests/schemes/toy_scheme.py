"""A scheme from outside symfwi: centred differences in 1D, with every field on the nodes.

A scheme has four parts, here in the order in which a solver meets them:

    Centred                 the user's choice, which makes the next two
    Line                    the cells, and how a model maps onto them
    CentredDiscretisation   the Step, and the longest time step at which it is stable
    Hats                    how sources and receivers meet the cells

It says nothing of adjoints, gradients, storage or C. All of that follows from the Step.
"""

from dataclasses import dataclass

import numpy as np
from toy_boundaries import Felt

from symfwi.discrete import stencils
from symfwi.discrete.boundaries.protocol import Layer
from symfwi.discrete.coefficients import LENGTH, STEP
from symfwi.discrete.discretisation import Discretisation, Port, connected, in_steps
from symfwi.discrete.grid import Grid
from symfwi.discrete.integrators.integrator import INTEGRATORS, Integrator, Rate
from symfwi.discrete.layers import profile
from symfwi.discrete.matrices import Entries
from symfwi.discrete.stability import damped_outline
from symfwi.discrete.step import Term, Update
from symfwi.errors import OptionError
from symfwi.schemes.protocol import Scheme

# (u[i + 1] - u[i - 1]) / 2
DIFFERENCE = stencils.centred(radius=1, axis=0)


@dataclass(frozen=True)
class Centred(Scheme):
    """Differences of second order, between layers that damp, under any integrator."""

    supports = "1D; any integrator; layers that only damp"
    max_ndim = 1
    absorbing = Felt()
    on_model_cells = True

    def takes(self, boundary):
        return isinstance(boundary, Layer) and not boundary.stretches

    def grid(self, request):
        return Line(request.medium.model, request.faces)

    def discretise(self, equations, time, tables):
        system = in_steps(equations.rates)
        integrator = INTEGRATORS[time]

        # Each state's change over a step: the terms of its equation, less the layers' damping.
        updates = []
        rates = {}
        for state, terms in system.terms.items():
            summands = [discrete_term(term, updates, tables.coefficients) for term in terms]
            summands.append(Term(state, (profile("damping", 0, half=False),), weight=-1, lag=1))
            rates[state] = Rate(f"change of {state}")
            updates.append(Update(rates[state].value, tuple(summands)))
        updates += integrator.updates(rates)

        # A source is added to those changes.
        ports = {}
        for field, gains in system.forcing.items():
            ports[field] = tuple(
                Port(rates[state].value, state, tables.coefficients.named(STEP * gain))
                for state, gain in gains.items()
            )

        return CentredDiscretisation(
            step=connected(1, updates, ports),
            clock=integrator.clock(ports),
            parts={field: (field,) for field in ports},
            ports=ports,
            tables=tables,
            rates={state: rate.value for state, rate in rates.items()},
            integrator=integrator,
        )


def discrete_term(term, updates, coefficients):
    """`dt c₀ ∂(c₁ ∂(c₂ u))` as a term of a Step. Appends the values that it reads to `updates`."""

    def define(operation):
        name = f"value #{len(updates)}"
        updates.append(Update(name, (operation,)))
        return Term(name)

    def times(coefficient, operand):
        weight, factors = coefficients.scale(coefficient)
        return operand.then(*factors, weight=weight)

    outermost, *inner = term.coefficients
    value = Term(term.field, lag=1)
    for coefficient in reversed(inner):
        # A coefficient multiplies a named value, so that its gradient can be found.
        product = define(times(coefficient, value))
        value = define(product.then(DIFFERENCE))
    return times(STEP * outermost / LENGTH ** len(inner), value)


class Line(Grid):
    """The model's nodes, and those of a layer at each end, which repeat the model's edge values."""

    def __init__(self, model, faces):
        left, right = faces.sides[0]
        (size,) = model.shape
        super().__init__(model, faces, (left.width + size + right.width,), model.spacing, radius=1)
        self.origin = model.origin[0] - left.width * model.spacing[0]
        self.interior = slice(left.width, left.width + size)
        self.model_node = np.clip(np.arange(self.shape[0]) - left.width, 0, size - 1)

    def extend(self, array):
        return np.broadcast_to(array, self.model_cells.shape)[self.model_node]

    def restrict(self, array):
        return np.bincount(self.model_node, weights=array)

    def volumes(self, place):
        return np.full(self.shape, self.length)

    def inside(self, place):
        inside = np.zeros(self.shape, bool)
        inside[self.interior] = True
        return inside

    def points_per_wavelength(self, medium, frequency):
        # A centred difference is a staggered one on cells of twice the size.
        staggered = super().points_per_wavelength(medium, frequency)
        return staggered._replace(needed=2 * staggered.needed)


@dataclass(frozen=True, kw_only=True)
class CentredDiscretisation(Discretisation):
    integrator: Integrator

    def stable_step(self, problem):
        """A wave of wavenumber k has the frequency c sin(k h) / h, and so at most c / h."""
        highest = problem.speed / problem.grid.length
        eigenvalues = damped_outline(1j * np.linspace(0, highest, 9), 0, problem.damping)
        return problem.fit(0.9 * self.integrator.longest_step(eigenvalues, problem.duration))

    def points(self, grid, medium):
        return Hats(grid)


@dataclass(frozen=True)
class Hats:
    """Reads a field under a hat function that reaches two cells to each side.

    Centred differences carry a false wave whose sign changes from node to node. A hat of this width
    gives equal weight to the even and to the odd nodes, and so neither starts nor reads that wave.
    """

    grid: Line

    def factors(self, part, axes, positions):
        points = np.arange(len(positions))
        identity = Entries(points, points, np.ones(len(points)))
        return identity, self.weights(axes, positions)

    def delta(self, part, axes, positions):
        weights = self.weights(axes, positions)
        return weights._replace(values=weights.values / self.grid.length)

    def nearest(self, positions):
        return np.rint(self.in_cells(positions)).astype(int)

    def on_model(self, field, read, dual):
        values = read(field)[self.grid.interior]
        return values / self.grid.length if dual else values

    def weights(self, axes, positions):
        """The matrix from the nodes to the positions."""
        if axes:
            raise OptionError("Centred reads fields, but not their derivatives.")
        distance = np.abs(self.in_cells(positions)[:, None] - np.arange(self.grid.shape[0]))
        points, nodes = np.nonzero(distance < 2)
        return Entries(points, nodes, (2 - distance[points, nodes]) / 4)

    def in_cells(self, positions):
        return (positions[:, 0] - self.grid.origin) / self.grid.length
