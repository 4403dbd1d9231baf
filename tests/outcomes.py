"""What the examples on each page of the manual must give. A check gets the page's variables."""

from pathlib import Path

import numpy as np
import pytest
from problems import sound
from support import misfit

import symfwi as fw


def exchange(page):
    assert page.shallow["vp"].tolist() == page.model["vp"][:, :11].tolist()
    np.testing.assert_array_equal(page.early[1]["p"], page.records[1]["p"][:, :101])
    assert 0.1 < misfit(page.filtered[0]["p"], page.records[0]["p"]) < 0.6
    assert fw.read_model("model.nc") == page.model


def from_deepwave(page):
    # The wavelet's delay of 0.1 s, the path of 0.2 s, and the eighth of a period that 2D adds.
    assert 1e-3 * page.traces.argmax().item() == pytest.approx(0.3 + 1 / 15 / 8, abs=0.003)
    assert page.vp.grad.abs().max() > 0


def api(page):
    before, after = page.study.errors(page.study.start), page.study.errors(page.result.model)
    assert all(after[name] < before[name] for name in page.study.bounds)


def boundaries(page):
    ground = -np.interp([50, 100, 200], 25.0 * np.arange(20), page.elevation)
    assert page.source.position == pytest.approx([50, ground[0] + 20])
    assert page.receivers.positions[:, 1] == pytest.approx(ground[1:])


def equations(page):
    fluid = fw.Model({"K": 2.25e9, "rho": 1000}, 1.0, shape=(4, 4))
    assert fw.Solver(page.by_modulus).wave_speeds(fluid) == pytest.approx((1500, 1500))
    solid = fw.Model({"vp": 3000, "ratio": 2}, 1.0, shape=(4, 4))
    assert fw.Solver(page.one_unknown).wave_speeds(solid) == pytest.approx((1500, 3000))


def field_data(page):
    observed = page.observed
    assert (observed.dt, observed.nt) == (0.001, 501)
    shot = observed.find("1.dat")
    sizes = np.sqrt(np.mean(observed[shot]["vz"] ** 2, axis=1))
    offsets = np.linalg.norm(observed.receivers[shot]["vz"] - observed.sources[shot], axis=1)
    assert sizes[0] == 0
    assert not sizes[offsets < 5].any()
    assert np.median(sizes) == pytest.approx(1, rel=1e-5)


def formats(page):
    solver, true, _, survey = sound()
    assert len(page.survey) == len(survey)
    assert misfit(page.records[0]["p"], solver.simulate(true, survey[:1])[0]["p"]) < 1e-6
    assert (page.model.shape, page.model.spacing) == ((601, 151), (20, 20))
    for name, value in {"vp": 2000, "vs": 1000, "rho": 2000}.items():
        np.testing.assert_allclose(page.model[name], value, rtol=1e-6)


def inversion(page):
    before = page.solver.misfit(page.start, page.survey, page.observed)
    for result in (fw.load_result("run"), page.result):
        assert page.solver.misfit(result.model, page.survey, page.observed) < before
    assert len(page.result.held_out) == 10


def linearisation(page):
    change = page.true["vp"] - page.start["vp"]
    assert misfit(page.model["vp"] - page.start["vp"], change) < 0.1
    background = page.solver.simulate(page.start, page.survey)
    # The bump delays the waves by 3 ms, which is a third of a radian at the peak frequency.
    born = page.J.unpack_data(page.J @ change)
    assert misfit(born[0]["p"], page.observed[0]["p"] - background[0]["p"]) < 0.33
    assert misfit(page.sharper["vp"], change) < misfit(page.image["vp"], change) < 1
    assert (page.vp.detach().numpy() - page.start["vp"]) @ change > 0


def meshes(page):
    assert page.result.history[-1].misfit < page.result.history[0].misfit
    assert len(fw.read_mesh("result.vtu")) == len(page.mesh)


def misfits(page):
    assert all(stage.misfit in map(str.lower, fw.misfits.__all__) for stage in page.stages)


def scaling_out(page):
    alone = fw.Solver(page.solver.system).simulate(page.model, fw.Survey(page.shots, 0.002, 400))
    assert misfit([shot["p"] for shot in page.data], np.array([shot["p"] for shot in alone])) == 0


def schemes(page):
    assert (page.solver.space, page.solver.time) == (fw.Staggered(4), "leapfrog")
    # The lowest note of 400 m of water between two free ends.
    roots = np.linalg.eigvals(page.line.semidiscrete(page.model).matrix.toarray())
    assert roots.imag[roots.imag > 1].min() == pytest.approx(np.pi * 1500 / 400, rel=1e-3)


def starting_models(page):
    assert len(fw.io.read_picks("line.sgt").times) > 0.85 * 216
    assert np.median(np.abs(page.residuals)) < 1e-3


def surface_waves(page):
    assert page.profile.misfit < 0.02 and 200 < page.profile.average() < 280
    assert Path("profile.png").stat().st_size > 0


def starting_model_from_data(page):
    assert set(page.start.origins) == set(page.system.parameters)
    assert page.start.tomogram.rms < 0.004 and len(page.start.profiles) > 1


def from_devito(page):
    for system in (page.solved, page.explicit):
        (found,), (expected,) = system.equations, page.acoustic.equations
        assert (found.lhs - found.rhs - expected.lhs + expected.rhs).expand() == 0
    assert fw.Solver(page.elastic).wave_speeds(page.model)[1] == pytest.approx(3000)
    assert set(page.gradient) == {"lam", "mu", "b", "qp", "qs", "w0"}
    # The observed waves lost nothing, so higher quality factors fit them better.
    assert page.gradient["qp"].sum() < 0


def to_devito(page):
    _, expected = page.solver.gradient(page.model, page.survey, page.observed)
    assert np.linalg.norm(page.gradient - expected["vp"]) < 1e-4 * np.linalg.norm(expected["vp"])
    assert page.peak.data.max() > np.abs(page.traces["p"]).max()


def your_own_equation(page):
    assert "drag: vx*vx_adj + vz*vz_adj" in str(page.system.gradients()).splitlines()
    # The observed waves lost more, so more drag fits them better.
    assert page.gradient["drag"] < 0 and Path("gradient.png").stat().st_size > 0
    assert page.system.staggering == {"p": (0, 0), "vx": (0.5, 0), "vz": (0, 0.5)}
    assert page.system.conditions == {"free": {"p"}, "rigid": {"vx", "vz"}}
    assert page.solver.wave_speeds(page.model)[1] == pytest.approx(np.sqrt(9e9 / 2000))


def initial_fields(page):
    # The traces are linear in the pulse, so doubling it would fit the data.
    assert page.by_pulse @ page.pulse == pytest.approx(-2 * page.value, rel=1e-4)


def uncertainty(page):
    # Between two boreholes, rays smear a feature along themselves.
    assert np.median(page.along_x) > 1.5 * np.median(page.along_z)
    gaps = np.abs(page.true["vp"] - page.result.model["vp"])
    assert np.mean(gaps < page.error_bars) > 0.8
    assert np.median(page.posterior.std["vp"]) < 70


OUTCOMES = {
    "exchange": exchange,
    "from-deepwave": from_deepwave,
    "api": api,
    "boundaries": boundaries,
    "equations": equations,
    "field-data": field_data,
    "formats": formats,
    "from-devito": from_devito,
    "initial-fields": initial_fields,
    "uncertainty": uncertainty,
    "inversion": inversion,
    "linearisation": linearisation,
    "meshes": meshes,
    "misfits": misfits,
    "scaling-out": scaling_out,
    "schemes": schemes,
    "starting-models": starting_models,
    "starting-model-from-data": starting_model_from_data,
    "surface-waves": surface_waves,
    "to-devito": to_devito,
    "your-own-equation": your_own_equation,
}
