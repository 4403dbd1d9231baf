"""Wave speeds, from the eigenvalues of a system's principal symbol.

Keep only the terms that carry waves, and replace each derivative along an axis by that component
of a unit vector. The eigenvalues of the matrix that results are the phase speeds in that direction.
"""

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
from symfwi.symbolic.values import ModelValues

# Speeds below this fraction of the fastest are static modes, or round-off around them.
_STATIC = 1e-4
_SAMPLED_CELLS = 24
# The relative change of a wavenumber with which a group velocity is differenced.
_NUDGE = 1e-4
# A wave whose speed falls below the first share of its greatest in the fan of directions is
# searched further, in so many rounds. Below the second share it stands still.
_SUSPECT, _STILL = 0.4, 1e-2
_ROUNDS = 10


@dataclass(frozen=True)
class Speeds:
    """The extreme phase speeds of a model, in m/s, and what corrects the estimates in its cells.

    Attributes:
        slowest: The least in any cell and direction, of the waves that move in all directions.
        fastest: The greatest.
        least_estimate: What `Waves.slowest_estimate` gives in place of `slowest`.
        fast_factors: For each axis, the factor on `Waves.fastest_estimate`. An isotropic medium
            has that of the first axis alone.
    """

    slowest: float
    fastest: float
    least_estimate: float
    fast_factors: tuple[float, ...]


class Waves:
    """The waves that a system carries, for any values of its parameters.

    Attributes:
        squares: Along each axis, the distinct diagonal entries of the squared symbol, such as
            vp**2 and vs**2.
        distinct_squares: Those of all axes, without repeats.
        isotropic: Whether the speeds are the same in all directions.
    """

    def __init__(self, rates: Rates, ndim: int) -> None:
        self._principal = [pair for pair in rates.couplings() if rates.is_principal(*pair)]
        self._states = list(dict.fromkeys(term.field for _, term in self._principal))
        self._products = [term.product for _, term in self._principal]
        self.squares = [self._squares(axis) for axis in range(ndim)]
        self.distinct_squares = list(dict.fromkeys(itertools.chain(*self.squares)))
        self._directions = _directions(ndim)
        self.isotropic = self._is_isotropic()
        if self.isotropic:
            self._directions = np.eye(ndim)

    def speeds(self, values: ModelValues) -> Speeds:
        """The speeds of a model.

        Eigenvalues are taken in a fan of directions, in the cells that are extreme for some wave
        along some axis and in a spread of others. That is exact if the medium is isotropic, and
        close otherwise.
        """
        shape = values.model.shape
        extremes = values.find(self.distinct_squares, np.argmin, np.argmax, _least_positive)
        cells = np.unravel_index(np.union1d(extremes, _evenly_spaced(shape)), shape)
        local = values.in_cells(cells)

        roots = np.sort(self._roots(local, self._directions))
        top = np.abs(roots).max(axis=(1, 2), keepdims=True)
        growing = (np.abs(roots.imag) > _STATIC * top).any(axis=(1, 2))
        if growing.any() or not top.any():
            raise self._no_waves(shape, cells, growing)
        speeds = np.abs(roots.real)

        factors = []
        for axis in range(1 if self.isotropic else len(self.squares)):
            exact = speeds[:, axis].max(axis=-1)
            sampled = np.broadcast_to(self.fastest_estimate(local, axis), exact.shape)
            factors.append(float(np.max(exact[sampled > 0] / sampled[sampled > 0], initial=1.0)))
        slowest = float(speeds[(speeds > _STATIC * top) & ~self._stalling(local, roots)].min())
        least_estimate = float(np.min(self.slowest_estimate(local)))
        return Speeds(slowest, float(speeds.max()), least_estimate, tuple(factors))

    def fastest_estimate(self, values: Values, axis: int) -> NDArray:
        """The fastest speed along an axis in each cell, as the diagonal gives it."""
        sizes = (np.abs(evaluate(square, values)) for square in self.squares[axis])
        return np.sqrt(reduce(np.maximum, sizes, 0.0))

    def slowest_estimate(self, values: Values) -> NDArray:
        """The slowest speed along any axis in each cell, likewise. Without waves it is infinite."""
        sizes = (np.abs(evaluate(square, values)) for square in self.distinct_squares)
        moving = (np.where(size > 0, size, np.inf) for size in sizes)
        return np.sqrt(reduce(np.minimum, moving, np.array(np.inf)))

    def backward_share(self, values: ModelValues, axis: int, side: int) -> float:
        """How much damping along an absorbing layer it takes to hold its backward waves.

        A matched layer amplifies a wave whose phase and energy cross it in opposite directions
        (Bécache, Fauqueux and Joly, 2003). With `f` the layer's fraction of `k . dω/dk / ω`,
        damping the other axes by a part `p` restores decay where `f + p * (1 - f) >= 0`. A wave
        that stands still in some direction has no bound on f, and takes p = 1.
        """
        if self.isotropic:
            return 0.0
        shape = values.model.shape
        on_face = values.model.cells.mesh is None
        face = (*shape[:axis], 1, *shape[axis + 1 :]) if on_face else shape
        cells = list(np.unravel_index(np.unique(_evenly_spaced(face)), face))
        if on_face:
            cells[axis] += side * (shape[axis] - 1)
        local = values.in_cells(tuple(cells))
        stretch = np.ones(values.model.ndim)
        stretch[axis] += _NUDGE
        before = np.sort(self._roots(local, self._directions).real)
        if self._stalling(local, before).any():
            return 1.0
        after = np.sort(self._roots(local, self._directions * stretch).real)
        moving = before > 100 * _STATIC * before.max(axis=(1, 2), keepdims=True)
        share = float(np.min((after[moving] / before[moving] - 1) / _NUDGE, initial=0.0))
        return -share / (1 - share) if share < -1e-3 else 0.0

    def _stalling(self, local: Values, roots: NDArray) -> NDArray:
        """Which waves stand still in some direction, indexed like their sorted roots.

        The spurious shear wave of a pseudo-acoustic medium does. No grid could resolve it.
        """
        speeds = np.abs(roots.real)
        greatest = speeds.max(axis=1)
        moving = greatest > _STATIC * greatest.max(axis=1, keepdims=True)
        suspects = moving & (speeds.min(axis=1) < _SUSPECT * greatest)
        least = np.array(greatest)
        cells = np.arange(len(roots))
        moves = np.array(list(itertools.product((-1, 0, 1), repeat=self._directions.shape[1])))
        for wave in np.flatnonzero(suspects.any(axis=0)):
            best = self._directions[speeds[..., wave].argmin(axis=1)]
            for step in 0.2 * 0.5 ** np.arange(_ROUNDS):
                tried = best[:, None] + step * moves
                tried /= np.linalg.norm(tried, axis=-1, keepdims=True)
                found = np.abs(np.sort(self._roots(local, tried).real)[..., wave])
                best = tried[cells, found.argmin(axis=1)]
                least[:, wave] = found.min(axis=1)
        return (suspects & (least < _STILL * greatest))[:, None]

    def _squares(self, axis: int) -> list[sp.Expr]:
        along = [(state, term) for state, term in self._principal if set(term.axes) <= {axis}]
        entries = dict.fromkeys(self._states, sp.S.Zero)
        for (state, term), (other, back) in itertools.product(along, repeat=2):
            if (other, back.field) == (term.field, state):
                entries[state] += term.product * back.product
        return [entry for entry in dict.fromkeys(entries.values()) if entry != 0]

    def _is_isotropic(self) -> bool:
        """Whether the speeds are the same in all directions, for arbitrary parameter values."""
        symbols = sorted(sp.Tuple(*self._products).free_symbols, key=str)
        random = np.random.default_rng(0)
        local = {symbol: random.uniform(0.5, 20, 4) for symbol in symbols}
        try:
            sizes = np.sort(np.abs(self._roots(local, self._directions)))
        except np.linalg.LinAlgError:
            return False
        return bool(np.all(np.ptp(sizes, axis=1) <= 1e-6 * sizes.max(axis=(1, 2))[:, None]))

    def _roots(self, local: Values, directions: NDArray) -> NDArray:
        """The eigenvalues of the principal symbol, indexed [cell, direction, wave].

        The directions are indexed [direction, axis], or [cell, direction, axis].
        """
        count = max(map(np.size, local.values()), default=1)
        states = self._states
        matrices = np.zeros((count, directions.shape[-2], len(states), len(states)))
        for (state, term), product in zip(self._principal, self._products):
            if state in states:
                coefficient = np.broadcast_to(evaluate(product, local), count)
                entry = coefficient[:, None] * directions[..., list(term.axes)].prod(axis=-1)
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


def _evenly_spaced(shape: tuple[int, ...]) -> NDArray:
    """The flat indices of some cells from all over an array."""
    return np.linspace(0, math.prod(shape) - 1, _SAMPLED_CELLS).astype(int)


def _least_positive(array: NDArray) -> np.intp:
    """The flat index of the smallest value above zero."""
    return np.where(array > 0, array, np.inf).argmin()


def surface_wave_speed(fast: NDArray, slow: NDArray) -> NDArray:
    """The speed c of the wave along the free surface of a half-space with two speeds, in m/s.

    With ξ = (c / slow)² and κ = (slow / fast)², it is the root in (0, 1) of

        ξ³ - 8 ξ² + (24 - 16 κ) ξ - 16 (1 - κ) = 0        (Rayleigh, 1885)
    """
    kappa = (slow / fast) ** 2
    xi = np.zeros(kappa.shape)
    # The cubic is concave up to the root, so Newton's method rises to it from zero.
    for _ in range(8):
        cubic = xi**3 - 8 * xi**2 + (24 - 16 * kappa) * xi - 16 * (1 - kappa)
        xi -= cubic / (3 * xi**2 - 16 * xi + 24 - 16 * kappa)
    return slow * np.sqrt(xi)


def _directions(ndim: int) -> NDArray:
    """Unit vectors that cover a half space, the axes first."""
    reach = {1: 1, 2: 5, 3: 2}[ndim]
    fan = []
    for vector in itertools.product(range(-reach, reach + 1), repeat=ndim):
        points_forward = vector > (0,) * ndim
        is_shortest = math.gcd(*vector) == 1
        is_oblique = np.count_nonzero(vector) > 1
        if points_forward and is_shortest and is_oblique:
            fan.append(vector)
    vectors = np.vstack([np.eye(ndim), np.reshape(fan, (-1, ndim))])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
