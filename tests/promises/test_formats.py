"""A sample of each format version opens whole."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import misfit

import symfwi as fw

from .shared import STORED, command


def test_model_version_1():
    model = fw.read_model(STORED / "model-version-1.h5")
    assert list(model) == ["vp", "rho", "λ/μ"]
    assert_array_equal(model["vp"], 1500 + np.arange(12.0).reshape(4, 3) / 3, strict=True)
    assert_array_equal(model["rho"], np.array(1800.0), strict=True)
    assert_array_equal(model["λ/μ"], np.full((4, 3), 0.25), strict=True)
    assert (model.shape, model.spacing, model.origin) == ((4, 3), (10, 2.5), (100, -5))
    assert_array_equal(model.elevation, [5, 4.5, 3, 4])


def test_traces_version_1():
    records = fw.read_records(STORED / "traces-version-1.h5")
    samples = np.arange(30.0).reshape(2, 3, 5) / 7 * 1e-9
    assert (len(records), records.dt, records.nt) == (2, 6.25e-5, 5)
    assert list(records.components) == ["vz", "p"]
    for shot, x in enumerate([100, 112.5]):
        assert_array_equal(records.sources[shot], [x, 1.5])
        assert_array_equal(records.receivers[shot]["vz"], [(x + 10, 0.25), (x + 20, 0.5)])
        assert_array_equal(records.receivers[shot]["p"], [(x + 15, 7)])
        assert_array_equal(records[shot]["vz"], samples[shot, :2], strict=True)
        assert_array_equal(records[shot]["p"], samples[shot, 2:], strict=True)


def test_picks_version_1():
    picks = fw.io.read_picks(STORED / "picks-version-1.csv")
    assert_array_equal(picks.sources, [(0, -1.5), (0, -1.5), (20, 0.25)])
    assert_array_equal(picks.receivers, [(10, -1), (20, 0.25), (10, -1)])
    assert_array_equal(picks.times, [0.0125, 0.021, 0.0131])
    assert_array_equal(picks.errors, [5e-4, 1e-3, 5e-4])


def test_dispersion_version_1_and_no_later_one(tmp_path):
    curve = fw.DispersionCurve.read(STORED / "dispersion-version-1.csv")
    assert (curve.wave, curve.position) == ("love", 12.5)
    assert_array_equal(curve.frequencies, [10, 20, 40])
    assert_array_equal(curve.velocities, [310, 250.5, 190])
    assert_array_equal(curve.errors, [6, 2.5, 1.25])

    text = (STORED / "dispersion-version-1.csv").read_text()
    (later := tmp_path / "curve.csv").write_text(text.replace("dispersion 1", "dispersion 2"))
    with pytest.raises(fw.errors.FileError, match="newer symfwi"):
        fw.DispersionCurve.read(later)


@pytest.mark.parametrize(
    ("version", "kind", "misfits", "speeds"),
    [
        (1, "Model", [1211.255049, 834.447051], [1985.362008, 2452.287097, 2134.342433]),
        (2, "MeshModel", [1223.346707, 877.651576], [1935.685321, 2515.051087, 1917.498404]),
    ],
)
def test_state_of_each_version(version, kind, misfits, speeds, tmp_path):
    shutil.copy(STORED / f"state-version-{version}.npz", tmp_path / "state.npz")
    result = fw.load_result(tmp_path)
    assert type(result.model) is getattr(fw, kind)
    assert result.model["vp"][[0, 12, 23]] == pytest.approx(speeds, rel=1e-9)
    assert_array_equal(result.model.coordinates[0], 4 * np.arange(24) + 2 * (version == 2))
    assert [row.misfit for row in result.history] == pytest.approx(misfits, rel=1e-9)
    work = [(row.stage, row.iteration, row.evaluations, row.shots) for row in result.history]
    assert work == [(0, 0, 1, 1), (0, 1, 3, 3)]
    assert_array_equal(result.wavelets[0][0][:6], [1, 6, 13, 8, -14, -28])
    assert (result.stages, result.held_out) == ([], [])


def test_job_version_1_gives_the_traces_that_it_gave(tmp_path):
    # Those traces have leapfrog's error in time, which is now taken out unless a job keeps it.
    text = (STORED / "job-version-1/resolved.toml").read_text()
    job = tmp_path / "job.toml"
    job.write_text(text.replace("[solver]", '[solver]\nspace = {name = "staggered", warp = false}'))
    status, printed = command("simulate", job)
    assert status == 0, printed
    found = fw.read_traces(tmp_path / "results/simulate/traces.h5")
    stored = fw.read_traces(STORED / "job-version-1/traces.h5")
    assert misfit(found.samples, stored.samples) < 1e-9
    assert_array_equal(found.sources, stored.sources)
    assert_array_equal(found.receivers, stored.receivers)

    job.write_text(text)
    status, printed = command("check", job)
    assert status == 0, printed
    for words in ("2000 to 2064 m/s", "10 to 50 Hz: 2 iterations for vp", "band=(None, 120.0)"):
        assert words in printed


def test_the_first_starter_job(tmp_path):
    job = shutil.copy(STORED / "job-version-1/starter.toml", tmp_path)
    np.save(tmp_path / "true_vp.npy", np.full((121, 51), 2000.0))
    status, printed = command("check", job)
    assert status == 0, printed
    for words in ("(121, 51) cells", "1800 to 2700 m/s", "8 shots, 450 samples of 0.002 s"):
        assert words in printed


def test_a_model_in_netcdf_of_version_1():
    values = {"vp": [[1500, 1600, 1700], [1800, 1900, 2000]], "rho": 2000}
    expected = fw.Model(values, (2.5, 0.5), (10, -1), elevation=[1, 0.5])
    assert fw.read_model(STORED / "model-version-1.nc") == expected
