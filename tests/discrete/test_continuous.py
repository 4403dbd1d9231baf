"""The adjoint equations and gradient formulas that symfwi prints, solved and integrated."""

from functools import partial

import numpy as np
import pytest
import systems
from cases import BAND, ROCK, worst

import symfwi as fw
from symfwi import equations as eq

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
SLOW = pytest.mark.slow


def gaps(system, cells, **options):
    """How far the two gradients differ, for the parameters and for the wavelet."""
    h = 600 / cells
    fields = list(system.fields)
    axes = np.meshgrid(*[np.linspace(0, 600, cells + 1)] * system.ndim, indexing="ij")
    bump = np.exp(-sum((axis - 280) ** 2 for axis in axes) / 150**2)
    values = {
        name: ROCK[name] * (1 + (0.1 + 0.05 * k) * bump) if symbol.args else ROCK[name]
        for k, (name, symbol) in enumerate(system.parameters.items())
    }
    model = fw.Model(values, h)
    dt = h / 1e4
    nt = 10 * cells
    source = fw.Source(fields[0], [90.0] * system.ndim, np.gradient(fw.ricker(9, dt, nt)))
    receivers = fw.Receivers(fields[0], [[510.0, 90.0][: system.ndim]])
    survey = fw.Survey(fw.Shot(source, receivers), dt, nt)
    space = options.get("space")
    if isinstance(space, fw.DG):
        options["space"] = fw.DG(space.degree, space.basis, size=2 * h)
    solver = fw.Solver(system, dtype="float64", storage="full", **options)

    def tapered(simulated, observed, dt):
        weights = np.sin(np.linspace(0, np.pi, nt)) ** 2
        return 0.0, {name: dt * weights * traces for name, traces in simulated.items()}

    found = []
    # Absorbing edges act for what lies beyond them, and points are singular in 2D.
    keep = (axes[0] > 150) & (axes[0] < 450) & (axes[-1] < 500)
    if system.ndim > 1 and "boundaries" not in options:
        keep &= axes[-1] > 100
    for adjoint in ("continuous", "discrete"):
        silence = [{fields[0]: np.zeros((1, nt))}]
        chosen = solver.replace(adjoint=adjoint)
        gradient = chosen.gradient(model, survey, silence, misfit=tapered, wavelets=True)[1]
        arrays = {name: array[keep] for name, array in gradient.items() if array.ndim}
        found.append((arrays, {"wavelet": np.array(gradient.wavelets)}))
    return [worst(*pair) for pair in zip(*found)]


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (systems.bedded_string, {"boundaries": {"left": "free"}}),
        (systems.sound_in_wind, {"time": "rk4"}),
        (partial(eq.viscoacoustic, 1, **BAND), {"boundaries": {"left": "rigid"}}),
        (partial(eq.acoustic_density, 1), {"space": fw.SBP(4), "boundaries": {"left": "rigid"}}),
        (
            partial(eq.elastic, 1),
            {"space": fw.DG(1), "time": "ab3", "boundaries": {"left": "free"}},
        ),
        pytest.param(eq.elastic, {}, marks=[SLOW, pytest.mark.long]),
        pytest.param(eq.elastic, {"boundaries": {"top": "free"}}, marks=SLOW),
        pytest.param(
            systems.pressure_velocity,
            {"space": fw.SBP(2), "time": "ab3", "boundaries": {"top": "free"}},
            marks=SLOW,
        ),
        pytest.param(
            eq.elastic,
            {"space": fw.DG(1), "time": "rk2", "boundaries": {"top": "free"}},
            marks=[SLOW, pytest.mark.long],
        ),
    ],
    ids=["string", "wind", "viscoacoustic", "sbp", "dg", "elastic", "surface", "sbp 2D", "dg 2D"],
)
def test_the_two_gradients_converge_on_each_other(build, options):
    system = build()
    coarse, fine = (gaps(system, cells, **options) for cells in (40, 80))
    assert max(fine) < 0.02
    # At second order, unless they agree from the start.
    assert all(after < max(before / 3, 1e-4) for before, after in zip(coarse, fine))


def test_it_is_the_printed_formula_that_is_integrated(monkeypatch):
    system = systems.bedded_string()
    printed = system.gradients()
    monkeypatch.setattr(system, "gradients", lambda: printed | {"vp": 1.5 * printed["vp"]})
    assert gaps(system, 80, boundaries={"left": "free"})[0] == pytest.approx(0.5, abs=0.02)
