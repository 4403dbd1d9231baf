"""Wave speeds, from the eigenvalues of a system's principal symbol."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.errors import ModelError
from symfwi.symbolic.numeric import Values, evaluate, parameter_names
from symfwi.symbolic.rates import Rates

# Speeds below this share of the fastest are static modes, or round-off around them.
_STATIC = 1e-4
_SAMPLED_CELLS = 24


@dataclass(frozen=True)
class Speeds:
    """The extreme phase speeds of a model, in m/s, and the fastest along each axis in each cell."""

    slowest: float
    fastest: float
    along: tuple[NDArray, ...]


def find_speeds(rates: Rates, values: Values, shape: tuple[int, ...]) -> Speeds:
    """The speeds of a model.

    Eigenvalues are taken in a fan of directions, in the cells that are extreme for some wave along
    some axis and in a spread of others. That is exact for isotropic media and close otherwise.
    """
    squares = [
        [np.broadcast_to(evaluate(e, values), shape) for e in squared_speeds(rates, axis)]
        for axis in range(len(shape))
    ]
    size = int(np.prod(shape))
    picks = set(np.linspace(0, size - 1, _SAMPLED_CELLS).astype(int).tolist())
    for square in {id(s): s for s in itertools.chain(*squares)}.values():
        moving = np.where(square > 0, square, np.inf)
        picks |= {int(square.argmax()), int(square.argmin()), int(moving.argmin())}
    cells = np.unravel_index(sorted(picks), shape)

    directions = _directions(len(shape))
    roots = np.linalg.eigvals(_symbols(rates, values, shape, cells, directions))
    top = np.abs(roots).max(axis=(1, 2), keepdims=True)
    growing = (np.abs(roots.imag) > _STATIC * top).any(axis=(1, 2))
    if growing.any() or not top.any():
        raise _no_waves(rates, shape, cells, growing)
    speeds = np.abs(roots.real)

    along = []
    for axis, group in enumerate(squares):
        estimate = np.sqrt(np.max(np.abs(group), axis=0)) if group else np.zeros(shape)
        exact, known = speeds[:, axis].max(axis=-1), estimate[cells]
        along.append(estimate * np.max(exact[known > 0] / known[known > 0], initial=1.0))
    return Speeds(float(speeds[speeds > _STATIC * top].min()), float(speeds.max()), tuple(along))


def squared_speeds(rates: Rates, axis: int) -> list[sp.Expr]:
    """The distinct diagonal entries of the squared symbol along an axis, such as vp**2, vs**2."""
    along = {
        state: [t for t in terms if rates.is_principal(state, t) and set(t.axes) <= {axis}]
        for state, terms in rates.terms.items()
    }
    entries = (
        sp.Add(*(t.product * u.product for t in terms for u in along[t.field] if u.field == state))
        for state, terms in along.items()
    )
    return [entry for entry in dict.fromkeys(entries) if entry != 0]


def backward_share(rates: Rates, values: Values, rim: NDArray, axis: int) -> float:
    """How much damping across an absorbing layer it takes to hold its backward waves.

    A matched layer amplifies a wave whose phase and energy cross it in opposite directions
    (Bécache, Fauqueux and Joly, 2003). With `f` the layer's share of `k . dω/dk / ω`, damping a
    part `p` along the other axes restores decay where `f + p * (1 - f) >= 0`.
    """
    found = np.flatnonzero(rim)
    picks = found[np.linspace(0, len(found) - 1, _SAMPLED_CELLS).astype(int)]
    cells = np.unravel_index(np.unique(picks), rim.shape)
    directions = _directions(rim.ndim)
    stretch = 1 + 1e-4 * (np.arange(rim.ndim) == axis)
    before, after = (
        np.sort(np.linalg.eigvals(_symbols(rates, values, rim.shape, cells, k)).real)
        for k in (directions, directions * stretch)
    )
    moving = before > 100 * _STATIC * before.max(axis=(1, 2), keepdims=True)
    share = float(np.min((after[moving] / before[moving] - 1) / 1e-4, initial=0.0))
    return -share / (1 - share) if share < -1e-3 else 0.0


def _directions(ndim: int) -> NDArray:
    """Unit vectors that cover a half space, the axes first."""
    reach = {1: 1, 2: 5, 3: 2}[ndim]
    fan = [
        k
        for k in itertools.product(range(-reach, reach + 1), repeat=ndim)
        if k > (0,) * ndim and np.gcd.reduce(k) == 1 and np.count_nonzero(k) > 1
    ]
    vectors = np.vstack([np.eye(ndim), np.reshape(fan, (-1, ndim))])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _symbols(
    rates: Rates, values: Values, shape: tuple[int, ...], cells: tuple, directions: NDArray
) -> NDArray:
    """The principal symbol as matrices, indexed [cell, direction, state, state]."""
    local = {symbol: np.broadcast_to(value, shape)[cells] for symbol, value in values.items()}
    edges = [(s, t) for s, terms in rates.terms.items() for t in terms if rates.is_principal(s, t)]
    states = list(dict.fromkeys(term.field for _, term in edges))
    matrices = np.zeros((len(cells[0]), len(directions), len(states), len(states)))
    for state, term in edges:
        if state in states:
            coefficient = np.broadcast_to(evaluate(term.product, local), len(cells[0]))
            weights = directions[:, list(term.axes)].prod(axis=1)
            matrices[:, :, states.index(state), states.index(term.field)] += np.outer(
                coefficient, weights
            )
    return matrices


def _no_waves(rates: Rates, shape: tuple[int, ...], cells: tuple, bad: NDArray) -> ModelError:
    exprs = [t.product for s, ts in rates.terms.items() for t in ts if rates.is_principal(s, t)]
    mask = np.zeros(shape, bool)
    mask[tuple(index[bad] for index in cells)] = True
    where = f"at index {tuple(np.argwhere(mask)[0].tolist())}" if bad.any() else "anywhere"
    return ModelError(
        f"The model has no real wave speed {where}. Check the values of "
        f"{', '.join(parameter_names(*exprs)) or 'the constants'} and the signs in the equations.",
        mask if bad.any() else None,
    )
