"""The longest stable time step of a scheme on a model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import scipy
import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete import stencils
from symfwi.discrete.coefficients import Coefficients
from symfwi.discrete.integrators.integrator import Integrator
from symfwi.discrete.part import Part
from symfwi.discrete.stability import StabilityProblem, check_stiffness, damped_outline
from symfwi.discrete.step import Factor, Scale, Sparse, Stencil, Update
from symfwi.schemes.differences.operators import Operators

_ITERATIONS = 12
# The fraction of the limit for a uniform medium that a step may take.
_COURANT = 0.92
# The same at most, once the grid's boundaries have had their fraction of the rest.
_MOST_COURANT = 0.97
# The fraction of a model's own limit that a step may take.
_MARGIN = 0.99

# The outline of a spectrum, from the highest frequency that it would have without boundaries.
Outline = Callable[[StabilityProblem, float], NDArray]
# What each factor of a term does to an array, with all of its entries made positive.
_Actions = dict[Factor, Callable[[NDArray], NDArray]]


@dataclass(frozen=True)
class Coupling:
    """The part of a system that makes it oscillate, as updates without damping.

    In the elastic system, stresses give the velocities' rates, and velocities the stresses'.
    Going round once takes a stress to its second time derivative, which is -ω² times a mode of
    frequency ω. The largest eigenvalue of that round so gives the highest frequency.

    Attributes:
        operators: Holds the updates.
        states: The states that the round starts from and returns to.
        passes: How often the updates run in a round: once for leapfrog, whose second stage reads
            its first, and twice if all states advance at once.
        left_out: The coefficients that the updates lack, and that limit the step in another way.
    """

    operators: Operators
    states: tuple[str, ...]
    passes: int
    left_out: tuple[sp.Expr, ...]


def leapfrog_step(coupling: Coupling, problem: StabilityProblem) -> float:
    """The step of leapfrog in seconds, which is stable while ω dt < 2 for every frequency ω.

    The couplings that are split off have squared frequencies of their own, and ask for
    dt² Σ ω² < 1.
    """
    split = sum(problem.largest(rate) for rate in coupling.left_out)
    cap = 1 / math.sqrt(split) if split else math.inf
    return _step(coupling, problem, lambda frequency: 2 / frequency, cap)


def integrator_step(
    integrator: Integrator, coupling: Coupling, outline: Outline, problem: StabilityProblem
) -> float:
    """The step in seconds that keeps the spectrum within an integrator's stable region."""
    damping = max((problem.largest(rate) for rate in coupling.left_out), default=0)
    check_stiffness(damping, _uniform_frequency(problem))

    def limit(frequency: float) -> float:
        spectrum = damped_outline(outline(problem, frequency), damping, problem.damping)
        return integrator.longest_step(spectrum, problem.duration)

    return _step(coupling, problem, limit, math.inf)


def unbounded_outline(problem: StabilityProblem, frequency: float) -> NDArray:
    """The imaginary axis up to a frequency, since mirroring walls add nothing to a grid's own."""
    return 1j * frequency * np.linspace(0, 1, 9)


def _step(
    coupling: Coupling, problem: StabilityProblem, limit: Callable[[float], float], cap: float
) -> float:
    """The step for a uniform medium of the fastest speed, or less if that is not proven stable.

    `limit` takes the highest frequency to the longest step, and `cap` is a limit beside that.
    """
    gain = problem.grid.frequency_gain
    courant = min(_COURANT, _MOST_COURANT / gain)
    wanted = problem.fit(courant * limit(_uniform_frequency(problem)))
    proven = 0.0
    for frequency in _frequencies(coupling, problem):
        proven = max(proven, _MARGIN * min(limit(gain * frequency), cap))
        if proven >= wanted:
            break
    return min(wanted, problem.fit(proven)) if proven else wanted


def _uniform_frequency(problem: StabilityProblem) -> float:
    """The highest frequency in a uniform medium of the fastest speed c, in rad/s.

    It is that of the wave with two cells to a wavelength along every axis. With a difference's
    weights w to one side, and the spacings h,

        ω = 2 c √(Σ_axes (Σ |w| / h)²)
    """
    grid = problem.grid
    gains = [sum(map(abs, grid.weights[f"difference {axis}"])) for axis in range(grid.ndim)]
    # Where the rows grow, that takes the fastest waves to be deep. The proof sees where they are.
    gains[-1] /= grid.row_heights.max()
    return 2 * problem.speed * math.hypot(*gains) / grid.length


def _frequencies(coupling: Coupling, problem: StabilityProblem) -> Iterator[float]:
    """Ever tighter bounds on the highest frequency that a grid carries, in rad/s.

    With all entries of the coupling A made positive, any positive vector x bounds its spectral
    radius (Collatz, 1942; Wielandt, 1950):

        ω² ≤ max_i (|A| x)_i / x_i

    Power iteration tightens the bound. Unlike the fastest speed, this sees the light cell next to
    the stiff one at a sharp contrast.
    """
    part = problem.grid.part
    actions, uniform_actions = _actions(coupling, problem)
    # First the uniform medium of the largest coefficients, which costs nothing and often suffices.
    if len(uniform_actions) == len(actions):
        yield from _power_iteration(coupling, uniform_actions, part, ())
    yield from _power_iteration(coupling, actions, part, part.grid.shape)


def _actions(coupling: Coupling, problem: StabilityProblem) -> tuple[_Actions, _Actions]:
    """The action of each factor on the grid's part, and in a uniform medium if it has one."""
    grid = problem.grid
    crop = grid.part.grid
    recipes = {name: recipe for recipe, name in coupling.operators.recipes.items()}
    factors: list[Factor] = []
    for update in coupling.operators.updates:
        for term in update.terms:
            factors += term.factors

    actions: _Actions = {}
    uniform: _Actions = {}
    for factor in dict.fromkeys(factors):
        if isinstance(factor, Scale):
            symbol = Coefficients.symbol(factor.name)
            actions[factor] = _scaling(partial(problem.value, symbol))
            uniform[factor] = partial(np.multiply, problem.largest(symbol))
        elif isinstance(factor, Stencil):
            kernel = np.abs(stencils.kernel(factor, grid.weights))
            mode = "wrap" if factor.axis in grid.faces.periodic else "nearest"
            actions[factor] = partial(_correlated, kernel, factor.axis, mode)
            uniform[factor] = partial(np.multiply, kernel.sum())
            gains = grid.difference_gains(factor.axis)
            if gains is not None and factor.name == f"difference {factor.axis}":
                actions[factor] = partial(_times, gains, actions[factor])
                del uniform[factor]
        elif isinstance(factor, Sparse):
            # Only the ground is left among the boundaries, and its matrices know their own size.
            recipe: Any = recipes[factor.name]
            actions[factor] = recipe.growth(crop, crop.entries(recipe))
    return actions, uniform


def _scaling(values: Callable[[], NDArray]) -> Callable[[NDArray], NDArray]:
    """Multiplication by the size of a coefficient, which is not kept until it is needed."""
    size = cache(lambda: np.abs(values()))
    return lambda array: size() * array


def _correlated(kernel: NDArray, axis: int, mode: str, array: NDArray) -> NDArray:
    # SciPy loads this package on first use, which most models never come to.
    return scipy.ndimage.correlate1d(array, kernel, axis, mode=mode)


def _times(gains: NDArray, action: Callable[[NDArray], NDArray], array: NDArray) -> NDArray:
    return gains * action(array)


def _power_iteration(
    coupling: Coupling, actions: _Actions, part: Part, shape: tuple[int, ...]
) -> Iterator[float]:
    """The bound on the frequency from each iterate, starting from arrays of ones."""
    states = coupling.states
    vector = {name: np.ones(shape) for name in states}
    for _ in range(_ITERATIONS):
        image = vector
        for _ in range(coupling.passes):
            image = _pass(coupling.operators.updates, image, actions, shape)
            part.refresh(image.values())
        gains = (part.owned(image[s]) / np.maximum(part.owned(vector[s]), 1e-300) for s in states)
        growth = float(part.division.maximum(max(map(np.max, gains))))
        if growth == 0:
            return
        yield math.sqrt(growth)
        vector = {name: image[name] / growth for name in states}


def _pass(
    updates: list[Update], vector: Mapping[str, NDArray], actions: _Actions, shape: tuple[int, ...]
) -> dict[str, NDArray]:
    """Run the updates once on a vector of states, with all weights made positive."""
    last_reader: dict[str, Update] = {}
    for update in updates:
        last_reader |= {term.source: update for term in update.terms}

    values: dict[str, NDArray] = {}
    for update in updates:
        summands = []
        for term in update.terms:
            summand = vector[term.source] if term.lag else values[term.source]
            for factor in reversed(term.factors):
                summand = actions[factor](summand)
            summands.append(summand if abs(term.weight) == 1 else abs(term.weight) * summand)
        # Free each array once it has been read for the last time.
        for name in list(values):
            if name not in vector and last_reader.get(name) is update:
                del values[name]
        values[update.target] = sum(summands[1:], summands[0]) if summands else np.zeros(shape)
    return {name: values[name] for name in vector}
