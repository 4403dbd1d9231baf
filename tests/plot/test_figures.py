"""The figures, and the snapshots that they show."""

import numpy as np
import pytest
import sympy as sp
from support import misfit

import symfwi as fw


@pytest.fixture(scope="module")
def shot():
    model = fw.Model({"vp": np.full((60, 40), 2000.0), "rho": 1500}, 8.0)
    source, line = (
        fw.Source("p", (100, 120), fw.ricker(14, 1e-3, 420)),
        [(400, z) for z in range(0, 313, 24)],
    )
    survey = fw.Survey([fw.Shot(source, fw.Receivers(["p", "vx"], line))], 1e-3, 420)
    return fw.Solver(fw.equations.acoustic_first_order()), model, survey


def test_snapshots_are_what_receivers_record(shot):
    solver, model, survey = shot
    (traces,), frames = (
        solver.simulate(model, survey),
        solver.snapshots(model, survey, [0.271, 0.25]),
    )
    for name in traces:
        assert misfit(frames[name][:, 50, ::3], traces[name][:, [271, 250]].T) < 1e-3


@pytest.mark.parametrize("build", [fw.equations.acoustic_first_order, fw.equations.acoustic])
def test_snapshots_in_the_printed_formula_give_the_gradient(shot, build):
    solver, (_, model, survey) = fw.Solver(build()), shot
    survey = fw.Survey(
        fw.Shot(survey[0].sources, fw.Receivers("p", survey[0].positions["p"])),
        survey.dt,
        survey.nt,
    )
    observed = solver.simulate(model.replace(vp=2050), survey)
    forward = solver.snapshots(model, survey, survey.times)["p"].astype(float)
    adjoint = solver.adjoint_snapshots(model, survey, observed, survey.times)["p"]
    system, rate = solver.system, np.gradient(forward, survey.dt, axis=0)
    values = {
        system.fields["p"].diff(fw.t, 2): np.gradient(rate, survey.dt, axis=0),
        system.fields["p"].diff(fw.t): rate,
        system.adjoint_fields["p"]: adjoint,
        **{symbol: model[name] for name, symbol in system.parameters.items()},
    }
    integrand = sp.lambdify(list(values), system.gradients()["vp"])(*values.values())
    exact = solver.gradient(model, survey, observed)[1]["vp"]
    assert (
        misfit((integrand.sum(axis=0) * survey.dt * 8**2)[18:46, 2:-2], exact[18:46, 2:-2]) < 0.02
    )


def test_figures_have_true_axes_and_units(shot, tmp_path):
    solver, model, survey = shot
    (traces,), times = solver.simulate(model, survey), [0.15, 0.2, 0.25]
    frames = solver.snapshots(model, survey, times)
    gradient = solver.gradient(model, survey, [{n: 0 * a for n, a in traces.items()}])[1]
    for figure, unit in (
        (fw.plot.model(model, "vp", survey=survey), "vp (m/s)"),
        (fw.plot.snapshots(model, frames, times), "p (Pa)"),
        (fw.plot.gradient(model, gradient, "vp"), "∂misfit/∂vp (per m/s)"),
    ):
        (image,) = figure.axes[0].images
        assert image.get_extent() == [-4, 476, 316, -4]
        assert image.colorbar.ax.get_ylabel() == unit
    panel = fw.plot.gather(traces, survey).axes[0]
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("receiver z (m)", "time (s)")
    assert (
        fw.plot.energy(times, solver.energy(model, survey, times)).axes[0].get_xlabel()
        == "time (s)"
    )
    fw.plot.animate(model, frames, times).save(tmp_path / "waves.gif", writer="pillow")
    assert (tmp_path / "waves.gif").read_bytes().startswith(b"GIF")


@pytest.mark.parametrize("shape", [(30,), (10, 8, 6)])
def test_lines_and_volumes_can_be_drawn(shape):
    model = fw.Model({"vp": np.arange(np.prod(shape)).reshape(shape)}, 5.0)
    axes = fw.plot.model(model, y=10.0).axes[0]
    drawn = axes.lines[0].get_ydata() if len(shape) == 1 else axes.images[0].get_array().T
    np.testing.assert_array_equal(drawn, model["vp"] if len(shape) == 1 else model["vp"][:, 2])


@pytest.mark.parametrize("depth", [20, 32, 400])
def test_labels_stay_inside_a_figure(depth):
    model = fw.Model({"vp": np.ones((100, 1)) * np.linspace(1500, 3000, depth)}, 90.0)
    figure = fw.plot.comparison(dict.fromkeys("abcd", model))
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert 0 <= box.x0 < box.x1 <= figure.get_figwidth()


def test_a_young_wave_sets_its_snapshots_scale():
    model = fw.Model({"vp": np.ones((200, 200))}, 5.0)
    frame = np.exp(-np.sum((np.indices(model.shape) - 100.0) ** 2, axis=0) / 4)
    (image,) = fw.plot.snapshots(model, {"p": frame[None]}, [0.1]).axes[0].images
    assert image.get_clim()[1] > 0.5
