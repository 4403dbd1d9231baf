"""The longest stable time step of a scheme on a model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.ndimage import correlate1d

from symfwi.discrete import stencils
from symfwi.discrete.coefficients import Coefficients
from symfwi.discrete.integrators.integrator import Integrator
from symfwi.discrete.stability import StabilityProblem, check_stiffness, damped_outline
from symfwi.discrete.step import Factor, Scale, Sparse, Stencil, Update
from symfwi.schemes.differences.operators import Operators

_ITERATIONS = 12
# The share of the limit for a uniform medium that a step may take, and of a model's own limit.
_COURANT, _MARGIN = 0.92, 0.99

# The outline of a spectrum, from the highest frequency that it would have without boundaries.
Spread = Callable[[StabilityProblem, float], NDArray]


@dataclass(frozen=True)
class Coupling:
    """Updates without damping, whose `passes` make two time derivatives of some states.

    `left_out` are the coefficients that they lack.
    """

    operators: Operators
    states: tuple[str, ...]
    passes: int
    left_out: tuple[sp.Expr, ...]


def leapfrog_step(coupling: Coupling, problem: StabilityProblem) -> float:
    """Leapfrog is stable while the step times the highest frequency is below 2."""
    split = sum(problem.largest(rate) for rate in coupling.left_out)
    cap = 1 / math.sqrt(split) if split else math.inf
    return _step(coupling, problem, lambda frequency: 2 / frequency, cap)


def integrator_step(
    integrator: Integrator, coupling: Coupling, spread: Spread, problem: StabilityProblem
) -> float:
    """The step that keeps the outline of the spectrum within an integrator's stable region."""
    own = max((problem.largest(rate) for rate in coupling.left_out), default=0)
    check_stiffness(own, _uniform_frequency(problem))

    def limit(frequency: float) -> float:
        outline = damped_outline(spread(problem, frequency), own, problem.damping)
        return integrator.longest_step(outline, problem.duration)

    return _step(coupling, problem, limit, math.inf)


def unbounded_spread(problem: StabilityProblem, frequency: float) -> NDArray:
    """Mirroring walls add nothing to the frequencies of the grid."""
    return 1j * frequency * np.linspace(0, 1, 9)


def _step(
    coupling: Coupling, problem: StabilityProblem, limit: Callable[[float], float], cap: float
) -> float:
    wanted, best = problem.fit(_COURANT * limit(_uniform_frequency(problem))), 0.0
    for frequency in _frequencies(coupling, problem):
        best = max(best, _MARGIN * min(limit(frequency), cap))
        if best >= wanted:
            break
    return min(wanted, problem.fit(best)) if best else wanted


def _uniform_frequency(problem: StabilityProblem) -> float:
    grid = problem.grid
    gain = math.hypot(*(sum(map(abs, grid.weights[f"difference {a}"])) for a in range(grid.ndim)))
    return 2 * problem.speed * gain / grid.length


def _frequencies(coupling: Coupling, problem: StabilityProblem) -> Iterator[float]:
    """Ever tighter bounds on the highest frequency that a grid carries.

    With all entries made positive, the largest growth of any positive vector under the coupling
    bounds its spectral radius (Collatz and Wielandt), and power iteration tightens the bound.
    Unlike the fastest speed, this sees the light cell next to the stiff one at a sharp contrast.
    """
    grid, weights, updates = problem.grid, problem.grid.weights, coupling.operators.updates
    recipes = {name: recipe for recipe, name in coupling.operators.recipes.items()}
    actions: dict[Factor, Callable[[NDArray], NDArray]] = {}
    uniform: dict[Factor, Callable[[NDArray], NDArray]] = {}
    for factor in dict.fromkeys(f for update in updates for t in update.terms for f in t.factors):
        if isinstance(factor, Scale):
            size = np.abs(problem.value(Coefficients.symbol(factor.name)))
            actions[factor], uniform[factor] = (
                partial(np.multiply, size),
                partial(np.multiply, size.max()),
            )
        elif isinstance(factor, Stencil):
            kernel = np.abs(stencils.kernel(factor, weights))
            mode = "wrap" if factor.axis in grid.faces.periodic else "nearest"
            actions[factor] = partial(correlate1d, weights=kernel, axis=factor.axis, mode=mode)
            uniform[factor] = partial(np.multiply, kernel.sum())
        elif isinstance(factor, Sparse):
            # Only the ground is left among the boundaries, and its matrices know their own size.
            recipe: Any = recipes[factor.name]
            actions[factor] = recipe.growth(grid, grid.entries(recipe))

    # First the uniform medium of the largest coefficients, which costs nothing and often suffices.
    attempts = [(uniform, ())] * (len(uniform) == len(actions)) + [(actions, grid.shape)]
    states = coupling.states
    for table, extent in attempts:
        vector = {name: np.ones(extent) for name in states}
        for _ in range(_ITERATIONS):
            image = vector
            for _ in range(coupling.passes):
                image = _pass(updates, image, table, extent)
            growth = max(np.max(image[n] / np.maximum(vector[n], 1e-300)) for n in states)
            if growth == 0:
                break
            yield math.sqrt(growth)
            vector = {name: image[name] / growth for name in states}


def _pass(
    updates: list[Update],
    vector: Mapping[str, NDArray],
    actions: Mapping[Factor, Callable[[NDArray], NDArray]],
    extent: tuple[int, ...],
) -> dict[str, NDArray]:
    new: dict[str, NDArray] = {}
    last_read = {term.source: update for update in updates for term in update.terms}
    for update in updates:
        parts = []
        for term in update.terms:
            part = vector[term.source] if term.lag else new[term.source]
            for factor in reversed(term.factors):
                part = actions[factor](part)
            parts.append(part if abs(term.weight) == 1 else abs(term.weight) * part)
        new = {n: a for n, a in new.items() if n in vector or last_read.get(n) is not update}
        new[update.target] = sum(parts[1:], parts[0]) if parts else np.zeros(extent)
    return {name: new[name] for name in vector}
