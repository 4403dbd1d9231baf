"""Waves in a porous rock that is filled with a fluid."""

from __future__ import annotations

import sympy as sp

from symfwi.equations.solid import hooke
from symfwi.equations.space import Space
from symfwi.symbolic.coordinates import t
from symfwi.symbolic.system import System


def poroelastic(ndim: int = 2) -> System:
    """Biot's (1956, 1962) equations at low frequencies: a fast and a slow P wave, and an S wave.

    The fields are the frame's velocity `v`, Darcy's flux `q`, the total stress `t` and the pore
    pressure `p`. The parameters, in SI units, are the bulk moduli `K_s`, `K_f` and `K_dry` of the
    grains, the fluid and the drained frame, the frame's shear modulus `G`, the densities `rho_s`
    and `rho_f`, `porosity`, `tortuosity`, `permeability` and the fluid's `viscosity`.

    Args:
        ndim: The number of space dimensions.

    Returns:
        A `System`.

    Example:
        >>> len(fw.equations.poroelastic().parameters)
        10
    """
    space = Space(ndim)
    v = space.vector("v")
    q = space.vector("q")
    tau = space.tensor("t")
    p = space.field("p")
    grains, fluid, frame = (space.positive(name) for name in ("K_s", "K_f", "K_dry"))
    shear = space.positive("G")
    rho_f = space.positive("rho_f")
    porosity = space.positive("porosity")

    rho = (1 - porosity) * space.positive("rho_s") + porosity * rho_f
    # The fluid's inertia in its winding pores, and their drag on it.
    inertia = space.positive("tortuosity") * rho_f / porosity
    drag = space.nonnegative("viscosity") / space.positive("permeability")
    # Biot and Willis's coefficient, and the modulus of the pores' storage.
    alpha = 1 - frame / grains
    storage = 1 / (porosity / fluid + (alpha - porosity) / grains)

    equations = []
    for a in space.axes:
        traction = {b: tau[a, b] for b in space.axes}
        equations += [
            sp.Eq(rho * v[a].diff(t) + rho_f * q[a].diff(t), space.div(traction)),
            sp.Eq(rho_f * v[a].diff(t) + inertia * q[a].diff(t) + drag * q[a], -p.diff(a)),
        ]
    # The frame answers to the effective stress tau + alpha p I.
    drained = hooke(space, frame + 4 * shear / 3, shear)
    for a, b in space.pairs:
        pore_share = alpha * p.diff(t) if a == b else 0
        equations.append(sp.Eq(tau[a, b].diff(t) + pore_share, drained[a, b]))
    equations.append(sp.Eq(p.diff(t) / storage, -alpha * space.div(v) - space.div(q)))

    trace = sum(tau[a, a] for a in space.axes)
    return System(
        equations,
        conditions={"free": [*tau.values(), p], "rigid": [*v.values(), *q.values()]},
        quantities={"pressure": -trace / len(space.axes), "explosion": -trace},
    )
