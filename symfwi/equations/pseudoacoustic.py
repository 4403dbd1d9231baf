"""P waves in anisotropic rock, without the cost of its shear waves."""

from __future__ import annotations

import itertools

import sympy as sp

from symfwi.equations.space import Space
from symfwi.symbolic.coordinates import t
from symfwi.symbolic.system import System


def acoustic_vti(ndim: int = 2) -> System:
    """Pseudo-acoustic transverse isotropy about the vertical.

    The fields are the velocity, and the pressures `p` along the axis and `q` across it. `vp` is the
    speed along the axis. Thomsen's `epsilon` must not be below his `delta`.

    Args:
        ndim: The number of space dimensions.

    Returns:
        A `System`.

    Example:
        >>> sorted(fw.equations.acoustic_vti().parameters)
        ['delta', 'epsilon', 'rho', 'vp']
    """
    space = Space(ndim, (2, 3))
    return _pseudoacoustic(space, space.symmetry_axis(tilted=False))


def acoustic_tti(ndim: int = 2) -> System:
    """`acoustic_vti` with its axis tilted by `theta` and `phi`, as in `elastic_tti`.

    Args:
        ndim: The number of space dimensions.

    Returns:
        A `System`.

    Example:
        >>> sorted(fw.equations.acoustic_tti().parameters)
        ['delta', 'epsilon', 'rho', 'theta', 'vp']
    """
    space = Space(ndim, (2, 3))
    return _pseudoacoustic(space, space.symmetry_axis(tilted=True))


def _pseudoacoustic(space: Space, axis: dict[sp.Symbol, sp.Expr]) -> System:
    """An elastic solid with no shear stiffness about its axis (Duveneck and Bakker, 2011).

    Its stress is -p n - q (I - n), where n projects onto the axis. No derivative of the axis is
    dropped, so the energy is conserved at any change of the tilt. It is positive for ε ≥ δ.
    """
    p = space.field("p")
    q = space.field("q")
    v = space.vector("v")
    rho = space.positive("rho")
    modulus = rho * space.positive("vp") ** 2
    sideways = 1 + 2 * space.signed("epsilon")
    crossed = sp.sqrt(1 + 2 * space.signed("delta"))

    n = {(a, b): axis[a] * axis[b] for a, b in itertools.product(space.axes, repeat=2)}
    along = sum(n[a, b] * v[a].diff(b) for a, b in n)
    across = space.div(v) - along
    equations = [
        sp.Eq(p.diff(t) / modulus, -along - crossed * across),
        sp.Eq(q.diff(t) / modulus, -crossed * along - sideways * across),
    ]
    for a in space.axes:
        pressure = {b: n[a, b] * p + (int(a == b) - n[a, b]) * q for b in space.axes}
        equations.append(sp.Eq(rho * v[a].diff(t), -space.div(pressure)))
    return System(
        equations,
        conditions={"free": [p, q], "rigid": v.values()},
        quantities={"pressure": (p + q) / 2, "explosion": p + q},
    )
