"""Electromagnetic waves. `epsilon` is in F/m, `mu` in H/m and `sigma` in S/m."""

from __future__ import annotations

import sympy as sp

from symfwi.equations.space import Space
from symfwi.errors import check_choice
from symfwi.symbolic.coordinates import t, x, y, z
from symfwi.symbolic.system import System


def electromagnetic(ndim: int = 2) -> System:
    """The electric field alone: `epsilon * Ey_tt + sigma * Ey_t = div(grad(Ey) / mu)`.

    In 3D the right-hand side is `-curl(curl(E) / mu)`, for `Ex`, `Ey` and `Ez`. A current density
    J is the source `-dJ/dt`.
    """
    space = Space(ndim)
    epsilon = space.positive("epsilon")
    mu = space.positive("mu")
    sigma = space.nonnegative("sigma")
    if ndim == 3:
        e = space.vector("E")
        force = space.curl({a: -component / mu for a, component in space.curl(e).items()})
    else:
        e = {y: space.field("Ey")}
        force = {y: space.div(space.grad(e[y], 1 / mu))}
    return System(
        [sp.Eq(epsilon * e[a].diff(t, 2) + sigma * e[a].diff(t), force[a]) for a in e],
        conditions={"conductor": e.values(), "magnetic": []},
    )


def maxwell(ndim: int = 2, *, mode: str = "TM") -> System:
    """`epsilon * E_t + sigma * E = curl(H)` and `mu * H_t = -curl(E)`.

    A current density J is the source `-J` on E. Below three dimensions, `mode="TM"` keeps `Ey`,
    `Hx` and `Hz`, and `mode="TE"` keeps `Hy`, `Ex` and `Ez`; in 1D the x components drop out.
    """
    space = Space(ndim)
    check_choice("mode", mode, ["TM", "TE"])
    epsilon = space.positive("epsilon")
    mu = space.positive("mu")
    sigma = space.nonnegative("sigma")
    # The components across the x-z plane, and those within it. In 3D both fields have all three.
    across = [x, y, z] if ndim == 3 else [y]
    within = {1: [z], 2: [x, z], 3: [x, y, z]}[ndim]
    e = {a: space.field(f"E{a}") for a in (across if mode == "TM" else within)}
    h = {a: space.field(f"H{a}") for a in (within if mode == "TM" else across)}
    equations = [sp.Eq(epsilon * e[a].diff(t) + sigma * e[a], space.curl(h)[a]) for a in e]
    equations += [sp.Eq(mu * h[a].diff(t), -space.curl(e)[a]) for a in h]
    return System(equations, conditions={"conductor": e.values(), "magnetic": h.values()})
