"""The motion of a layered ground under a hammer, by stiffness matrices (Kausel and Roësset, 1981).

For one frequency ω and one horizontal wavenumber k, the load on a face is a symmetric 2 x 2 matrix
times its displacement. Such a matrix is held as its entries xx, xz and zz.
"""

from __future__ import annotations

import copy
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.special import j0, j1

from symfwi.starting.layers.stack import Stack

# The ratio of neighbouring wavenumbers. Losses and damping make each mode's peak as wide as that.
_STEP = 1.04
# The wavenumbers reach this factor beyond the slowest wave's, and this far below.
_BEYOND = 2.0
_RANGE = 100.0


class Response:
    """The displacement at some offsets from a vertical point force, both on the ground.

    Args:
        frequencies: In Hz.
        damping: The traces count as multiplied by exp(-damping t).
        offsets: In metres.
        slowest: A speed in m/s that no wave falls below.
        reference: The frequency at which a stack's speeds hold, in Hz.
        vertical: Whether the displacement is the vertical one, or else that away from the force.
    """

    def __init__(
        self,
        frequencies: NDArray,
        damping: float,
        offsets: NDArray,
        slowest: float,
        reference: float,
        *,
        vertical: bool = True,
    ) -> None:
        omega = 2 * np.pi * frequencies[:, None]
        self._omega = omega - 1j * damping
        self._reference = 2 * np.pi * reference
        shares = _STEP ** np.arange(-np.log(_RANGE) / np.log(_STEP), 1)
        self._k = _BEYOND * omega / slowest * shares
        self._vertical = vertical
        bessel = j0 if vertical else j1
        self._hankel = np.array([_hankel_weights(k, offsets, bessel) for k in self._k], complex)
        # A search changes one layer at a time.
        self._layer = lru_cache(maxsize=32)(self._stiffness)

    def at(self, offsets: NDArray) -> Response:
        """The same at some of its offsets, by their indices."""
        other = copy.copy(self)
        other._hankel = self._hankel[..., offsets]
        return other

    def __call__(self, stack: Stack) -> NDArray:
        """The spectra, indexed (frequency, offset)."""
        thickness = np.r_[stack.thickness, np.inf]
        *layers, half_space = zip(thickness, stack.vp, stack.vs, stack.rho, stack.quality)
        below, _ = self._layer(*half_space)
        for layer in reversed(layers):
            below = _condensed(*self._layer(*layer), below)
        xx, xz, zz = below
        compliance = (xx if self._vertical else xz) / (xx * zz - xz**2)
        return (compliance[:, None] @ self._hankel)[:, 0]

    def _stiffness(
        self, thickness: float, vp: float, vs: float, rho: float, quality: float
    ) -> tuple[NDArray, NDArray]:
        """The load on a layer's top for a displacement there, and for one of its mirrored bottom.

        They are half the sum and half the difference of the stiffnesses for motions that are even
        and odd about the layer's middle.
        """
        k = self._k
        # A constant Q (Kjartansson, 1979).
        loss = (1j * self._omega / self._reference) ** (np.arctan(1 / quality) / np.pi)
        shear_squared = (self._omega / (vs * loss)) ** 2
        p = np.sqrt(k**2 - (self._omega / (vp * loss)) ** 2)
        s = np.sqrt(k**2 - shear_squared)

        def face(tanh_p: NDArray | float, tanh_s: NDArray | float) -> NDArray:
            factor = rho * (vs * loss) ** 2 / (k**2 * tanh_s - p * s * tanh_p)
            xz = k * ((k**2 + s**2) * tanh_s - 2 * p * s * tanh_p)
            return factor * np.array([shear_squared * p * tanh_p * tanh_s, xz, shear_squared * s])

        if np.isinf(thickness):
            return face(1.0, 1.0), np.zeros(())
        tanh_p, tanh_s = np.tanh(p * thickness / 2), np.tanh(s * thickness / 2)
        even, odd = face(tanh_p, tanh_s), face(1 / tanh_p, 1 / tanh_s)
        return (even + odd) / 2, (even - odd) / 2


def _condensed(near: NDArray, far: NDArray, below: NDArray) -> NDArray:
    """The stiffness on top of a layer:  near - far (near + mirrored below)⁻¹ far."""
    xx, xz, zz = near[0] + below[0], near[1] - below[1], near[2] + below[2]
    a, b, c = far
    first = (zz * a - xz * b, xx * b - xz * a)
    second = (zz * b - xz * c, xx * c - xz * b)
    product = [a * first[0] + b * first[1], a * second[0] + b * second[1]]
    product.append(b * second[0] + c * second[1])
    return near - np.array(product) / (xx * zz - xz**2)


def _hankel_weights(k: NDArray, offsets: NDArray, bessel: np.ufunc) -> NDArray:
    """The matrix of ∫ f(k) J(k x) k dk, for an f that is a spline through some wavenumbers.

    Beyond the last, f falls like 1 / k, as under a static load. That part is the near field, and
    follows from  ∫ J(k x) dk = 1 / x  over all k.
    """
    count = max(int(k[-1] * offsets.max() / 0.3), 1000)
    step = k[-1] / count
    fine = step * (np.arange(count) + 0.5)
    waves = bessel(np.outer(fine, offsets)) * step
    splines = CubicSpline(k, np.eye(len(k)))(np.maximum(fine, k[0]))
    weights = (splines.T * fine) @ waves
    # An offset of zero stands for a trace that is missing.
    weights[-1] += k[-1] * (1 / np.where(offsets > 0, offsets, np.inf) - waves.sum(axis=0))
    return weights
