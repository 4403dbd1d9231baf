"""Dispersion curves and profiles, against layered sites whose modes disba gives."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from layered_sites import Site, as_records, random_site, shoot
from support import data_file

import symfwi as fw
from symfwi.errors import FileError, ModelError, ModeWarning, OptionError, SurveyError

SITE = Site(
    np.array([4.0, 8]),
    np.array([400.0, 700, 1200]),
    np.array([180.0, 300, 500]),
    np.array([1800.0, 1900, 2100]),
    q=np.inf,
)
X = 1.5 * np.arange(48)
DT, NT = 0.002, 500


def modes(sizes, site=SITE, x=X, wave="rayleigh", air=0.0):
    """The traces of some plane modes from x = -6, each with a size or a function of frequency."""
    frequencies = np.fft.rfftfreq(NT, DT)[1:100]
    spectra = np.zeros((len(x), NT // 2 + 1), complex)
    waves = [(site.phase_velocities(frequencies, k, wave), size) for k, size in enumerate(sizes)]
    for speeds, size in [*waves, (np.full(99, 340.0), air * (frequencies > 30))]:
        size = (size(frequencies) if callable(size) else size) * (speeds > 0)
        cycles = np.outer(x + 6, frequencies / np.where(speeds > 0, speeds, 1))
        spectra[:, 1:100] += size * np.exp(-2j * np.pi * cycles)
    return np.fft.irfft(spectra * np.fft.rfft(fw.ricker(25, DT, NT)), NT)


def line(traces, x=X, name="vz"):
    return as_records(fw.add_noise([{name: traces}], 10), DT, [(-6, 0)], x)


def worst_error(curve, site=SITE):
    exact = site.phase_velocities(curve.frequencies, wave=curve.wave)
    return np.abs(curve.velocities / exact - 1).max()


@cache
def plain_curve():
    return fw.dispersion(line(modes([1])))


@pytest.mark.parametrize("seed", range(6))
def test_a_three_layer_site_with_noise(seed):
    site, survey = random_site(seed)
    curve = fw.dispersion(shoot(site, **survey))
    assert worst_error(curve, site) < 0.02
    assert curve.frequencies[-1] > 2 * curve.frequencies[0]
    misses = (curve.velocities - site.phase_velocities(curve.frequencies)) / curve.errors
    assert 0.1 < np.sqrt(np.mean(misses**2)) < 2
    profile = fw.invert_dispersion(curve)
    assert profile.depth == curve.wavelengths.max() / 2
    assert profile.average() == pytest.approx(site.average_vs(profile.depth), rel=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
def test_records_of_the_solver():
    layer = np.searchsorted([4, 12], 0.4 * np.arange(80))
    values = {name: np.tile(getattr(SITE, name)[layer], (220, 1)) for name in ("vp", "vs", "rho")}
    model = fw.Model(values, 0.4, (-10, 0))
    shot = fw.Shot(
        fw.Source("vz", (-6, 0), fw.ricker(20, DT, 350)), fw.Receivers("vz", model.drape(X))
    )
    solver = fw.Solver(fw.equations.elastic(), boundaries={"top": "free"})
    (gather,) = solver.simulate(model, fw.Survey(shot, DT, 350))
    # An interface lies halfway between two rows.
    site = Site(np.array([4.2, 8.0]), SITE.vp, SITE.vs, SITE.rho, np.inf)
    assert worst_error(fw.dispersion(line(gather["vz"])), site) < 0.02


@settings(max_examples=6)
@given(
    scale=st.sampled_from([1e-3, 1, 200]),
    size=st.sampled_from([1e-20, 1e12]),
    late=st.integers(0, 60),
)
def test_units_order_gains_and_time_zero_do_not_matter(scale, size, late):
    random = np.random.default_rng(late)
    order = random.permutation(len(X))
    traces = np.roll(line(modes([1]))[0]["vz"], late, axis=1)[order]
    traces *= size * random.uniform(0.1, 10, (len(X), 1))
    traces[5], traces[9, 3] = 0, np.nan
    curve = fw.dispersion(
        as_records([{"vz": traces}], DT * scale, [(6 * scale, 0)], -scale * X[order])
    )
    exact = SITE.phase_velocities(curve.frequencies * scale)
    assert curve.velocities == pytest.approx(exact, rel=0.02)


def test_the_image_peaks_on_the_curve():
    curve = plain_curve()
    rows = np.searchsorted(curve.image_frequencies, curve.frequencies)
    peaks = curve.image_velocities[curve.image[rows].argmax(axis=1)]
    step = np.diff(np.log(curve.image_velocities))[0] * peaks
    assert (np.abs(peaks - curve.velocities) < 2 * curve.errors + step).all()


def test_the_fundamental_mode_is_found_beneath_a_stronger_one():
    curve = fw.dispersion(line(modes([lambda f: 1.0 * (f < 28), lambda f: 2.0 * (f > 22)])))
    assert worst_error(curve) < 0.02


def test_a_faint_fundamental_mode_raises_a_doubt():
    with pytest.warns(ModeWarning, match="fainter wave is slower"):
        curve = fw.dispersion(line(modes([0.3, 1])))
    assert curve.doubts and worst_error(curve) > 0.1
    assert worst_error(fw.dispersion(line(modes([0.3, 1])), velocities=(100, 230))) < 0.02


def test_the_sound_of_the_hammer_is_no_mode():
    rock = Site(SITE.thickness * 2, 3 * SITE.vp, 3 * SITE.vs, SITE.rho, np.inf)
    assert worst_error(fw.dispersion(line(modes([1], rock, 2 * X, air=1), 2 * X)), rock) < 0.02


def test_love_waves():
    curve = fw.dispersion(line(modes([1], wave="love"), name="vy"))
    assert curve.wave == "love" and worst_error(curve) < 0.02
    profile = fw.invert_dispersion(curve)
    assert profile.average() == pytest.approx(SITE.average_vs(profile.depth), rel=0.1)


def test_windows_follow_a_change_along_the_line():
    stiff = Site(SITE.thickness, 1.3 * SITE.vp, 1.3 * SITE.vs, SITE.rho, np.inf)
    traces = np.vstack([modes([1]), modes([1], stiff, X + 72)])
    curves = fw.dispersion(line(traces, np.r_[X, X + 72]), window=70)
    assert [curve.position for curve in curves] == pytest.approx([35, 71, 108], abs=1)
    assert worst_error(curves[0]) < 0.02 and worst_error(curves[-1], stiff) < 0.02
    assert len(fw.plot.dispersion(curves).axes) == 3


def test_a_known_vp_mends_the_profile_below_a_water_table():
    wet = Site(SITE.thickness, np.array([1500.0, 1600, 1800]), SITE.vs, SITE.rho, np.inf)
    frequencies = np.geomspace(8, 60, 30)
    speeds = wet.phase_velocities(frequencies)
    curve = fw.DispersionCurve(frequencies, speeds, 0.005 * speeds)
    guessed = fw.invert_dispersion(curve)
    known = fw.invert_dispersion(curve, vp=fw.Model({"vp": [1500, 1800]}, 15.0))
    exact = wet.average_vs(known.depth)
    assert abs(known.average() - exact) < 0.03 * exact < abs(guessed.average() - exact)
    assert fw.plot.profile(known).axes[1].lines[0].get_xdata() == pytest.approx(known.model["vs"])


def test_a_curve_that_jumps_between_modes_fits_no_profile():
    frequencies = np.geomspace(12, 60, 20)
    fundamental, higher = (SITE.phase_velocities(frequencies, mode) for mode in (0, 1))
    speeds = np.where(frequencies < 30, fundamental, higher)
    with pytest.warns(ModeWarning, match="off the curve"):
        fw.invert_dispersion(fw.DispersionCurve(frequencies, speeds, 0.01 * speeds))


def test_a_curve_is_written_and_read(tmp_path):
    curve = fw.DispersionCurve([30, 10, 20], [150, 300, 200], [1, 3, 2], "love", -2.5)
    curve.write(tmp_path / "curve.csv")
    again = fw.DispersionCurve.read(tmp_path / "curve.csv")
    assert (again.wave, list(again.velocities), list(again.errors)) == (
        "love",
        [300, 200, 150],
        [3, 2, 1],
    )
    assert again.position == -2.5
    (tmp_path / "own.txt").write_text("10 300\n20 200\n30 150\n")
    assert fw.DispersionCurve.read(tmp_path / "own.txt").errors == pytest.approx([6, 4, 3])
    (tmp_path / "other.csv").write_text("period,speed\n1,2\n2,3\n3,4\n")
    with pytest.raises(FileError, match="needs frequency"):
        fw.DispersionCurve.read(tmp_path / "other.csv")


def test_what_shows_no_surface_wave_is_refused():
    for seed in range(5):
        with pytest.raises(SurveyError, match="No surface wave"):
            fw.dispersion(line(np.random.default_rng(seed).normal(size=(48, NT))))
    with pytest.raises(SurveyError, match="6 or more live receivers"):
        fw.dispersion(line(modes([1])[:5], X[:5]))
    with pytest.raises(SurveyError, match="along the ground"):
        fw.dispersion(line(modes([1]), np.c_[0 * X, X]))
    with pytest.raises(SurveyError, match="longer window"):
        fw.dispersion(line(modes([1])), window=5)
    with pytest.raises(OptionError, match="frequencies="):
        fw.dispersion(line(modes([1])), frequencies=(50, 5))
    with pytest.raises(ModelError, match="1D model"):
        fw.invert_dispersion(plain_curve(), vp=1500)


@pytest.mark.filterwarnings("ignore::symfwi.errors.FileWarning")
def test_the_public_lines():
    """The velocities are model-labelled, from the ridges of phase-only images."""
    folder = data_file("field_hammer_pyrefra")
    stations = {"sources": folder / "shots.geo", "receivers": folder / "receivers.geo"}
    hammer = fw.read_records(folder / "*.seg2", component="vz", **stations)
    refrapy = fw.read_records(data_file("field_refraction_refrapy") / "*.dat", component="vz")
    for records, expected in ((hammer, {32: 340, 45: 215}), (refrapy, {10: 230, 24: 195})):
        curve = fw.dispersion(records)
        found = np.interp(list(expected), curve.frequencies, curve.velocities)
        assert found == pytest.approx(list(expected.values()), rel=0.07)
        assert fw.invert_dispersion(curve).misfit < 0.05
