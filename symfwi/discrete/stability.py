"""The longest stable time step of a scheme on a model."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy import sparse
from scipy.ndimage import correlate1d

from symfwi.discrete import stencils
from symfwi.discrete.coefficients import Coefficients
from symfwi.discrete.grid import Grid
from symfwi.discrete.ground import Cut
from symfwi.discrete.leapfrog import Scheme
from symfwi.discrete.matrices import Entries, Recipe, Weights
from symfwi.discrete.step import Factor, Scale, Stencil
from symfwi.symbolic.numeric import evaluate

_ITERATIONS = 12


def step_limits(
    scheme: Scheme,
    grid: Grid,
    values: Mapping[sp.Symbol, Any],
    weights: Weights,
    entries: Callable[[Recipe], Entries],
) -> Iterator[float]:
    """Ever longer time steps that are certain to be stable. `values` are taken for a step of 1 s.

    Leapfrog is stable while `dt**2` times the spectral radius of the cycle through both stages is
    below 4. With all entries made positive, the largest growth of any positive vector under that
    cycle bounds the radius (Collatz and Wielandt), and power iteration tightens the bound. Unlike
    the fastest speed, this sees the light cell next to the stiff one at a sharp contrast.
    """
    split = sum(float(np.abs(evaluate(rate, values)).max()) for rate in scheme.couplings)
    cap = 1 / np.sqrt(split) if split else np.inf
    actions: dict[Factor, Callable[[NDArray], NDArray]] = {}
    uniform: dict[Factor, Callable[[NDArray], NDArray]] = {}
    for factor in scheme.cycle.factors():
        if isinstance(factor, Scale):
            size = np.abs(values[Coefficients.symbol(factor.name)])
            actions[factor], uniform[factor] = (
                partial(np.multiply, size),
                partial(np.multiply, size.max()),
            )
        elif isinstance(factor, Stencil):
            kernel = np.abs(_kernel(factor, weights))
            mode = "wrap" if factor.axis in grid.faces.periodic else "nearest"
            actions[factor] = partial(correlate1d, weights=kernel, axis=factor.axis, mode=mode)
            uniform[factor] = partial(np.multiply, kernel.sum())
        else:
            cut = scheme.recipes[factor.name]
            assert isinstance(cut, Cut)
            actions[factor] = _absolute_cut(cut, entries(cut), grid, weights)

    # First the uniform medium of the largest coefficients, which costs nothing and often suffices.
    attempts = [(uniform, ())] * (len(uniform) == len(actions)) + [(actions, grid.shape)]
    states = [name for name in scheme.dynamics.fields if scheme.dynamics.stages[name] == 1]
    for table, extent in attempts:
        vector = {name: np.ones(extent) for name in states}
        for _ in range(_ITERATIONS):
            image = _cycle(scheme, vector, table, extent)
            growth = max(np.max(image[n] / np.maximum(vector[n], 1e-300)) for n in states)
            if growth == 0:
                break
            yield min(2 / np.sqrt(growth), cap)
            vector = {name: image[name] / growth for name in states}


def _cycle(
    scheme: Scheme,
    vector: Mapping[str, NDArray],
    actions: Mapping[Factor, Callable[[NDArray], NDArray]],
    extent: tuple[int, ...],
) -> dict[str, NDArray]:
    new: dict[str, NDArray] = {}
    last_read = {term.source: update for update, term in scheme.cycle.terms()}
    for update in scheme.cycle.updates:
        parts = []
        for term in update.terms:
            part = vector[term.source] if term.lag else new[term.source]
            for factor in reversed(term.factors):
                part = actions[factor](part)
            parts.append(part if abs(term.weight) == 1 else abs(term.weight) * part)
        new = {n: a for n, a in new.items() if n in vector or last_read.get(n) is not update}
        new[update.target] = sum(parts[1:], parts[0]) if parts else np.zeros(extent)
    return new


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
