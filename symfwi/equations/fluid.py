"""Sound in fluids. Pressure `p` is in Pa, `vp` in m/s and `rho` in kg/m³."""

from __future__ import annotations

import sympy as sp

from symfwi.equations.attenuation import Relaxation
from symfwi.equations.space import Space
from symfwi.symbolic.coordinates import t
from symfwi.symbolic.system import System


def acoustic(ndim: int = 2) -> System:
    """Constant density: `p_tt / vp**2 = laplace(p)`.

    Args:
        ndim: The number of space dimensions.

    Returns:
        A `System`.

    Example:
        >>> sorted(fw.equations.acoustic().parameters)
        ['vp']
    """
    space = Space(ndim)
    p = space.field("p")
    vp = space.positive("vp")
    equation = sp.Eq(p.diff(t, 2) / vp**2, space.div(space.grad(p)))
    return _fluid([equation], p, velocity=[])


def acoustic_density(ndim: int = 2) -> System:
    """Variable density: `p_tt / (rho * vp**2) = div(grad(p) / rho)`.

    Args:
        ndim: The number of space dimensions.

    Returns:
        A `System`.

    Example:
        >>> sorted(fw.equations.acoustic_density().parameters)
        ['rho', 'vp']
    """
    space = Space(ndim)
    p = space.field("p")
    vp = space.positive("vp")
    rho = space.positive("rho")
    equation = sp.Eq(p.diff(t, 2) / (rho * vp**2), space.div(space.grad(p, 1 / rho)))
    return _fluid([equation], p, velocity=[])


def acoustic_first_order(ndim: int = 2) -> System:
    """Pressure and particle velocity: `p_t / (rho * vp**2) = -div(v)`, `rho * v_t = -grad(p)`.

    Args:
        ndim: The number of space dimensions.

    Returns:
        A `System`.

    Example:
        >>> sorted(fw.equations.acoustic_first_order().parameters)
        ['rho', 'vp']
    """
    space = Space(ndim)
    p = space.field("p")
    v = space.vector("v")
    vp = space.positive("vp")
    rho = space.positive("rho")
    equations = [sp.Eq(p.diff(t) / (rho * vp**2), -space.div(v))]
    equations += [sp.Eq(rho * v[a].diff(t), -p.diff(a)) for a in space.axes]
    return _fluid(equations, p, list(v.values()))


def viscoacoustic(
    ndim: int = 2,
    *,
    band: tuple[float, float],
    mechanisms: int = 3,
    reference: float | None = None,
) -> System:
    """`acoustic_first_order` with a quality factor `Q` that is constant over a band.

    Args:
        ndim: The number of space dimensions.
        band: The lowest and highest frequency of the fit, in Hz.
        mechanisms: The number of standard linear solids. Each adds a memory field `r1`, `r2`, ...
        reference: The frequency at which `vp` is the phase velocity, in Hz. The default is the
            band's geometric centre; `math.inf` makes `vp` the unrelaxed velocity.

    Returns:
        A `System`.

    Example:
        >>> sorted(fw.equations.viscoacoustic(band=(5, 50), mechanisms=2).parameters)
        ['Q', 'rho', 'vp']
    """
    space = Space(ndim)
    fit = Relaxation(band, mechanisms, reference)
    p = space.field("p")
    v = space.vector("v")
    vp = space.positive("vp")
    rho = space.positive("rho")
    q = space.positive("Q")
    memory = [space.field(f"r{k + 1}") for k in range(mechanisms)]
    unrelaxed = p.diff(t) - sum(memory)
    equations = [sp.Eq(unrelaxed / (rho * vp**2 * fit.stiffening(q)), -space.div(v))]
    equations += [sp.Eq(rho * v[a].diff(t), -p.diff(a)) for a in space.axes]
    # Driving the memory by the pressure, and not by div(v), lets a source relax with the medium.
    equations += [
        sp.Eq(time * r.diff(t), -r - weight * unrelaxed)
        for r, time, weight in zip(memory, fit.times, fit.weights(q))
    ]
    return _fluid(equations, p, list(v.values()))


def _fluid(equations: list[sp.Eq], p: sp.Expr, velocity: list[sp.Expr]) -> System:
    return System(
        equations,
        conditions={"free": [p], "rigid": velocity},
        quantities={"pressure": p, "explosion": p},
    )
