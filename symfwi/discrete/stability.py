"""The longest stable time step of a scheme on a model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy import sparse
from scipy.ndimage import correlate1d

from symfwi.discrete import stencils
from symfwi.discrete.coefficients import Coefficients
from symfwi.discrete.grid import Grid
from symfwi.discrete.ground import Cut
from symfwi.discrete.integrators import Method
from symfwi.discrete.matrices import Entries, Weights
from symfwi.discrete.operators import Operators
from symfwi.discrete.scheme import Setting
from symfwi.discrete.step import Factor, Scale, Sparse, Stencil, Update
from symfwi.errors import ModelError

_ITERATIONS = 12
# The share of the limit for a uniform medium that a step may take, and of a model's own limit.
_COURANT, _MARGIN = 0.92, 0.99
# By how much more than its waves a model's damping may shorten an explicit step.
_STIFFEST = 100

# The outline of a spectrum, from the highest frequency that it would have without boundaries.
Spread = Callable[[Setting, float], NDArray]


@dataclass(frozen=True)
class Coupling:
    """Updates without damping, whose `passes` make two time derivatives of some states.

    `left_out` are the coefficients that they lack.
    """

    operators: Operators
    states: tuple[str, ...]
    passes: int
    left_out: tuple[sp.Expr, ...]


def leapfrog_step(coupling: Coupling, setting: Setting) -> float:
    """Leapfrog is stable while the step times the highest frequency is below 2."""
    split = sum(float(np.abs(setting.value(rate)).max()) for rate in coupling.left_out)
    cap = 1 / math.sqrt(split) if split else math.inf
    return _step(coupling, setting, lambda frequency: 2 / frequency, cap)


def integrator_step(method: Method, coupling: Coupling, spread: Spread, setting: Setting) -> float:
    """The step that keeps the outline of the spectrum within a method's stable region."""
    own = max((float(np.abs(setting.value(rate)).max()) for rate in coupling.left_out), default=0)
    check_stiffness(own, _uniform_frequency(setting))

    def limit(frequency: float) -> float:
        outline = damped(spread(setting, frequency), own, setting.damping)
        return method.longest_step(outline, setting.duration)

    return _step(coupling, setting, limit, math.inf)


def unbounded_spread(setting: Setting, frequency: float) -> NDArray:
    """Mirroring walls add nothing to the frequencies of the grid."""
    return 1j * frequency * np.linspace(0, 1, 9)


def damped(outline: NDArray, own: float, layers: float) -> tuple[complex, ...]:
    """An outline, with its copies under the damping of the medium and of absorbing layers."""
    total = layers + rounded_up(own, 4)
    return tuple(np.concatenate([outline - share * total for share in (0, 0.5, 1)]).tolist())


def rounded_up(value: float, per_octave: int) -> float:
    """A value in coarse steps, so that a small change of the model leaves it alone."""
    return value and 2 ** (math.ceil(per_octave * math.log2(value)) / per_octave)


def check_stiffness(damping: float, frequency: float) -> None:
    """Refuse a medium whose damping, such as a metal's, would take an endless number of steps."""
    if damping > _STIFFEST * frequency:
        raise ModelError(
            f"The model damps at up to {damping:.2g} per second, {damping / frequency:.0f} times "
            "faster than its waves swing, which an explicit integrator cannot afford. Lower the "
            "damping, or use Staggered with time='leapfrog', which takes it implicitly."
        )


def _step(
    coupling: Coupling, setting: Setting, limit: Callable[[float], float], cap: float
) -> float:
    wanted, best = setting.fit(_COURANT * limit(_uniform_frequency(setting))), 0.0
    for frequency in _frequencies(coupling, setting):
        best = max(best, _MARGIN * min(limit(frequency), cap))
        if best >= wanted:
            break
    return min(wanted, setting.fit(best)) if best else wanted


def _uniform_frequency(setting: Setting) -> float:
    grid = setting.grid
    gain = math.hypot(*(sum(map(abs, grid.weights[f"difference {a}"])) for a in range(grid.ndim)))
    return 2 * setting.speed * gain / grid.length


def _frequencies(coupling: Coupling, setting: Setting) -> Iterator[float]:
    """Ever tighter bounds on the highest frequency that a grid carries.

    With all entries made positive, the largest growth of any positive vector under the coupling
    bounds its spectral radius (Collatz and Wielandt), and power iteration tightens the bound.
    Unlike the fastest speed, this sees the light cell next to the stiff one at a sharp contrast.
    """
    grid, weights, updates = setting.grid, setting.grid.weights, coupling.operators.updates
    recipes = {name: recipe for recipe, name in coupling.operators.recipes.items()}
    actions: dict[Factor, Callable[[NDArray], NDArray]] = {}
    uniform: dict[Factor, Callable[[NDArray], NDArray]] = {}
    for factor in dict.fromkeys(f for update in updates for t in update.terms for f in t.factors):
        if isinstance(factor, Scale):
            size = np.abs(setting.value(Coefficients.symbol(factor.name)))
            actions[factor], uniform[factor] = (
                partial(np.multiply, size),
                partial(np.multiply, size.max()),
            )
        elif isinstance(factor, Stencil):
            kernel = np.abs(_kernel(factor, weights))
            mode = "wrap" if factor.axis in grid.faces.periodic else "nearest"
            actions[factor] = partial(correlate1d, weights=kernel, axis=factor.axis, mode=mode)
            uniform[factor] = partial(np.multiply, kernel.sum())
        elif isinstance(factor, Sparse):
            cut = recipes[factor.name]
            assert isinstance(cut, Cut)
            actions[factor] = _absolute_cut(cut, setting.entries(cut), grid, weights)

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


def _kernel(stencil: Stencil, weights: Weights) -> NDArray:
    kernel = np.zeros(2 * stencil.radius + 1)
    for offset, sign, k in stencil.taps:
        kernel[stencil.radius + offset] = sign * weights[stencil.name][k]
    return kernel


def _absolute_cut(
    cut: Cut, entries: Entries, grid: Grid, weights: Weights
) -> Callable[[NDArray], NDArray]:
    """What the ground adds to the absolute values of a difference's weights."""
    stencil = stencils.difference(grid.radius, cut.axis, bool(cut.place >> cut.axis & 1))
    n = grid.shape[cut.axis]
    offset = (
        grid.index(entries.columns, cut.axis) - grid.index(entries.rows, cut.axis) + grid.radius
    ) % n
    plain = np.pad(_kernel(stencil, weights), (0, n))[offset]
    change = np.abs(plain + entries.values) - np.abs(plain)
    matrix = sparse.coo_array((change, entries[:2]), shape=(np.prod(grid.shape),) * 2)
    return lambda array: (matrix @ array.ravel()).reshape(grid.shape)
