"""Electromagnetic waves. `epsilon` is in F/m, `mu` in H/m and `sigma` in S/m."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import sympy as sp

from symfwi.data.arrays import is_count
from symfwi.equations.space import Space
from symfwi.errors import OptionError, check_choice
from symfwi.symbolic.coordinates import t, x, y, z
from symfwi.symbolic.system import System


def electromagnetic(ndim: int = 2) -> System:
    """The electric field alone: `epsilon * Ey_tt + sigma * Ey_t = div(grad(Ey) / mu)`.

    In 3D the right-hand side is `-curl(curl(E) / mu)`, for `Ex`, `Ey` and `Ez`. A current density
    J is the source `-dJ/dt`.

    Args:
        ndim: The number of space dimensions.

    Returns:
        A `System`.

    Example:
        >>> sorted(fw.equations.electromagnetic().parameters)
        ['epsilon', 'mu', 'sigma']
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

    Args:
        ndim: The number of space dimensions.
        mode: "TM" or "TE", below three dimensions.

    Returns:
        A `System`.

    Example:
        >>> list(fw.equations.maxwell(mode="TE").fields)
        ['Ex', 'Ez', 'Hy']
    """
    return _maxwell(Space(ndim), mode, [])


def maxwell_debye(ndim: int = 2, *, mode: str = "TM", poles: int = 1) -> System:
    """`maxwell` with the permittivity `epsilon + delta_epsilon / (1 + iω tau)` of Debye (1929).

    `epsilon` is that at high frequencies. `delta_epsilon`, in F/m, is what a polarisation `P` adds
    to it below the frequency of its relaxation time `tau`, in seconds.

    Args:
        ndim: The number of space dimensions.
        mode: As for `maxwell`.
        poles: The number of such terms. If there are several, their names end in 1, 2 and so on.

    Returns:
        A `System`.

    Example:
        >>> sorted(fw.equations.maxwell_debye().parameters)
        ['delta_epsilon', 'epsilon', 'mu', 'sigma', 'tau']
    """
    if not is_count(poles):
        raise OptionError(f"poles={poles!r} must be a whole number, 1 or more.")
    return _maxwell(Space(ndim), mode, [str(k + 1) for k in range(poles)] if poles > 1 else [""])


def _maxwell(space: Space, mode: str, poles: Sequence[str]) -> System:
    """Maxwell's equations, with a relaxing polarisation for each ending of a name in `poles`."""
    check_choice("mode", mode, ["TM", "TE"])
    ndim = len(space.axes)
    epsilon = space.positive("epsilon")
    mu = space.positive("mu")
    sigma = space.nonnegative("sigma")
    # The components across the x-z plane, and those within it. In 3D both fields have all three.
    across = [x, y, z] if ndim == 3 else [y]
    within = {1: [z], 2: [x, z], 3: [x, y, z]}[ndim]
    e = {a: space.field(f"E{a}") for a in (across if mode == "TM" else within)}
    h = {a: space.field(f"H{a}") for a in (within if mode == "TM" else across)}

    current = {a: sigma * e[a] for a in e}
    relaxation = []
    for pole, a in itertools.product(poles, e):
        polarisation = space.field(f"P{a}{pole}")
        relaxed = space.nonnegative(f"delta_epsilon{pole}") * e[a]
        tau = space.positive(f"tau{pole}")
        current[a] += polarisation.diff(t)
        relaxation.append(sp.Eq(tau * polarisation.diff(t), relaxed - polarisation))

    equations = [sp.Eq(epsilon * e[a].diff(t) + current[a], space.curl(h)[a]) for a in e]
    equations += [sp.Eq(mu * h[a].diff(t), -space.curl(e)[a]) for a in h]
    conditions = {"conductor": e.values(), "magnetic": h.values()}
    return System([*equations, *relaxation], conditions=conditions)
