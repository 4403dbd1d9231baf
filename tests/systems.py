"""Systems that are not in the library, written as a user would write them."""

import sympy as sp

import symfwi as fw
from symfwi import t, x, y, z

D = sp.Derivative


def functions(names, *args):
    return [sp.Function(name)(*args) for name in names.split()]


def pressure_velocity():
    p, vx, vz = functions("p vx vz", t, x, z)
    k, rho = functions("K rho", x, z)
    return fw.System(
        [
            sp.Eq(p.diff(t) / k, -vx.diff(x) - vz.diff(z)),
            sp.Eq(rho * vx.diff(t), -p.diff(x)),
            sp.Eq(rho * vz.diff(t), -p.diff(z)),
        ]
    )


def bedded_string():
    """1D, second order: a damped string on springs, with a Greek name and a plain symbol."""
    (u,) = functions("u", t, x)
    rho, c, gamma = functions("ρ vp γ", x)
    bed = sp.Symbol("Q") ** 2 * sp.exp(-x / 500)
    return fw.System(
        sp.Eq(rho * (u.diff(t, 2) + gamma * u.diff(t) + bed * u), (rho * c**2 * u.diff(x)).diff(x))
    )


def relaxing_sound(*space):
    """Second order, with a memory variable whose equation has a time derivative of the field."""
    p, r = functions("p r", t, *space)
    c, q = functions("vp Q", *space)
    laplacian = sum(p.diff(a, 2) for a in space)
    return fw.System(
        [
            sp.Eq(p.diff(t, 2) / c**2 + r.diff(t), laplacian),
            sp.Eq(r.diff(t), -200 * r + 400 * p.diff(t) / (q * c**2)),
        ]
    )


def relaxing_sound_3d():
    return relaxing_sound(x, y, z)


def rotating_fluid():
    """The Coriolis terms couple velocities that are staggered against each other."""
    p, vx, vz = functions("p vx vz", t, x, z)
    c, rho = functions("vp rho", x, z)
    f = sp.Function("f", real=True)(x, z)
    return fw.System(
        [
            sp.Eq(p.diff(t) / (rho * c**2), -vx.diff(x) - vz.diff(z)),
            sp.Eq(rho * (vx.diff(t) - f * vz), -p.diff(x)),
            sp.Eq(rho * (vz.diff(t) + f * vx), -p.diff(z)),
        ]
    )


def sound_in_wind():
    """1D advection, which leapfrog cannot stagger in time."""
    p, v = functions("p v", t, x)
    c, rho, wind = functions("vp rho wind", x)
    return fw.System(
        [
            sp.Eq((p.diff(t) + wind * p.diff(x)) / (rho * c**2), -v.diff(x)),
            sp.Eq(rho * (v.diff(t) + wind * v.diff(x)), -p.diff(x)),
        ]
    )


def displacement():
    """Elasticity at second order, with mixed derivatives, expanded by SymPy's product rule."""
    u, w = functions("ux uz", t, x, z)
    rho, lam, mu = functions("rho lambda shear", x, z)
    sxx = (lam + 2 * mu) * u.diff(x) + lam * w.diff(z)
    szz = (lam + 2 * mu) * w.diff(z) + lam * u.diff(x)
    sxz = mu * (u.diff(z) + w.diff(x))
    return fw.System(
        [
            sp.Eq(rho * u.diff(t, 2), sxx.diff(x) + sxz.diff(z)),
            sp.Eq(rho * w.diff(t, 2), sxz.diff(x) + szz.diff(z)),
        ]
    )


def tilted_ellipse():
    """One field with a mixed derivative, which no staggering can centre."""
    (u,) = functions("u", t, x, z)
    (c,) = functions("vp", x, z)
    s = sp.Function("delta", real=True)(x, z)
    mixed = D(s * u.diff(z), x) + D(s * u.diff(x), z)
    return fw.System(sp.Eq(u.diff(t, 2) / c**2, u.diff(x, 2) + u.diff(z, 2) + mixed))


def compliance():
    """Elasticity with a full matrix in front of the time derivatives."""
    vx, vz, txx, tzz, txz = functions("vx vz txx tzz txz", t, x, z)
    rho, lam, mu = functions("rho lambda shear", x, z)
    own = (lam + 2 * mu) / (4 * mu * (lam + mu))
    other = -lam / (4 * mu * (lam + mu))
    return fw.System(
        [
            sp.Eq(rho * vx.diff(t), txx.diff(x) + txz.diff(z)),
            sp.Eq(rho * vz.diff(t), txz.diff(x) + tzz.diff(z)),
            sp.Eq(other * txx.diff(t) + own * tzz.diff(t), vz.diff(z)),
            sp.Eq(own * txx.diff(t) + other * tzz.diff(t), vx.diff(x)),
            sp.Eq(txz.diff(t) / mu, vx.diff(z) + vz.diff(x)),
        ]
    )
