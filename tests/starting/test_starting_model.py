"""Starting models of known sites: on land, at sea, and between boreholes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import sympy as sp
from layered_sites import Site, as_records, shoot
from scipy import constants

import symfwi as fw
from symfwi import equations as eq
from symfwi.errors import ModelError, OptionError, SurveyError

SITE = Site(
    np.array([3.0, 6]),
    np.array([400.0, 800, 1300]),
    np.array([180.0, 300, 500]),
    np.array([1800.0, 1900, 2100]),
    q=25,
)
VISCOELASTIC = {"band": (10, 80), "mechanisms": 2}


def exact_picks(model, sources, receivers, error):
    ends = np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (len(sources), 1))
    picks = fw.io.Picks(np.vstack([sources, receivers]), *ends, np.ones(len(ends[0])))
    return replace(picks, times=fw.traveltimes(model, picks), errors=np.full(len(ends[0]), error))


def pulses(picks, count, peak, name, response=lambda frequencies, offsets, times: 1.0):
    """Records of `count` shots with a Ricker wavelet at each pick, under a frequency response."""
    dt = 1 / (20 * peak)
    nt = int(picks.times.max() / dt) + 200
    frequencies = np.fft.rfftfreq(nt, dt)
    spectra = np.fft.rfft(fw.ricker(peak, dt, nt, delay=1 / peak))
    spectra = spectra * np.exp(-2j * np.pi * np.outer(picks.times, frequencies))
    spectra *= response(frequencies, picks.offsets[:, None], picks.times[:, None])
    gathers = [{name: traces} for traces in np.split(np.fft.irfft(spectra, nt), count)]
    size = len(picks.times) // count
    noisy = fw.add_noise(gathers, 50, per="trace")
    return as_records(noisy, dt, picks.sources[::size], picks.receivers[:size])


@cache
def land():
    return shoot(SITE, [-3, 17.2, 35.2, 53.2, 73], 1.5 * np.arange(48), 28, snr=3000)


@cache
def sea(depth=300.0, receiver_depth=10.0, name="p"):
    """A level floor over rock of 1800 m/s that gains 0.8 m/s in each metre."""
    z = 10.0 * np.arange(200)
    vp = np.where(z < depth, 1490, 1800 + 0.8 * (z - depth))
    true = fw.Model({"vp": np.tile(vp, (501, 1))}, 10.0)
    x = np.arange(50, 5000, 100.0)
    sources = np.c_[x[::12] + 20, np.full(5, 10.0)]
    picks = exact_picks(true, sources, np.c_[x, np.full(len(x), receiver_depth)], 0.005)
    return true, picks, pulses(picks, 5, 8, name, lambda frequencies, offsets, times: offsets**-0.5)


def boreholes(speed, size, peak, name, response):
    """Two holes, `size` apart and three times as deep, with a layer that is 10 % faster."""
    z = np.linspace(0, 3 * size, 61)
    speeds = speed * (1 + 0.1 * np.exp(-(((z - 1.5 * size) / (0.4 * size)) ** 2)))
    true = fw.Model({"vp": np.tile(speeds, (21, 1))}, z[1])
    receivers = np.c_[np.full(31, size), z[::2]]
    picks = exact_picks(true, np.c_[np.zeros(11), z[::6]], receivers, 0.02 / peak)
    return true, picks, pulses(picks, 11, peak, name, response)


def average(start, name, depth):
    """The time average of a speed in the middle of the line."""
    x, z = start.coordinates
    return 1 / np.mean(1 / start[name][len(x) // 2, z < depth])


def test_a_land_site_from_its_records_alone():
    system = eq.viscoelastic(**VISCOELASTIC)
    start = fw.starting_model(land(), system)
    assert list(start) == list(system.parameters) == list(start.origins)
    assert average(start, "vs", 7) == pytest.approx(SITE.average_vs(7), rel=0.1)
    assert start["Qs"] == pytest.approx(SITE.q, rel=0.25)
    assert (start["vp"] >= 1.5 * start["vs"]).all()
    assert "Dispersion of Rayleigh" in start.origins["vs"] and "Assumed" in start.origins["rho"]
    figure = fw.plot.starting_model(start)
    assert (
        figure.axes[0].get_title("left").startswith("Tomography")
        and "Qs = " in figure.get_supxlabel()
    )


def test_a_land_site_with_picks_of_ones_own():
    records = land()
    vp = SITE.vp[np.searchsorted(np.cumsum(SITE.thickness), 0.25 * np.arange(100))]
    true = fw.Model({"vp": np.tile(vp, (330, 1))}, 0.25, (-5, 0))
    picks = exact_picks(true, records.sources, records.receivers[0]["vz"], 5e-4)
    start = fw.starting_model(records, eq.elastic_vti(), picks=picks)
    assert average(start, "vp", 7) == pytest.approx(average(true, "vp", 7), rel=0.1)
    assert average(start, "vs", 7) == pytest.approx(SITE.average_vs(7), rel=0.1)
    assert start["epsilon"] == 0

    frequencies = np.geomspace(15, 60, 12)
    speeds = SITE.phase_velocities(frequencies)
    curves = [
        fw.DispersionCurve(frequencies, k * speeds, 0.01 * speeds, position=x)
        for k, x in ((0.8, 60), (1, 10))
    ]
    vs = fw.starting_model(records, eq.elastic(), picks=picks, curves=curves, like=true)["vs"]
    assert vs[[0, -1], 4] == pytest.approx([180, 0.8 * 180], rel=0.07)


@pytest.mark.slow
def test_a_land_start_is_fine_enough_and_not_skipped():
    """Warnings are errors here."""
    records = land().select([2])
    system = eq.viscoelastic(**VISCOELASTIC)
    start = fw.starting_model(land(), system)
    solver = fw.Solver(system, boundaries={"top": "free"})
    survey = records.survey("vz", fw.ricker(28, records.dt, records.nt))
    options = {"misfit": "correlation", "wavelets": "estimate", "bands": [(10, 30)]}
    result = fw.invert(solver, start, survey, records, iterations=0, progress=False, **options)
    assert result.history[0].misfit < 0.2 * 48


def test_a_sea_and_its_depth_are_found():
    true, picks, records = sea()
    start = fw.starting_model(records, eq.elastic(), picks=picks, like=true)
    water = ~start.below_water
    assert water.sum(axis=1) * 10.0 == pytest.approx(300, abs=40)
    assert start["vp"][water] == pytest.approx(1490, abs=3)
    assert not start["vs"][water].any() and (start["vs"][~water] > 300).all()
    assert start["vp"][100:400, 40:110] == pytest.approx(true["vp"][100:400, 40:110], rel=0.06)
    assert start.profiles == [] and "of water" in start.describe()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
@pytest.mark.parametrize("top", ["free", "absorbing"])
def test_a_sloping_floor_is_sounded_with_a_wavelet_that_swells(top):
    x, z = 20.0 * np.arange(300), 20.0 * np.arange(70)
    floor = 250 + 0.04 * x[:, None]
    rock = z > floor
    vp = np.where(rock, 1900 + 0.8 * (z - floor), 1500)
    true = fw.Model({"vp": vp, "rho": np.where(rock, 1900, 1000)}, 20.0)
    dt, nt = 0.004, 1000
    low_cut = np.clip(np.fft.rfftfreq(nt, dt) - 3, 0, 1)
    wavelet = np.fft.irfft(np.fft.rfft(fw.ricker(6, dt, nt, delay=0.6)) * low_cut) * (
        np.arange(nt) < 400
    )
    sources = np.c_[np.linspace(400, 5600, 5), np.full(5, 20.0)]
    cable = fw.Receivers("p", np.c_[x[2::2], np.full(149, 20.0)])
    survey = fw.Survey([fw.Shot(fw.Source("p", at, wavelet), cable) for at in sources], dt, nt)
    system = eq.acoustic_density()
    data = fw.add_noise(fw.Solver(system, boundaries={"top": top}).simulate(true, survey), 30)
    start = fw.starting_model(as_records(data, dt, sources, cable.positions), system, like=true)
    assert "reflection" in start.origins["vp"]
    assert np.abs(start.below_water.sum(axis=1) - rock.sum(axis=1))[30:-30].max() <= 2
    assert start["vp"][0, 0] == pytest.approx(1500, rel=0.01)
    assert start["vp"][80:220, 28:50] == pytest.approx(vp[80:220, 28:50], rel=0.1)


def test_receivers_on_the_sea_floor_give_its_depth():
    true, picks, records = sea(300.0, 290.0, "vz")
    start = fw.starting_model(records, eq.acoustic_density(), picks=picks, like=true)
    assert ((~start.below_water).sum(axis=1) == 30).all()
    assert (start["rho"][:, :30] == 1025).all() and (start["rho"][:, 30:] > 1900).all()


def test_a_stated_floor_and_stated_values_are_kept():
    _, picks, records = sea()
    given = {"rho": 2000, "vs": lambda vp: vp / 3}
    floor = [(5000, 330), (0, 270)]
    start = fw.starting_model(
        records, eq.elastic(), picks=picks, water_depth=floor, values=given, spacing=30
    )
    x, z = start.coordinates
    assert np.array_equal(start.below_water, z > np.interp(x, (0, 5000), (270, 330))[:, None])
    assert start["rho"] == 2000 and start.origins["vs"] == "Given."
    assert start["vs"] == pytest.approx(start["vp"] / 3)
    assert fw.starting_model(
        records, eq.acoustic(), picks=picks, water_depth=0, spacing=50
    ).below_water.all()


@pytest.mark.parametrize("spreading", [0.5, 1])
def test_radar_between_boreholes(spreading):
    speed, sigma = 1e8, 0.005
    alpha = sigma * constants.mu_0 * speed / 2

    def response(frequencies, offsets, times):
        return np.exp(-alpha * offsets) / offsets**spreading

    true, picks, records = boreholes(speed, 4.0, 1e8, "Ey", response)
    start = fw.starting_model(records, eq.electromagnetic(), picks=picks, like=true)
    assert start["epsilon"] == pytest.approx(1 / (constants.mu_0 * true["vp"] ** 2), rel=0.12)
    assert start["sigma"] == pytest.approx(sigma, rel=0.15)
    with pytest.raises(SurveyError, match="no seismic wave"):
        fw.starting_model(records, eq.acoustic(), picks=picks)


@pytest.mark.parametrize("q", [30, 80, np.inf])
def test_q_of_body_waves(q):
    def response(frequencies, offsets, times):
        return np.exp(-np.pi * frequencies * times / q) / offsets

    _, picks, records = boreholes(1500, 30.0, 200, "p", response)
    start = fw.starting_model(records, eq.viscoacoustic(band=(50, 500)), picks=picks, spacing=2)
    assert start["Q"] == pytest.approx(min(q, 500), rel=0.2)
    assert start.below_water.all()


def test_what_the_records_cannot_settle_is_asked_for():
    _, picks, records = sea()
    p, c = sp.Function("p")(fw.t, fw.x, fw.z), sp.Function("c")(fw.x, fw.z)
    own = fw.System(sp.Eq(p.diff(fw.t, 2) / c**2, p.diff(fw.x, 2) + p.diff(fw.z, 2)))
    with pytest.raises(ModelError, match="do not settle c"):
        fw.starting_model(records, own)
    start = fw.starting_model(records, own, picks=picks, values={"c": lambda speed: speed})
    assert start["c"].min() == pytest.approx(1490, abs=3)
    with pytest.raises(SurveyError, match="direct wave in the water"):
        fw.starting_model(records, eq.acoustic(), picks=picks.select(picks.offsets < 900))
    with pytest.raises(SurveyError, match="do not lie where"):
        fw.starting_model(
            records.moved(sources=lambda at: at - 9e3, receivers=lambda at: at - 9e3),
            eq.acoustic(),
            picks=picks,
            water_depth=0,
        )
    with pytest.raises(SurveyError, match="in 3D and the records"):
        fw.starting_model(records, eq.acoustic(3))
    with pytest.raises(OptionError, match="Did you mean 'vp'"):
        fw.starting_model(records, eq.acoustic(), values={"vpp": 1})
    with pytest.raises(OptionError, match="water_depth="):
        fw.starting_model(records, eq.acoustic(), picks=picks, water_depth=-5)
    with pytest.raises(ModelError, match="larger spacing"):
        fw.starting_model(records, eq.acoustic(), picks=picks, spacing=0.01)
