"""Wave equations as a Devito user writes them. Each form is a list of (residual, field) pairs."""

import sympy as sp
from devito import (
    NODE,
    Constant,
    Eq,
    Function,
    TensorTimeFunction,
    TimeFunction,
    VectorTimeFunction,
    cos,
    diag,
    div,
    grad,
    sin,
    solve,
    sqrt,
)

ORDER = 8


def residuals(form):
    return [residual for residual, _ in form]


def updates(form, mask=1):
    return [Eq(field.forward, mask * solve(residual, field.forward)) for residual, field in form]


def parameters(grid, names):
    return [Function(name=name, grid=grid, space_order=ORDER) for name in names.split()]


def scalar(grid, name, time_order, **options):
    return TimeFunction(name=name, grid=grid, time_order=time_order, space_order=ORDER, **options)


def vector(grid, name="v", time_order=1):
    return VectorTimeFunction(name=name, grid=grid, time_order=time_order, space_order=ORDER)


def tensor(grid, name):
    return TensorTimeFunction(name=name, grid=grid, time_order=1, space_order=ORDER)


def hooke(lam, mu, v):
    return lam * diag(div(v)) + mu * (grad(v) + grad(v).transpose(inner=False))


def stress_time(q, f0):
    """The relaxation time of stress in a standard linear solid (Robertsson and others, 1994)."""
    return (sp.sqrt(1.0 + 1.0 / q**2) - 1.0 / q) / f0


def acoustic(grid):
    u, (m, damp) = scalar(grid, "u", 2), parameters(grid, "m damp")
    return [(m * u.dt2 - u.laplace + damp * u.dt, u)]


def elastic(grid):
    v, tau, (lam, mu, b) = vector(grid), tensor(grid, "tau"), parameters(grid, "lam mu b")
    return [(v.dt - b * div(tau), v), (tau.dt - hooke(lam, mu, v.forward), tau)]


def viscoelastic(grid):
    v, tau, r = vector(grid), tensor(grid, "tau"), tensor(grid, "r")
    lam, mu, b, qp, qs = parameters(grid, "lam mu b qp qs")
    f0 = Constant(name="f0")
    t_s = stress_time(qp, f0)
    p_ratio = 1.0 / (f0 * t_s) ** 2
    s_ratio = (1.0 + f0 * qs * t_s) / (f0 * qs - f0**2 * t_s) / t_s
    return [
        (v.dt - b * div(tau), v),
        (r.dt + (r + hooke(lam * (p_ratio - 1), mu * (s_ratio - 1), v.forward)) / t_s, r),
        (tau.dt - r.forward - hooke(lam * p_ratio, mu * s_ratio, v.forward), tau),
    ]


def _relaxing_fluid(grid):
    m, b, qp = parameters(grid, "m b qp")
    f0 = Constant(name="f0")
    t_s = stress_time(qp, f0)
    return m, b, t_s, 1.0 / (f0 * t_s) ** 2 - 1.0


def viscoacoustic(grid):
    v, p, r = (
        vector(grid),
        scalar(grid, "p", 1, staggered=NODE),
        scalar(grid, "r", 1, staggered=NODE),
    )
    m, b, t_s, strength = _relaxing_fluid(grid)
    return [
        (v.dt + b * grad(p), v),
        (r.dt + (r + strength / b * div(v.forward)) / t_s, r),
        (m * p.dt + (1.0 + strength) / b * div(v.forward) + r.forward, p),
    ]


def viscoacoustic_second_order(grid):
    p, r = scalar(grid, "p", 2), scalar(grid, "r", 1)
    m, b, t_s, strength = _relaxing_fluid(grid)
    spread = div(b * grad(p, shift=0.5), shift=-0.5) / b
    return [
        (r.dt + (r - strength * spread) / t_s, r),
        (m * p.dt2 - (1.0 + strength) * spread + r.forward, p),
    ]


def _tilted_medium(grid):
    m, epsilon, delta, theta = parameters(grid, "m epsilon delta theta")
    return m, 1 + 2 * epsilon, sqrt(1 + 2 * delta), sin(theta), cos(theta)


def tti(grid):
    """The pseudo-acoustic pair of Zhang, Zhang and Zhang (2011), in 2D."""
    p, q = scalar(grid, "p", 2), scalar(grid, "q", 2)
    m, across, coupling, s, c = _tilted_medium(grid)

    def along_axis(field):
        slope = s * field.dxc + c * field.dyc
        return (s * slope).dxc + (c * slope).dyc

    in_plane = p.laplace - along_axis(p)
    return [
        (m * p.dt2 - across * in_plane - coupling * along_axis(q), p),
        (m * q.dt2 - coupling * in_plane - along_axis(q), q),
    ]


def tti_first_order(grid):
    """The same medium, with velocities across and along its axis."""
    x, y = grid.dimensions
    p, q = (scalar(grid, name, 1, staggered=NODE) for name in "pq")
    vx, vz = scalar(grid, "vx", 1, staggered=x), scalar(grid, "vz", 1, staggered=y)
    m, across, coupling, s, c = _tilted_medium(grid)
    in_plane = c * vx.forward.dx - s * vx.forward.dy
    along_axis = s * vz.forward.dx + c * vz.forward.dy
    return [
        (vx.dt + c * p.dx - s * p.dy, vx),
        (vz.dt + s * q.dx + c * q.dy, vz),
        (m * p.dt + across * in_plane + coupling * along_axis, p),
        (m * q.dt + coupling * in_plane + along_axis, q),
    ]
