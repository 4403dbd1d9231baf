"""Waves in solids, as particle velocity (m/s) and stress (Pa)."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from symfwi.equations._notation import Space
from symfwi.equations.attenuation import Relaxation
from symfwi.symbolic.coordinates import t, x, y, z
from symfwi.symbolic.system import System

Tensor = dict[tuple[sp.Symbol, sp.Symbol], sp.Expr]


def elastic(ndim: int = 2) -> System:
    """An isotropic solid of `vp`, `vs` and `rho`; `vs = 0` is a fluid. In 1D it has no `vs`."""
    space = Space(ndim)
    (vp, rho), (vs,) = space.positive("vp", "rho"), space.nonnegative("vs")
    return solid(space, hooke(space, rho * vp**2, rho * vs**2))


def viscoelastic(
    ndim: int = 2,
    *,
    band: tuple[float, float],
    mechanisms: int = 3,
    reference: float | None = None,
) -> System:
    """`elastic` with quality factors `Qp` and `Qs`. The options are those of `viscoacoustic`."""
    space, fit = Space(ndim), Relaxation(band, mechanisms, reference)
    (vp, rho, qp, qs), (vs,) = space.positive("vp", "rho", "Qp", "Qs"), space.nonnegative("vs")
    modulus, mu = rho * vp**2 * fit.stiffening(qp), rho * vs**2 * fit.stiffening(qs)
    rate, relaxation = hooke(space, modulus, mu), []
    for k, (time, wp, ws) in enumerate(zip(fit.times, fit.weights(qp), fit.weights(qs))):
        r, loss = space.tensor("r", str(k + 1)), hooke(space, wp * modulus, ws * mu)
        rate = {pair: rate[pair] + r[pair] for pair in space.pairs}
        relaxation += [sp.Eq(time * r[pair].diff(t), -r[pair] - loss[pair]) for pair in space.pairs]
    return solid(space, rate, relaxation)


def elastic_vti(ndim: int = 2) -> System:
    """Transverse isotropy about the vertical.

    `vp` and `vs` are the vertical velocities. `epsilon`, `delta` and, in 3D, `gamma` are Thomsen's
    parameters.
    """
    return _transverse(Space(ndim, (2, 3)), {x: sp.S.Zero, y: sp.S.Zero, z: sp.S.One})


def elastic_tti(ndim: int = 2) -> System:
    """`elastic_vti` with its axis tilted by `theta` from +z towards +x, in radians.

    In 3D the tilted axis is then turned by `phi` from +x towards +y.
    """
    space = Space(ndim, (2, 3))
    theta, phi = space.signed("theta", "phi")
    turn = phi if ndim == 3 else sp.S.Zero
    axis = {x: sp.sin(theta) * sp.cos(turn), y: sp.sin(theta) * sp.sin(turn), z: sp.cos(theta)}
    return _transverse(space, axis)


def sh(ndim: int = 2) -> System:
    """Shear waves polarised along y: fields `vy`, `txy` and `tyz`, parameters `vs` and `rho`."""
    space = Space(ndim, (1, 2))
    vy, (rho,), (vs,) = space.field("vy"), space.positive("rho"), space.nonnegative("vs")
    stress = {a: space.field("txy" if a == x else "tyz") for a in space.axes}
    equations = [sp.Eq(rho * vy.diff(t), space.div(stress))]
    equations += [sp.Eq(stress[a].diff(t), rho * vs**2 * vy.diff(a)) for a in space.axes]
    return System(equations, conditions={"free": stress.values(), "rigid": [vy]})


def hooke(space: Space, modulus: sp.Expr, mu: sp.Expr) -> Tensor:
    """The stress rate of an isotropic solid, from its P-wave and shear moduli."""
    v = space.vector("v")
    return {
        (a, b): mu * (v[a].diff(b) + v[b].diff(a))
        if a != b
        else sum((modulus if c == a else modulus - 2 * mu) * v[c].diff(c) for c in space.axes)
        for a, b in space.pairs
    }


def solid(space: Space, stress_rate: Tensor, extra: Sequence[sp.Eq] = ()) -> System:
    """Newton's law `rho * v_t = div(tau)`, closed by a stress rate."""
    v, tau, (rho,) = space.vector("v"), space.tensor("t"), space.positive("rho")
    equations = [
        sp.Eq(rho * v[a].diff(t), space.div({b: tau[a, b] for b in space.axes})) for a in space.axes
    ]
    equations += [sp.Eq(tau[pair].diff(t), stress_rate[pair]) for pair in space.pairs]
    trace = sum(tau[a, a] for a in space.axes)
    return System(
        [*equations, *extra],
        conditions={"free": tau.values(), "rigid": v.values()},
        quantities={"pressure": -trace / len(space.axes), "explosion": -trace},
    )


def _transverse(space: Space, axis: dict[sp.Symbol, sp.Expr]) -> System:
    """An isotropic solid plus a departure that is exactly zero where Thomsen's parameters are."""
    (vp, rho), (vs,) = space.positive("vp", "rho"), space.nonnegative("vs")
    epsilon, delta, gamma = space.signed("epsilon", "delta", "gamma")
    v, gap = space.vector("v"), vp**2 - vs**2
    extra11 = 2 * epsilon * rho * vp**2
    extra13 = rho * gap * (sp.sqrt(1 + 2 * delta * vp**2 / gap) - 1)
    extra66 = 2 * gamma * rho * vs**2 if len(space.axes) == 3 else 0
    n = {(a, b): axis[a] * axis[b] for a in space.axes for b in space.axes}
    p = {(a, b): int(a == b) - n[a, b] for a, b in n}

    def departure(a: sp.Symbol, b: sp.Symbol, c: sp.Symbol, d: sp.Symbol) -> sp.Expr:
        return (
            extra11 * p[a, b] * p[c, d]
            + extra13 * (p[a, b] * n[c, d] + n[a, b] * p[c, d])
            + extra66 * (p[a, c] * p[b, d] + p[a, d] * p[b, c] - 2 * p[a, b] * p[c, d])
        )

    rate = hooke(space, rho * vp**2, rho * vs**2)
    for a, b in space.pairs:
        rate[a, b] += sum(departure(a, b, c, d) * v[c].diff(d) for c, d in n)
    return solid(space, rate)
