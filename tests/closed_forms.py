"""The waves of a point source in a uniform medium, for the time factor exp(+iωt)."""

import numpy as np
from scipy.special import hankel2
from support import apply_response


def green(ndim, k, r):
    """The solution of -(∇² + k²) G = δ that travels outwards."""
    if ndim == 1:
        return np.exp(-1j * k * r) / (2j * k)
    return -0.25j * hankel2(0, k * r) if ndim == 2 else np.exp(-1j * k * r) / (4 * np.pi * r)


def pressure(wavelet, dt, speed, offsets):
    """The traces of `equations.acoustic` at some offsets, indexed (receiver, axis)."""

    def trace(offset):
        r = np.linalg.norm(offset)
        return apply_response(wavelet, dt, lambda omega: green(len(offset), omega / speed, r))

    return np.array([trace(offset) for offset in offsets])


def velocity(wavelet, dt, vp, vs, rho, offsets, component):
    """One component of the particle velocity under a force along z, in 2D or 3D.

    The displacement is `(ks² Gs δij + ∂i ∂j (Gs - Gp)) / (ρ ω²)`, with the G of `green`.
    """

    def trace(offset):
        ndim, r = len(offset), np.linalg.norm(offset)
        along = offset[component] * offset[-1] / r**2
        same = float(component % ndim == ndim - 1)

        def curvature(k):
            value = green(ndim, k, r)
            slope = 0.25j * k * hankel2(1, k * r) if ndim == 2 else -(1j * k + 1 / r) * value
            return -(k**2) * value * along + slope / r * (same - ndim * along)

        def response(omega):
            ks, kp = omega / vs, omega / vp
            return (
                1j
                * (ks**2 * green(ndim, ks, r) * same + curvature(ks) - curvature(kp))
                / (rho * omega)
            )

        return apply_response(wavelet, dt, response)

    return np.array([trace(np.asarray(offset, float)) for offset in offsets])
