"""Waves in solids, as particle velocity (m/s) and stress (Pa)."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import sympy as sp

from symfwi.equations.attenuation import Relaxation
from symfwi.equations.space import Space
from symfwi.symbolic.coordinates import t, x
from symfwi.symbolic.system import System

Tensor = dict[tuple[sp.Symbol, sp.Symbol], sp.Expr]


def elastic(ndim: int = 2) -> System:
    """An isotropic solid of `vp`, `vs` and `rho`; `vs = 0` is a fluid. In 1D it has no `vs`.

    Args:
        ndim: The number of space dimensions.

    Returns:
        A `System`.

    Example:
        >>> sorted(fw.equations.elastic().parameters)
        ['rho', 'vp', 'vs']
    """
    space = Space(ndim)
    vp, vs, rho = _speeds_and_density(space)
    return solid(space, hooke(space, rho * vp**2, rho * vs**2))


def viscoelastic(
    ndim: int = 2,
    *,
    band: tuple[float, float],
    mechanisms: int = 3,
    reference: float | None = None,
) -> System:
    """`elastic` with quality factors `Qp` and `Qs`.

    Args:
        ndim: The number of space dimensions.
        band: The lowest and highest frequency of the fit, in Hz.
        mechanisms: The number of standard linear solids.
        reference: The frequency at which `vp` and `vs` are the phase velocities, in Hz.

    Returns:
        A `System`.

    Example:
        >>> sorted(fw.equations.viscoelastic(band=(5, 50), mechanisms=2).parameters)
        ['Qp', 'Qs', 'rho', 'vp', 'vs']
    """
    space = Space(ndim)
    fit = Relaxation(band, mechanisms, reference)
    vp, vs, rho = _speeds_and_density(space)
    qp = space.positive("Qp")
    qs = space.positive("Qs")
    modulus = rho * vp**2 * fit.stiffening(qp)
    mu = rho * vs**2 * fit.stiffening(qs)
    p_weights = fit.weights(qp)
    s_weights = fit.weights(qs)

    rate = hooke(space, modulus, mu)
    relaxation = []
    for k, time in enumerate(fit.times):
        r = space.tensor("r", str(k + 1))
        loss = hooke(space, p_weights[k] * modulus, s_weights[k] * mu)
        rate = {pair: rate[pair] + r[pair] for pair in space.pairs}
        relaxation += [sp.Eq(time * r[pair].diff(t), -r[pair] - loss[pair]) for pair in space.pairs]
    return solid(space, rate, relaxation)


def elastic_vti(ndim: int = 2) -> System:
    """Transverse isotropy about the vertical.

    `vp` and `vs` are the vertical velocities. `epsilon`, `delta` and, in 3D, `gamma` are Thomsen's
    parameters.

    Args:
        ndim: The number of space dimensions.

    Returns:
        A `System`.

    Example:
        >>> sorted(fw.equations.elastic_vti().parameters)
        ['delta', 'epsilon', 'rho', 'vp', 'vs']
    """
    space = Space(ndim, (2, 3))
    return _transverse(space, space.symmetry_axis(tilted=False))


def elastic_tti(ndim: int = 2) -> System:
    """`elastic_vti` with its axis tilted by `theta` from +z towards +x, in radians.

    In 3D the tilted axis is then turned by `phi` from +x towards +y.

    Args:
        ndim: The number of space dimensions.

    Returns:
        A `System`.

    Example:
        >>> sorted(fw.equations.elastic_tti().parameters)
        ['delta', 'epsilon', 'rho', 'theta', 'vp', 'vs']
    """
    space = Space(ndim, (2, 3))
    return _transverse(space, space.symmetry_axis(tilted=True))


def sh(ndim: int = 2) -> System:
    """Shear waves polarised along y: fields `vy`, `txy` and `tyz`, parameters `vs` and `rho`.

    Args:
        ndim: The number of space dimensions.

    Returns:
        A `System`.

    Example:
        >>> sorted(fw.equations.sh().parameters)
        ['rho', 'vs']
    """
    space = Space(ndim, (1, 2))
    vy = space.field("vy")
    vs = space.nonnegative("vs")
    rho = space.positive("rho")
    stress = {a: space.field("txy" if a == x else "tyz") for a in space.axes}
    equations = [sp.Eq(rho * vy.diff(t), space.div(stress))]
    equations += [sp.Eq(stress[a].diff(t), rho * vs**2 * vy.diff(a)) for a in space.axes]
    return System(equations, conditions={"free": stress.values(), "rigid": [vy]})


def hooke(space: Space, modulus: sp.Expr, mu: sp.Expr) -> Tensor:
    """The stress rate of an isotropic solid, from its P-wave and shear moduli in Pa.

    It is `λ div(v) δ_ab + μ (∂v_a/∂b + ∂v_b/∂a)`, with `λ = modulus - 2 μ`.
    """
    v = space.vector("v")
    lame = modulus - 2 * mu
    rate = {}
    for a, b in space.pairs:
        if a == b:
            rate[a, b] = sum((modulus if c == a else lame) * v[c].diff(c) for c in space.axes)
        else:
            rate[a, b] = mu * (v[a].diff(b) + v[b].diff(a))
    return rate


def solid(space: Space, stress_rate: Tensor, extra: Sequence[sp.Eq] = ()) -> System:
    """Newton's law `rho * v_t = div(tau)`, closed by a stress rate."""
    v = space.vector("v")
    tau = space.tensor("t")
    rho = space.positive("rho")
    equations = []
    for a in space.axes:
        traction = {b: tau[a, b] for b in space.axes}
        equations.append(sp.Eq(rho * v[a].diff(t), space.div(traction)))
    equations += [sp.Eq(tau[pair].diff(t), stress_rate[pair]) for pair in space.pairs]
    trace = sum(tau[a, a] for a in space.axes)
    return System(
        [*equations, *extra],
        conditions={"free": tau.values(), "rigid": v.values()},
        quantities={"pressure": -trace / len(space.axes), "explosion": -trace},
    )


def _transverse(space: Space, axis: dict[sp.Symbol, sp.Expr]) -> System:
    """An isotropic solid plus a departure that is exactly zero where Thomsen's parameters are.

    About the axis, with c33 = ρ vp² and c44 = ρ vs², the stiffnesses are (Thomsen, 1986)

        c11 = c33 (1 + 2 ε)        c66 = c44 (1 + 2 γ)
        (c13 + c44)² = (c33 - c44)² + 2 δ c33 (c33 - c44)

    Below, n projects onto the axis and p onto the plane across it.
    """
    v = space.vector("v")
    vp, vs, rho = _speeds_and_density(space)
    epsilon = space.signed("epsilon")
    delta = space.signed("delta")
    gamma = space.signed("gamma")
    gap = vp**2 - vs**2
    extra11 = 2 * epsilon * rho * vp**2
    extra13 = rho * gap * (sp.sqrt(1 + 2 * delta * vp**2 / gap) - 1)
    extra66 = 2 * gamma * rho * vs**2 if len(space.axes) == 3 else 0
    n = {(a, b): axis[a] * axis[b] for a, b in itertools.product(space.axes, repeat=2)}
    p = {(a, b): (1 if a == b else 0) - n[a, b] for a, b in n}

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


def _speeds_and_density(space: Space) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The parameters vp, vs and rho. Only vs may be zero, in a fluid."""
    return space.positive("vp"), space.nonnegative("vs"), space.positive("rho")
