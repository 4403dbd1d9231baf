"""Systems: what they infer, what they refuse, and their continuous adjoints."""

import numpy as np
import pytest
import sympy as sp
import systems
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy.calculus.euler import euler_equations
from systems import D, functions

import symfwi as fw
from symfwi import equations as eq
from symfwi import t, x, z
from symfwi.equations.attenuation import Relaxation
from symfwi.errors import EquationError, ModelError

u, v = functions("u v", t, x, z)
c, rho = functions("c rho", x, z)


def is_zero(expr):
    return sp.expand(expr.doit()) == 0


def assert_equations(system, expected):
    for found, wanted in zip(system.adjoint(), expected, strict=True):
        assert is_zero(found.lhs - found.rhs - wanted), found


def by_parts(weak):
    """The pointwise gradient, from the paper's form, in which ∂/∂m stays inside the derivatives."""
    change = sp.Function("change")(x, z)
    (condition,) = euler_equations(weak(change).doit() + change**2, [change], [x, z])
    return condition.lhs - 2 * change


def test_wesdorp_elastic():
    lam, mu = functions("lambda mu", x, z)
    density = eq.elastic().parameters["rho"]
    system = eq.elastic().substitute(
        {"vp": sp.sqrt((lam + 2 * mu) / density), "vs": sp.sqrt(mu / density)}
    )
    (vx, vz, *_), (l1, l2, l3, l4, l5) = system.fields.values(), system.adjoint_fields.values()
    assert_equations(
        system,
        [
            density * l1.diff(t) - D((lam + 2 * mu) * l3 + lam * l4, x) - D(mu * l5, z),
            density * l2.diff(t) - D(lam * l3 + (lam + 2 * mu) * l4, z) - D(mu * l5, x),
            l3.diff(t) - l1.diff(x),
            l4.diff(t) - l2.diff(z),
            l5.diff(t) - l1.diff(z) - l2.diff(x),
        ],
    )
    found = system.gradients()
    assert is_zero(found["rho"] - l1 * vx.diff(t) - l2 * vz.diff(t))
    assert is_zero(found["lambda"] + (l3 + l4) * (vx.diff(x) + vz.diff(z)))
    assert is_zero(
        found["mu"] + 2 * l3 * vx.diff(x) + 2 * l4 * vz.diff(z) + l5 * (vx.diff(z) + vz.diff(x))
    )


def divergence(coefficient, field):
    return D(coefficient * field.diff(x), x) + D(coefficient * field.diff(z), z)


def test_wesdorp_electromagnetic():
    system = eq.electromagnetic()
    (e,), (dual,), (epsilon, mu, sigma) = (
        m.values() for m in (system.fields, system.adjoint_fields, system.parameters)
    )
    assert_equations(
        system, [epsilon * dual.diff(t, 2) - divergence(1 / mu, dual) - sigma * dual.diff(t)]
    )
    found = system.gradients()
    assert is_zero(found["epsilon"] - dual * e.diff(t, 2))
    assert is_zero(found["sigma"] - dual * e.diff(t))
    assert is_zero(found["mu"] - by_parts(lambda change: dual * divergence(change / mu**2, e)))


def test_wesdorp_second_order_acoustic():
    system = eq.acoustic_density()
    (p,), (dual,), (density, speed) = (
        m.values() for m in (system.fields, system.adjoint_fields, system.parameters)
    )
    assert_equations(
        system, [dual.diff(t, 2) / (density * speed**2) - divergence(1 / density, dual)]
    )
    found = system.gradients()
    assert is_zero(found["vp"] + 2 / (density * speed**3) * dual * p.diff(t, 2))
    inside = by_parts(lambda change: dual * divergence(change / density**2, p))
    assert is_zero(found["rho"] + dual * p.diff(t, 2) / (density * speed) ** 2 - inside)


def test_wesdorp_first_order_acoustic():
    p, vx, vz = functions("p vx vz", t, x, z)
    system = fw.System(
        [
            sp.Eq(p.diff(t) / (rho * c**2), -vx.diff(x) - vz.diff(z)),
            sp.Eq(vx.diff(t), -p.diff(x) / rho),
            sp.Eq(vz.diff(t), -p.diff(z) / rho),
        ]
    )
    l1, l2, l3 = system.adjoint_fields.values()
    assert_equations(
        system,
        [
            l1.diff(t) / (rho * c**2) + D(l2 / rho, x) + D(l3 / rho, z),
            l2.diff(t) + l1.diff(x),
            l3.diff(t) + l1.diff(z),
        ],
    )
    found = system.gradients()
    assert is_zero(found["c"] + 2 / (rho * c**3) * l1 * p.diff(t))
    assert is_zero(
        found["rho"] + l1 * p.diff(t) / (rho * c) ** 2 + (l2 * p.diff(x) + l3 * p.diff(z)) / rho**2
    )


def test_wesdorp_general_recipe():
    # The fifth system is the template T s'' - C s' - A s = 0, here with unsymmetric matrices.
    s = sp.Matrix([u, v])
    mass, damping, stiffness = (sp.Matrix(2, 2, sp.symbols(f"{name}0:4")) for name in "TCA")
    system = fw.System(
        list(mass * s.diff(t, 2) - damping * s.diff(t) - stiffness * s.diff(x, 2) - s.diff(z, 2))
    )
    dual = sp.Matrix(list(system.adjoint_fields.values()))
    order = [list(system.fields.values()).index(field) for field in s]
    wanted = (
        mass.T * dual.diff(t, 2)
        + damping.T * dual.diff(t)
        - stiffness.T * dual.diff(x, 2)
        - dual.diff(z, 2)
    )
    assert_equations(system, [wanted[order.index(k)] for k in range(2)])
    assert is_zero(system.gradients()["C1"] + dual[0] * v.diff(t))


COEFFICIENTS = st.sampled_from([1, c, 1 / rho, rho * c**2, sp.exp(c), c + 2 * rho])
AXES = st.sampled_from([x, z])


@settings(max_examples=10)
@given(COEFFICIENTS, COEFFICIENTS, COEFFICIENTS, AXES, AXES)
def test_adjoint_and_gradients_are_the_variations_of_the_lagrangian(mass, outer, inner, a, b):
    residual = (
        mass * u.diff(t, 2)
        + inner * u.diff(t)
        - outer * D(inner * u.diff(a), b)
        - c * u.diff(x, 2)
        - u.diff(z, 2)
    )
    system = fw.System(residual)
    lagrangian = (system.adjoint_fields["u"] * residual).doit()
    names = list(system.parameters)
    conditions = euler_equations(lagrangian, [u], [t, x, z])
    assert_equations(system, [conditions[0].lhs])
    for name in names:
        (condition,) = euler_equations(lagrangian, [system.parameters[name]], [x, z])
        assert sp.simplify((system.gradients()[name] - condition.lhs).doit()) == 0


@settings(max_examples=8)
@given(st.sampled_from([1, rho, c**2 / rho]), st.sampled_from([c, 1 / rho, rho * c**2, 1 + c]))
def test_the_product_rule_is_undone(outer, inner):
    written = fw.System(sp.Eq(u.diff(t, 2), outer * divergence(inner, u)))
    expanded = fw.System(sp.Eq(u.diff(t, 2), sp.expand(outer * divergence(inner, u).doit())))

    def nesting(system):
        return {
            (term.axes, sp.factor(term.coefficients[1] ** 2))
            for term in system.analysis.rates.terms["u_t"]
        }

    assert nesting(expanded) == nesting(written)


def test_staggering_and_update_order():
    elastic = eq.elastic()
    assert elastic.staggering == {
        "vx": (0.5, 0),
        "vz": (0, 0.5),
        "txx": (0, 0),
        "tzz": (0, 0),
        "txz": (0.5, 0.5),
    }
    assert elastic.update_order == [["vx", "vz"], ["txx", "tzz", "txz"]]
    assert eq.elastic_tti().staggering == elastic.staggering
    assert systems.compliance().staggering == elastic.staggering
    assert systems.displacement().staggering == {"ux": (0.5, 0), "uz": (0, 0.5)}


def test_walls_are_inferred_for_a_users_system():
    assert systems.pressure_velocity().conditions == {"free": {"p"}, "rigid": {"vx", "vz"}}
    assert fw.System(eq.sh().equations).conditions == eq.sh().conditions
    assert fw.System(eq.elastic(3).equations).conditions == eq.elastic(3).conditions
    a, b = functions("a b", t, x)
    with pytest.raises(fw.errors.OptionError, match=r"Wall\("):
        fw.Solver(fw.System([a.diff(t) - b.diff(x), b.diff(t) - a.diff(x)]), boundaries="free")


def test_any_names_and_the_users_own_symbols():
    time, across = sp.symbols("t x", real=True)
    (psi, keyword), (lam, square) = functions("ψ for", time, across), functions("lambda c²", across)
    system = fw.System(
        [
            sp.Eq(psi.diff(time), lam * keyword.diff(across)),
            sp.Eq(keyword.diff(time), square / lam * psi.diff(across)),
        ]
    )
    assert system.adjoint()[0].has(time)
    model, wavelet = (
        fw.Model({"lambda": 3.0, "c²": 4e6}, 5.0, shape=(80,)),
        fw.ricker(15, 1e-3, 300),
    )
    survey = fw.Survey(
        [fw.Shot(fw.Source("ψ", 50.0, wavelet), fw.Receivers("ψ", [250.0]))], 1e-3, 300
    )
    trace = fw.Solver(system).simulate(model, survey)[0]["ψ"][0]
    np.testing.assert_allclose(trace * 4000, fw.ricker(15, 1e-3, 300, delay=0.2), atol=0.01)


def test_typesetting():
    system = eq.electromagnetic()
    assert r"{Ey}^{\dagger}" in system.adjoint()._repr_latex_()
    assert r"\frac{\partial \chi}{\partial \sigma}" in system.gradients()._repr_latex_()
    assert "(t" not in system._repr_latex_()


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        ([sp.Eq(u.diff(t, 2), u * u.diff(x, 2))], r"u\(t, x, z\)\*Derivative.* is nonlinear"),
        ([sp.Eq(u.diff(t, 2), u.diff(x, 2) - sp.sin(u))], r"sin\(u.* is nonlinear"),
        (
            [sp.Eq(u.diff(t), c * u.diff(x, 2))],
            r"c\(x, z\)\*Derivative\(u.*\(x, 2\)\) is diffusive",
        ),
        ([sp.Eq(u.diff(t, 2), u.diff(x, 2) + u.diff(x, 2, t))], "diffusive"),
        ([sp.Eq(u.diff(t, 2), -u.diff(x, 4))], "dispersive"),
        ([sp.Eq(u.diff(t, 2), t * u.diff(x, 2))], "depends on time"),
        ([sp.Eq(u.diff(t, 2), u.diff(x, 2) + c)], r"c\(x, z\) contains no field"),
        ([sp.Eq(u.diff(t, 3), u.diff(x, 2))], "order 3 in time"),
        ([sp.Eq(u.diff(t, x), u.diff(z))], "space derivative on the highest"),
        ([sp.Eq(u.diff(t, 2), v.diff(x)), sp.Eq(v, c * u.diff(x))], r"time derivative of v\(t"),
        ([u.diff(t) + v.diff(t) - v.diff(x), u.diff(t) + v.diff(t) - u.diff(x)], "singular"),
        ([sp.Eq(u.diff(t), v.diff(t) + v.diff(x))], "1 equations for the 2 fields"),
        ([sp.Eq(u.diff(t, 2), -u)], "no space derivative"),
        ([u.diff(t, 2) == u.diff(x, 2)], "only compares"),
        ([sp.Eq(u.diff(t), sp.Function("w")(t, x).diff(x))], "wrong arguments"),
        ([], "at least one"),
    ],
)
def test_refusals_name_the_term(equations, words):
    with pytest.raises(EquationError, match=words):
        fw.System(equations)


@given(st.floats(8, 500))
def test_the_fitted_q_is_constant_over_its_band(q):
    fit, omega = Relaxation((3, 60), 3, 20), 2 * np.pi * np.geomspace(3, 60, 30)

    def modulus(w):
        return 1 - sum(float(y) / (1 + 1j * w * time) for y, time in zip(fit.weights(q), fit.times))

    np.testing.assert_allclose(modulus(omega).real / modulus(omega).imag, q, rtol=0.06)
    assert (float(fit.stiffening(q)) * modulus(40 * np.pi)) ** -0.5 == pytest.approx(
        1 - 0.5j / q, abs=0.04 / q
    )


def test_rock_relations():
    # Brocher (2005) gives 3.55 km/s and 2.72 g/cm³ for typical crust.
    assert fw.relations.brocher_vs(6000.0) == pytest.approx(3550, abs=5)
    assert fw.relations.brocher_density([6000.0])[0] == pytest.approx(2717, abs=5)
    assert fw.relations.gardner_density(3048.0) == pytest.approx(2300, abs=5)
    assert fw.relations.brocher_vs(9000, outside="clip") == fw.relations.brocher_vs(8000)
    with pytest.raises(ModelError, match=r"1500 to 8000 m/s.*km/s"):
        fw.relations.brocher_vs(np.array([3.0, 4.5]))


def test_a_tie_keeps_its_range():
    vp = eq.elastic().parameters["vp"]

    def slowest(speed, **options):
        ties = {
            "vs": fw.relations.brocher_vs(vp, **options),
            "rho": fw.relations.gardner_density(vp, **options),
        }
        return fw.Solver(eq.elastic().substitute(ties)).wave_speeds(
            fw.Model({"vp": speed}, 1.0, shape=(4, 4))
        )[0]

    assert slowest(4000) == pytest.approx(fw.relations.brocher_vs(4000))
    assert slowest(1400, outside="clip") == pytest.approx(fw.relations.brocher_vs(1500))
    with pytest.raises(ModelError, match="vp must stay between 1500 and"):
        slowest(1400)


def test_rotated_derivatives_leave_each_axis_a_centred_one():
    p, vx, vz = (sp.Function(name)(fw.t, fw.x, fw.z) for name in ("p", "vx", "vz"))
    tilt = sp.Function("tilt")(fw.x, fw.z)

    def across(field):
        return sp.cos(tilt) * field.diff(fw.x) - sp.sin(tilt) * field.diff(fw.z)

    def along(field):
        return sp.sin(tilt) * field.diff(fw.x) + sp.cos(tilt) * field.diff(fw.z)

    rates = {p: across(vx) + along(vz), vx: across(p), vz: along(p)}
    system = fw.System([sp.Eq(field.diff(fw.t), -rate) for field, rate in rates.items()])
    assert system.staggering == {"p": (0, 0), "vx": (0.5, 0), "vz": (0, 0.5)}
