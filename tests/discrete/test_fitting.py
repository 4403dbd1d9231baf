"""Weights that are fitted to a band, against the waves that they act on."""

import closed_forms
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import misfit, record

import symfwi as fw
from symfwi.discrete import stencils
from symfwi.discrete.fitting import Reading, fitted_weights


def worst_speed_error(weights, points):
    phase = np.linspace(0.01, 2 * np.pi / points, 300)
    on_grid = sum(2 * w * np.sin((k + 0.5) * phase) for k, w in enumerate(weights["difference 0"]))
    return np.abs(on_grid / phase - 1).max()


def test_at_order_eight_fewer_points_do_the_work_of_five():
    classical = worst_speed_error(stencils.weights(4, (1.0,)), 5)
    assert worst_speed_error(fitted_weights(4, (1.0,), 3.2), 3.2) < classical


@given(radius=st.integers(2, 8), points=st.floats(2.3, 6))
def test_they_beat_the_classical_ones_in_their_band(radius, points):
    fitted = worst_speed_error(fitted_weights(radius, (1.0,), points), points)
    assert fitted < worst_speed_error(stencils.weights(radius, (1.0,)), points) / 2


@given(position=st.floats(-3, 3), derivative=st.integers(0, 2), points=st.floats(3.5, 40))
def test_a_reading_gives_a_wave_and_its_derivatives(position, derivative, points):
    (index,), (weights,) = Reading(6, 3.5).weights(np.array([position]), derivative)
    slope = 2j * np.pi / points
    found = weights @ np.exp(slope * index)
    assert found == pytest.approx(slope**derivative * np.exp(slope * position), rel=2e-3)


@pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
def test_a_scheme_takes_them_only_when_asked():
    dt, nt = 2e-3, 1450
    wavelet = fw.ricker(15, dt, nt)
    model = fw.Model({"vp": 1800.0}, 15.0, shape=(361,))
    shot = fw.Source("p", 300.0, wavelet), fw.Receivers("p", [5100.0])
    exact = closed_forms.pressure(wavelet, dt, 1800, [[4800]])

    def error(space):
        traces = record(fw.equations.acoustic(1), model, *shot, dt, nt, space=space)
        return misfit(traces["p"], exact)

    assert error(fw.Staggered(8)) > 0.08
    assert error(fw.Staggered(8, points=4.2)) < 0.03
    with pytest.raises(fw.errors.OptionError, match="points=2 must be more"):
        fw.Staggered(8, points=2)


@pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
def test_layers_stay_stable_under_a_wide_band():
    dt, nt = 2e-3, 20000
    model = fw.Model({"vp": 2000.0}, 12.0, shape=(100,))
    shot = fw.Source("p", 300.0, fw.ricker(15, dt, nt)), fw.Receivers("p", [500.0])
    options = {"space": fw.Staggered(4, points=3), "boundaries": fw.CPML(8, alpha=1.5)}
    (trace,) = np.abs(record(fw.equations.acoustic(1), model, *shot, dt, nt, **options)["p"])
    assert trace[-2000:].max() < 1e-4 * trace.max()
