"""What System.from_devito reads, and what it refuses. Nothing here is compiled."""

import pickle
import subprocess
import sys

import devito
import devito_forms as forms
import numpy as np
import pytest
import sympy as sp
from devito import Constant, Eq, Function, TimeFunction, div, grad, solve
from hypothesis import given, settings
from hypothesis import strategies as st

import symfwi as fw
from symfwi import t, x, y, z
from symfwi.errors import EquationError

# Devito warns of its own tensors, which hold plain zeros.
pytestmark = pytest.mark.filterwarnings(
    "ignore::sympy.utilities.exceptions.SymPyDeprecationWarning"
)

grid = devito.Grid((8, 8))
X, Y = grid.dimensions
dt, h = grid.stepping_dim.spacing, X.spacing
u, q = forms.scalar(grid, "u", 2), forms.scalar(grid, "q", 2)
p, v, tau = forms.scalar(grid, "p", 1), forms.vector(grid), forms.tensor(grid, "tau")
m, b, damp = forms.parameters(grid, "m b damp")
wave = m * u.dt2 - u.laplace
step = solve(wave, u.forward)

U, P, VX, VY = (sp.Function(name)(t, x, z) for name in ("u", "p", "v_x", "v_y"))
M, B, DAMP = (sp.Function(name)(x, z) for name in ("m", "b", "damp"))
LAPLACE = U.diff(x, 2) + U.diff(z, 2)
WAVE = M * U.diff(t, 2) - LAPLACE
FLUX = sum(sp.Derivative(B * U.diff(axis), axis) for axis in (x, z))


def assert_states(system, expected):
    """The equations have these residuals, with their scale and sign, which size the sources."""
    assert len(system.equations) == len(expected)
    for equation, residual in zip(system.equations, expected):
        difference = sp.expand((equation.lhs - equation.rhs - residual).doit())
        assert all(abs(n) < 1e-12 for n in difference.as_coefficients_dict().values()), difference


def shifted_flux():
    return sum(
        devito.Derivative(
            b.subs(d, d + d.spacing / 2) * devito.Derivative(u, d, x0=d + d.spacing / 2),
            d,
            x0=d - d.spacing / 2,
        )
        for d in grid.dimensions
    )


def update(pde, field=u, **options):
    return Eq(field.forward, solve(pde, field.forward), **options)


class Whole(devito.SubDomain):
    name = "whole"

    def define(self, dimensions):
        return {d: d for d in dimensions}


SECOND_ORDER = {
    "two sides": (lambda: [Eq(m * u.dt2, u.laplace)], WAVE),
    "residual": (lambda: wave, WAVE),
    "one side": (lambda: Eq(wave), WAVE),
    "nested lists": (lambda: [[wave], []], WAVE),
    "solved": (lambda: update(wave), WAVE),
    "solved with the other sign": (lambda: update(-wave), WAVE),
    "in a subdomain that is all": (lambda: update(wave, subdomain=Whole(grid=grid)), WAVE),
    "damped": (lambda: update(wave + damp * u.dt), WAVE + DAMP * U.diff(t)),
    "damped, centred": (lambda: update(wave + damp * u.dtc), WAVE + DAMP * U.diff(t)),
    "damped, left": (lambda: update(wave + (1 - damp) * u.dtl), WAVE + (1 - DAMP) * U.diff(t)),
    "damped, right": (lambda: wave + damp * u.dtr, WAVE + DAMP * U.diff(t)),
    "a number for m": (lambda: update(u.dt2 / 1.7**2 - u.laplace), WAVE.subs(M, 1.7**-2)),
    "one-sided": (lambda: m * u.dt2 - u.dxl.dxr - u.dyc.dy, WAVE),
    "mixed": (lambda: wave - b * u.dxdy, WAVE - B * U.diff(x, z)),
    "shift": (lambda: m * u.dt2 - div(b * grad(u, shift=0.5), shift=-0.5), WAVE + LAPLACE - FLUX),
    "shifted parameter": (lambda: m * u.dt2 - shifted_flux(), WAVE + LAPLACE - FLUX),
    "by hand": (
        lambda: Eq(u.forward, 2 * u - u.backward + dt**2 / m * u.laplace),
        U.diff(t, 2) - LAPLACE / M,
    ),
    "by hand, damped": (
        lambda: Eq(
            u.forward, dt**2 * u.laplace + (2 - dt * damp) * u + (dt * damp - 1) * u.backward
        ),
        U.diff(t, 2) + DAMP * U.diff(t) - LAPLACE,
    ),
    "differences": (
        lambda: Eq(m * (u.forward - 2 * u + u.backward), dt**2 * u.laplace),
        WAVE,
    ),
    "functions of a Constant": (
        lambda: devito.exp(m) * u.dt2 - sp.Max(Constant(name="c"), 1) * u.laplace,
        sp.exp(M) * U.diff(t, 2) - sp.Max(sp.Symbol("c"), 1) * LAPLACE,
    ),
    "a profile": (
        lambda: Function(name="m", dimensions=(Y,), shape=(8,)) * u.dt2 - u.laplace,
        WAVE,
    ),
    "saved": (
        lambda: update(
            m * (w := TimeFunction(name="u", grid=grid, time_order=2, space_order=2, save=5)).dt2
            - w.laplace,
            w,
        ),
        WAVE,
    ),
}


@pytest.mark.parametrize("name", SECOND_ORDER)
def test_one_wave_equation_in_many_forms(name):
    written, expected = SECOND_ORDER[name]
    assert_states(fw.System.from_devito(written()), [expected])


@pytest.mark.parametrize(
    ("rhs", "loss"),
    [
        (lambda: v - dt * b * grad(p), 0),
        (lambda: v - b * grad(dt * p), 0),
        (lambda: v.backward - 2 * dt * b * grad(p), 0),
        (lambda: (1 - dt * damp) * (v - dt * b * grad(p)), DAMP),
        (lambda: devito.exp(-dt * damp) * v - dt * b * grad(p), DAMP),
        (lambda: ((1 - dt * damp / 2) * v - dt * b * grad(p)) / (1 + dt * damp / 2), DAMP),
    ],
)
def test_updates_of_first_order(rhs, loss):
    system = fw.System.from_devito(
        [Eq(v.forward, rhs()), Eq(p.forward, p - dt / m * div(v.forward))]
    )
    motion = [w.diff(t) + loss * w + B * P.diff(axis) for w, axis in ((VX, x), (VY, z))]
    assert_states(system, [*motion, P.diff(t) + (VX.diff(x) + VY.diff(z)) / M])


@settings(max_examples=15)
@given(
    st.lists(st.floats(1e-3, 1e3), min_size=4, max_size=4), st.sampled_from(["dt", "dtc", "dtl"])
)
def test_solving_for_the_next_level_changes_nothing(numbers, first):
    mass, loss, spring, stiffness = numbers
    pde = mass * u.dt2 + loss * getattr(u, first) + spring * u - stiffness * u.laplace
    expected = mass * U.diff(t, 2) + loss * U.diff(t) + spring * U - stiffness * LAPLACE
    (equation,) = fw.System.from_devito(update(pde)).equations
    found = sp.expand(equation.lhs - equation.rhs).as_coefficients_dict()
    wanted = sp.expand(expected).as_coefficients_dict()
    assert {k: float(n) for k, n in found.items()} == pytest.approx(
        {k: float(n) for k, n in wanted.items()}, rel=1e-9
    )


@pytest.mark.parametrize(
    ("ndim", "space", "fields"),
    [
        (1, (x,), "v_x tau_xx"),
        (2, (x, z), "v_x v_y tau_xx tau_xy tau_yy"),
        (3, (x, y, z), "v_x v_y v_z tau_xx tau_xy tau_xz tau_yy tau_yz tau_zz"),
    ],
)
def test_vectors_and_tensors_keep_their_names(ndim, space, fields):
    form = forms.elastic(devito.Grid((4,) * ndim))
    system = fw.System.from_devito(forms.updates(form))
    assert list(system.fields) == fields.split()
    assert system.parameters == {name: sp.Function(name)(*space) for name in ("b", "lam", "mu")}
    assert system.conditions["rigid"] == set(fields.split()[:ndim])
    assert system.fields["v_x"].args == (t, *space)
    as_residuals = fw.System.from_devito(forms.residuals(form))
    assert_states(system, [equation.lhs - equation.rhs for equation in as_residuals.equations])


def test_subs_take_out_a_mask_and_a_source_and_change_parameters():
    vp, s = Function(name="vp", grid=grid), Constant(name="s")
    masked = Eq(u.forward, damp * solve(wave - q + (1 - damp) * u.dt, u.forward))
    system = fw.System.from_devito(masked, subs={"damp": 1, q: 0, m: 1 / vp**2})
    assert_states(system, [WAVE.subs(M, sp.Function("vp")(x, z) ** -2)])
    by_constant = Eq(u.forward, 2 * u - u.backward + s**2 * u.laplace)
    assert_states(fw.System.from_devito(by_constant, subs={s: dt}), [WAVE.subs(M, 1)])


def test_options_take_whole_vectors_and_symfwis_own_parameters():
    force, speed = forms.vector(grid, "force"), sp.Function("c", positive=True)(x, z)
    rho = sp.Symbol("rho", positive=True)
    system = fw.System.from_devito(
        [v.dt + b * grad(p) - force, m * p.dt + div(v)],
        subs={force: 0, m: speed**-2, b: 1 / rho, **grid.spacing_map},
        conditions={"hard": [v], "soft": p},
    )
    assert system.parameters == {"c": speed, "rho": rho}
    assert list(system.fields) == ["v_x", "v_y", "p"]
    assert (system.conditions["hard"], system.conditions["soft"]) == ({"v_x", "v_y"}, {"p"})


def test_a_field_that_names_an_expression_becomes_a_quantity():
    system = fw.System.from_devito(
        [Eq(v, b * grad(u)), update(m * u.dt2 - div(v))],
        quantities={"spread": div(v)},
        conditions={"soft": [u]},
    )
    assert_states(system, [M * U.diff(t, 2) - FLUX])
    assert system.quantities == {"v_x": B * U.diff(x), "v_y": B * U.diff(z), "spread": FLUX}
    assert system.conditions["soft"] == {"u"}


def test_a_pickle_opens_without_devito():
    system = fw.System.from_devito(forms.updates(forms.viscoelastic(grid)))
    code = (
        "import pickle, sys; system = pickle.load(sys.stdin.buffer)\n"
        "print(*system.parameters, 'devito' in sys.modules)"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(system), capture_output=True
    )
    assert run.stdout.split() == b"b f0 lam mu qp qs False".split(), run.stderr


def sparse():
    return devito.SparseTimeFunction(name="src", grid=grid, npoint=1, nt=5)


def snapshots():
    sometimes = devito.ConditionalDimension("sometimes", parent=grid.time_dim, factor=2)
    return TimeFunction(name="kept", grid=grid, save=3, time_dim=sometimes)


def fluid(rhs):
    return [Eq(v.forward, rhs), update(p.dt + div(v.forward), p)]


REFUSED = {
    "nonlinear": lambda: wave + u * u.dx,
    r"u\.forward.* nonlinear": lambda: wave + u.forward**2,
    "an injection.*Source": lambda: [wave, sparse().inject(u.forward, m)],
    "an interpolation.*Receivers": lambda: [wave, sparse().interpolate(u)],
    "'src' is a sparse function": lambda: wave - sparse(),
    "subdomain 'interior'": lambda: update(wave, subdomain=grid.interior),
    "indexed explicitly": lambda: [wave, Eq(u[grid.stepping_dim + 1, X, 0], 0)],
    "shifted or a fixed index": lambda: m * u.dt2 - u.subs(X, X + h).dx2,
    r"b\(x, 3\) is read at": lambda: wave + b.subs(Y, 3) * u,
    "difference between neighbouring": lambda: wave + (b.subs(X, X + h) - b) * u.dx,
    "stencil that is written out": lambda: wave.evaluate,
    "spacing h_x": lambda: wave + u.dt / h,
    "index y as a number": lambda: wave + Y * u.dt,
    "adjoint derivative": lambda: wave + damp * u.dt.T,
    r"transpose\(inner=False\)": lambda: [v.dt - div(tau), tau.dt - grad(v) - grad(v).T],
    "weights of its own": lambda: m * u.dt2 - u.dx2(weights=[1, -2, 1]),
    "xreplace": lambda: (m * u.dt2 - (b * u.dx).dx).xreplace({b: 2 * b}),
    "backwards in time": lambda: Eq(u.backward, solve(wave, u.backward)),
    "is an Inc": lambda: [wave, devito.Inc(b, u * q)],
    "implicit_dims": lambda: update(wave, implicit_dims=devito.Dimension("k")),
    "'kept' is subsampled": lambda: [wave, Eq(snapshots(), u)],
    "'w' has the dimensions": lambda: (
        wave - Function(name="w", dimensions=(grid.time_dim,), shape=(5,))
    ),
    "assigns to 'b'": lambda: [Eq(b, u.laplace), m * u.dt2 - b],
    r"source, pass subs=\{'q': 0\}": lambda: update(wave - q),
    "contains no field": lambda: wave - b,
    r"mask.*subs=\{'damp': 1\}": lambda: Eq(u.forward, damp * step),
    r"v_x.forward scales.*subs=\{'damp': 0\}": lambda: fluid((1 - damp) * (v - dt * grad(p))),
    "u.forward scales.*Leave that factor out": lambda: Eq(u.forward, 0.99 * step),
    "mask.*Leave that factor out": lambda: fluid(0.99 * v - dt * grad(p)),
    "scales the field once in each step": lambda: Eq(
        u.forward, 2 * u - u.backward + dt**2 * u.laplace - damp * (u - u.backward)
    ),
    r"rate \* u.dt. Write the step as": lambda: fluid(v - 0.001 * (damp * v + grad(p))),
    "v_x adds to the level": lambda: [Eq(v, v - dt * grad(p)), Eq(p, p - dt * div(v))],
    "p.forward adds to the level": lambda: [
        *fluid(v - dt * grad(p)),
        Eq(p.forward, p.forward - dt * u.dx),
    ],
    "as u.backward, not as a field": lambda: [
        Eq(u.forward, 2 * u - q + dt**2 * u.laplace),
        Eq(q.forward, u),
    ],
    "is complex": lambda: wave + 1j * u.dt,
    r"term b.*u\(t, x, z\), t.* is diffusive": lambda: wave - b * u.dt.laplace,
    "lacks a factor of the time step": lambda: fluid(v - 0.001 * grad(p)),
    "not as a number": lambda: Eq(u.forward, step.subs(dt, 0.001)),
    "vanishes with the time step. If": lambda: update(wave - dt**2 / 12 * u.biharmonic(1 / m)),
    "holds damp only in a term": lambda: wave + damp * (u.forward - u),
    "no series": lambda: fluid(v - devito.sqrt(dt) * grad(p)),
    "diffusive": lambda: [v.dt + grad(p), p.dt + div(v) - b * p.laplace],
    "must be symmetric": lambda: [v.dt - div(tau), Eq(tau.dt, grad(v))],
    "have the shapes": lambda: Eq(v.dt, tau),
    "'z' is the name of a coordinate": lambda: Constant(name="z") * u.dt2 - u.laplace,
    "share one Grid": lambda: [wave, forms.scalar(devito.Grid((4,)), "w", 2).dt2],
    "has no meaning": lambda: wave + sp.Function("f")(m) * u,
    "no devito.TimeFunction": lambda: [WAVE],
    "only compares": lambda: [m * u.dt2 == u.laplace],
    "A ndarray is not an equation": lambda: np.zeros(3),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_taken_is_refused_by_name(message):
    equations = REFUSED[message]()
    with pytest.raises(EquationError, match=message):
        fw.System.from_devito(equations)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subs": {"mm": 1}}, "'mm', which is not in the equations"),
        ({"subs": {"m": "1 / vp**2"}}, "must be a number or a scalar expression"),
        ({"subs": {"m": np.ones((8, 8))}}, "must be a number or a scalar expression"),
        ({"subs": ["m"]}, "must be a dict"),
        ({"subs": {"m": np.inf}}, "is not finite"),
        ({"conditions": {"soft": [q]}}, "'q' is not a field"),
        ({"subs": {u: q}}, "can set the field 'u' to 0"),
        ({"quantities": {"slope": grad(u)}}, "must be a number or a scalar expression"),
        ({"quantities": {"next": u.forward}}, "u.forward"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(EquationError, match=message):
        fw.System.from_devito(wave, **options)


def test_devitos_equations_in_the_constructor_are_sent_on():
    with pytest.raises(EquationError, match=r"System\.from_devito"):
        fw.System([Eq(m * u.dt2, u.laplace)])
