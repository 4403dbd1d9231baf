"""Wave speeds, from the eigenvalues of a system's principal symbol."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import reduce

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


class Waves:
    """The waves that a system carries, for any values of its parameters."""

    def __init__(self, rates: Rates, ndim: int) -> None:
        self._edges = [
            (s, t) for s, ts in rates.terms.items() for t in ts if rates.is_principal(s, t)
        ]
        self._states = list(dict.fromkeys(term.field for _, term in self._edges))
        self._products = [term.product for _, term in self._edges]
        # Along each axis, the distinct diagonal entries of the squared symbol: vp**2, vs**2.
        self.squares = [self._squares(axis) for axis in range(ndim)]
        self._directions = _directions(ndim)
        self.isotropic = self._is_isotropic()
        if self.isotropic:
            self._directions = np.eye(ndim)

    def speeds(self, values: Values, shape: tuple[int, ...]) -> Speeds:
        """The speeds of a model.

        Eigenvalues are taken in a fan of directions, in the cells that are extreme for some wave
        along some axis and in a spread of others. That is exact if the medium is isotropic, and
        close otherwise.
        """
        squares = {
            e: np.broadcast_to(evaluate(e, values), shape) for es in self.squares for e in es
        }
        picks = set(np.linspace(0, math.prod(shape) - 1, _SAMPLED_CELLS).astype(int).tolist())
        for square in squares.values():
            moving = np.where(square > 0, square, np.inf)
            picks |= {int(square.argmax()), int(square.argmin()), int(moving.argmin())}
        cells = np.unravel_index(sorted(picks), shape)

        roots = self._roots(_in_cells(values, shape, cells), self._directions)
        top = np.abs(roots).max(axis=(1, 2), keepdims=True)
        growing = (np.abs(roots.imag) > _STATIC * top).any(axis=(1, 2))
        if growing.any() or not top.any():
            raise self._no_waves(shape, cells, growing)
        speeds = np.abs(roots.real)

        along: list[NDArray] = []
        for axis, group in enumerate(self.squares):
            if self.isotropic and along:
                along.append(along[0])
                continue
            estimate = np.sqrt(
                reduce(np.maximum, (np.abs(squares[e]) for e in group), np.zeros(shape))
            )
            exact, known = speeds[:, axis].max(axis=-1), estimate[cells]
            along.append(estimate * np.max(exact[known > 0] / known[known > 0], initial=1.0))
        slowest = float(speeds[speeds > _STATIC * top].min())
        return Speeds(slowest, float(speeds.max()), tuple(along))

    def backward_share(self, values: Values, shape: tuple[int, ...], axis: int, side: int) -> float:
        """How much damping along an absorbing layer it takes to hold its backward waves.

        A matched layer amplifies a wave whose phase and energy cross it in opposite directions
        (Bécache, Fauqueux and Joly, 2003). With `f` the layer's share of `k . dω/dk / ω`, damping
        the other axes by a part `p` restores decay where `f + p * (1 - f) >= 0`.
        """
        if self.isotropic:
            return 0.0
        face = tuple(1 if a == axis else n for a, n in enumerate(shape))
        picks = np.linspace(0, math.prod(face) - 1, _SAMPLED_CELLS).astype(int)
        cells = list(np.unravel_index(np.unique(picks), face))
        cells[axis] += side * (shape[axis] - 1)
        local = _in_cells(values, shape, tuple(cells))
        stretch = 1 + 1e-4 * (np.arange(len(shape)) == axis)
        before, after = (
            np.sort(self._roots(local, self._directions * s).real) for s in (1, stretch)
        )
        moving = before > 100 * _STATIC * before.max(axis=(1, 2), keepdims=True)
        share = float(np.min((after[moving] / before[moving] - 1) / 1e-4, initial=0.0))
        return -share / (1 - share) if share < -1e-3 else 0.0

    def _squares(self, axis: int) -> list[sp.Expr]:
        edges = [(state, term) for state, term in self._edges if set(term.axes) <= {axis}]
        entries = dict.fromkeys(self._states, sp.S.Zero)
        for (state, term), (other, back) in itertools.product(edges, repeat=2):
            if (other, back.field) == (term.field, state):
                entries[state] += term.product * back.product
        return [entry for entry in dict.fromkeys(entries.values()) if entry != 0]

    def _is_isotropic(self) -> bool:
        """Whether the speeds are the same in all directions, for arbitrary parameter values."""
        symbols = sorted(set().union(*(p.free_symbols for p in self._products)), key=str)
        random = np.random.default_rng(0)
        local = {symbol: random.uniform(0.5, 20, 4) for symbol in symbols}
        try:
            sizes = np.sort(np.abs(self._roots(local, self._directions)))
        except np.linalg.LinAlgError:
            return False
        return bool(np.all(np.ptp(sizes, axis=1) <= 1e-6 * sizes.max(axis=(1, 2))[:, None]))

    def _roots(self, local: Values, directions: NDArray) -> NDArray:
        """The eigenvalues of the principal symbol, indexed [cell, direction, wave]."""
        count, states = max(map(np.size, local.values()), default=1), self._states
        matrices = np.zeros((count, len(directions), len(states), len(states)))
        for (state, term), product in zip(self._edges, self._products):
            if state in states:
                coefficient = np.broadcast_to(evaluate(product, local), count)
                entry = np.outer(coefficient, directions[:, list(term.axes)].prod(axis=1))
                matrices[:, :, states.index(state), states.index(term.field)] += entry
        return np.linalg.eigvals(matrices)

    def _no_waves(self, shape: tuple[int, ...], cells: tuple, bad: NDArray) -> ModelError:
        mask = np.zeros(shape, bool)
        mask[tuple(index[bad] for index in cells)] = True
        where = f"at index {tuple(np.argwhere(mask)[0].tolist())}" if bad.any() else "anywhere"
        names = ", ".join(parameter_names(*self._products)) or "the constants"
        return ModelError(
            f"The model has no real wave speed {where}. Check the values of {names} and the signs "
            "in the equations.",
            mask if bad.any() else None,
        )


def _in_cells(values: Values, shape: tuple[int, ...], cells: tuple) -> Values:
    return {symbol: np.broadcast_to(value, shape)[cells] for symbol, value in values.items()}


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
