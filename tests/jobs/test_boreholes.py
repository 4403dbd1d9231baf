"""`init --data` for radar and seismic waves between holes."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from arrival_lines import between, damped, in_gradient
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants
from support import data_file
from trace_files import build_dt1

import symfwi as fw
from symfwi import io
from symfwi.errors import FileError, OptionError, SurveyError
from symfwi.jobs.planning.boreholes.crossing import ray_grid
from symfwi.jobs.planning.boreholes.section import fit_section
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.opening import open_survey
from symfwi.jobs.planning.recipes.protocol import RECIPES
from symfwi.jobs.planning.request import Request
from symfwi.jobs.setup import Setup

DT, PERIOD, SPEED, APART = 4e-10, 1e-8, 1.1e8, 4.0
TRANSMITTERS, RECEIVERS = np.arange(1, 8, 0.7), np.arange(1, 8.1, 0.35)


def mala(path, times, runs, antennas="BH250 MHz", sizes=1.0):
    """Write wavelets at some times as a MALÅ survey. A run is (traces, first, last, fixed)."""
    waves = np.reshape(sizes, (-1, 1)) * damped((DT * np.arange(400) - times[:, None]) / PERIOD)
    noise = np.random.default_rng(0).normal(size=waves.shape)
    (8000 * waves + 20 * noise + 300).astype("<i2").tofile(path.with_suffix(".rd3"))
    header = f"SAMPLES:400\nFREQUENCY:{1e-6 / DT}\nANTENNAS:{antennas}\n"
    path.with_suffix(".rad").write_text(header)
    ends = np.cumsum([0, *(run[0] for run in runs)])
    rows = [(first, end - 1, *run[1:]) for first, end, run in zip(ends, ends[1:], runs)]
    np.savetxt(path.with_suffix(".tlf"), rows, "%g")


def radar(folder, zero=0.0, late=None, silent=(), **options):
    """A survey in uniform ground, whose runs go down and up in turn. Gives each trace's depths."""
    spreads = [RECEIVERS[:: (-1) ** run] for run in range(len(TRANSMITTERS))]
    depths = np.repeat(TRANSMITTERS, len(RECEIVERS)), np.concatenate(spreads)
    paths = np.hypot(APART, depths[0] - depths[1])
    lates = np.repeat([(late or {}).get(run, 0) for run in range(len(spreads))], len(RECEIVERS))
    sizes = APART / paths * np.exp(-0.15 * (paths - APART))
    sizes[list(silent)] = 0
    runs = [(len(at), at[0], at[-1], fixed) for at, fixed in zip(spreads, TRANSMITTERS)]
    mala(folder / "line", zero + lates + paths / SPEED, runs, sizes=sizes, **options)
    (folder / "holes.txt").write_text(f"x elevation depth\n0 0 0\n{APART} 0 0\n")
    return depths


def opened(data, **flags):
    draft = Draft()
    request = Request.of(data, **flags)
    return request, *open_survey(request, draft), draft


def planned(folder, data, **flags):
    """The job as it will run, its keys, and the doubts."""
    request, records, kind, draft = opened(data, **flags)
    findings = RECIPES[kind](request, records, draft)
    draft.write(job := folder / "job.toml")
    setup = Setup(job)
    assert setup.inversion.stages
    return setup, tomllib.loads(job.read_text()), " ".join([*draft.doubts, *findings.doubts])


def depths_of(records):
    receivers = [shot["Ez"][:, 1] for shot in records.receivers]
    return np.repeat(records.sources[:, 1], list(map(len, receivers))), np.concatenate(receivers)


@settings(max_examples=3, deadline=None)
@given(zero=st.floats(-1, 3), late=st.sampled_from([-0.4, 0.6]), gradient=st.floats(-30, 60))
def test_a_section_tells_the_clocks_from_a_gradient(zero, late, gradient):
    period = 2e-3
    holes = [np.c_[np.full(15, x), np.linspace(2, 30, 15)] for x in (0, 15)]
    picks = between(*holes, lambda *ends: in_gradient(*ends, 2000, [1e-3, gradient]), period / 30)
    shots = np.repeat(np.arange(15), 15)
    times = picks.times + period * (zero + late * (shots == 6))
    picks = replace(picks, times=times, traces=np.c_[shots, shots])
    grid = ray_grid(picks)
    section = fit_section(picks, grid, period, free_zero=True)
    assert section.zero / period == pytest.approx(zero, abs=0.05)
    np.testing.assert_allclose(section.shifts / period, late * (np.arange(15) == 6), atol=0.03)
    z = grid.coordinates[1]
    errors = (section.speeds / (2000 + gradient * z) - 1)[:, (z > 4) & (z < 28)]
    assert np.abs(errors).mean() < 0.02


def test_radar_gets_its_speed_clocks_losses_and_noisy_traces(tmp_path):
    radar(tmp_path, zero=2.3e-8, late={9: -4e-9}, silent=[0, 30])
    setup, keys, doubts = planned(tmp_path, tmp_path / "line.*", holes=tmp_path / "holes.txt")
    assert keys["system"] == {"name": "maxwell", "options": {"mode": "TE"}}
    speeds = 1 / np.sqrt(constants.mu_0 * setup.model["epsilon"])
    np.testing.assert_allclose(speeds, SPEED, rtol=0.03)
    # In a poor conductor, amplitudes fall by sigma mu v / 2 in a metre.
    assert setup.model["sigma"].mean() * constants.mu_0 * SPEED / 2 == pytest.approx(0.15, rel=0.2)
    delays = keys["data"]["delay"]
    assert delays["*"] == pytest.approx(-2.3e-8, abs=0.15 * PERIOD)
    assert delays["line.rd3:10"] - delays["*"] == pytest.approx(4e-9, abs=0.05 * PERIOD)
    assert "line.rd3:10 are early or late" in doubts
    assert keys["data"]["processing"]["drop"] == {"line.rd3:1": [0], "line.rd3:2": [9]}
    *_, sizes, last = setup.inversion.stages
    assert (sizes.parameters, last.parameters) == (("sigma",), ("epsilon",))
    assert np.degrees(np.arccos(APART / last.offset[1])) == pytest.approx(50, abs=0.2)
    held_out = setup.records.sources[setup.inversion.task.held_out, 1]
    assert np.abs(io.read_picks(tmp_path / "picks.sgt").sources[:, 1:] - held_out).min() > 0.5


@pytest.mark.parametrize("way", ["holes", "collars", "geometry", "stations", "tops"])
def test_each_way_to_give_positions_gives_the_same(tmp_path, way):
    sources, receivers = radar(tmp_path)

    def table(name, header, *columns):
        rows = np.transpose(np.broadcast_arrays(*map(np.atleast_1d, columns)))
        np.savetxt(tmp_path / name, rows, header=header, comments="")
        return tmp_path / name

    header = "source_x source_z receiver_x receiver_z"
    flags = {
        "holes": {"holes": tmp_path / "holes.txt"},
        "collars": {"geometry": tmp_path / "holes.txt"},
        "geometry": {"geometry": table("all", header, 0, sources, APART, receivers)},
        "stations": {
            "sources": table("s", "x depth", 0, TRANSMITTERS),
            "receivers": table("r", "x depth", APART, RECEIVERS),
        },
        "tops": {
            "sources": table("s0", "x elevation", 0, 0),
            "receivers": table("r0", "x elevation", APART, 0),
        },
    }[way]
    _, records, kind, _ = opened(tmp_path / "line.rd3", **flags)
    assert kind == "radar"
    np.testing.assert_allclose(depths_of(records), (sources, receivers), atol=1e-3)
    assert records.receivers[0]["Ez"][0, 0] - records.sources[0, 0] == pytest.approx(APART)


@pytest.mark.parametrize(("antennas", "feeds"), [("BH250 MHz", (0.325, 0.365)), ("mine", (0, 0))])
def test_antennas_hang_at_their_feed_points_if_those_are_known(tmp_path, antennas, feeds):
    logged = radar(tmp_path, antennas=antennas)
    (tmp_path / "holes.txt").write_text(f"0 0 0\n0 {APART} 0\n")
    _, records, _, draft = opened(tmp_path / "line.rad", holes=tmp_path / "holes.txt")
    np.testing.assert_allclose(depths_of(records), np.add(logged, np.c_[list(feeds)]), atol=1e-3)
    assert any("column named depth" in doubt for doubt in draft.doubts) == (antennas == "mine")


@pytest.mark.parametrize("moved", [True, False])
def test_shots_in_air_give_time_zero_only_if_the_antennas_moved(tmp_path, moved):
    radar(tmp_path)
    distances = np.arange(1, 5, 0.5)
    flights = distances / constants.c if moved else np.full(8, 1e-8)
    mala(tmp_path / "air", 1.7e-8 + flights, [(1, 0, 0, distance) for distance in distances])
    _, records, _, draft = opened(tmp_path / "*.r*", holes=tmp_path / "holes.txt")
    assert len(records) == len(TRANSMITTERS)
    if moved:
        assert draft.get("data.delay") == pytest.approx(-1.7e-8, abs=1.5 * DT)
    else:
        assert draft.get("data.delay") is None
        assert "give no time zero" in draft.doubts[0]


def test_what_a_radar_lacks_is_asked_for(tmp_path):
    radar(tmp_path)
    data, holes = tmp_path / "line.rad", tmp_path / "holes.txt"
    with pytest.raises(FileError, match="Give --holes"):
        opened(data)
    with pytest.raises(OptionError, match="Give it in seconds"):
        planned(tmp_path, data, holes=holes, time_zero=12.0)
    with pytest.raises(OptionError, match="epsilon, sigma"):
        planned(tmp_path, data, holes=holes, system="elastic")
    with pytest.raises(OptionError, match="given twice"):
        opened(data, holes=holes, sources=holes)
    with pytest.raises(OptionError, match="out of their holes"):
        opened(data, holes=holes, topography=holes)
    with pytest.raises(FileError, match=r"5 unnamed columns.*Give --holes"):
        opened(data, geometry=tmp_path / "line.tlf")
    holes.write_text("0 0 0\n")
    with pytest.raises(FileError, match="has one row"):
        opened(data, holes=holes)


@pytest.mark.parametrize(("mode", "said"), [("WARR", "one gather"), ("Reflection", "a profile")])
def test_radar_on_the_ground_is_told_what_it_can_do(tmp_path, mode, said):
    data = build_dt1(tmp_path / "line.DT1", keys={"SURVEY MODE": mode})
    with pytest.raises(SurveyError, match=f"{said}.*--geometry.*symfwi plot"):
        planned(tmp_path, data)


@pytest.mark.parametrize("name", ["WARR_XLINE00.DT1", "FILE____032.DZT"])
@pytest.mark.filterwarnings("ignore::symfwi.errors.FileWarning")
def test_public_files_whose_headers_state_a_profile_are_told_so(tmp_path, name):
    with pytest.raises(SurveyError, match=r"a profile.*--geometry.*symfwi plot"):
        planned(tmp_path, data_file(f"field_gpr/{name}"))


@pytest.mark.parametrize(("component", "top"), [("p", 1.0), ("vz", 200.0)])
def test_seismic_physics_follows_the_sensors_and_the_depth(tmp_path, component, top):
    period, speed, ratio = 2e-3, 2500.0, 2.0
    spread = np.c_[np.full(21, 25.0), top + np.linspace(0, 40, 21)]
    sources = np.c_[np.zeros(8), top + np.linspace(0, 40, 8)]
    dt, nt = period / 20, 500
    ends = fw.Receivers(component, spread)
    survey = fw.Survey(
        [fw.Shot(fw.Source(component, at, np.ones(nt)), ends) for at in sources], dt, nt
    )
    data = []
    for source in sources:
        times = np.linalg.norm(spread - source, axis=1)[:, None] / speed
        first, shear = (
            damped((dt * np.arange(nt) - 0.003 - n * times) / period) for n in (1, ratio)
        )
        noise = 1e-3 * np.random.default_rng(len(data)).normal(size=first.shape)
        data.append({component: first + 3 * shear * (component == "vz") + noise})
    io.write_traces(tmp_path / "holes.h5", survey, data)
    setup, keys, _ = planned(tmp_path, tmp_path / "holes.h5")
    np.testing.assert_allclose(setup.model["vp"], speed, rtol=0.02)
    assert keys["data"]["delay"] == pytest.approx(-0.003, abs=0.15 * period)
    assert ("top" in keys["solver"]["boundaries"]) == (top < 10)
    assert keys["system"]["name"] == {"p": "acoustic", "vz": "elastic"}[component]
    if component == "vz":
        assert keys["source"]["field"] == "vz"
        np.testing.assert_allclose(setup.model["vs"], speed / ratio, rtol=0.05)


@pytest.mark.slow
def test_the_public_survey_starts_near_its_published_picks(tmp_path):
    folder = data_file("field_crosshole_radar")
    setup, _, doubts = planned(tmp_path, folder / "*0102.*", holes=folder / "coord_forages.txt")
    assert "that of row 2" in doubts
    assert "give no time zero" in doubts
    picks = fw.examples.radar.published_picks()
    speeds = setup.model.replace(vp=1 / np.sqrt(constants.mu_0 * setup.model["epsilon"]))
    assert np.sqrt(np.mean((fw.traveltimes(speeds, picks) - picks.times) ** 2)) < 1e-9
