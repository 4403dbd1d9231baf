"""`init --data` opens and mends records: what it writes under [data], and what it asks for."""

import warnings
from functools import cache

import numpy as np
import pytest
from arrival_lines import made, on_line, two_layers, uniform
from faulty_lines import gathers_of, marked, spoilt, with_gathers
from support import data_file, misfit
from trace_files import build_seg2

from symfwi.errors import SymfwiError
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.mending import mend
from symfwi.jobs.planning.opening import open_survey
from symfwi.jobs.planning.request import Request
from symfwi.jobs.setup import Setup

SOURCES, RECEIVERS = on_line(np.arange(1, 48, 9.0)), on_line(np.arange(0, 48, 2.0))


@cache
def line():
    return made(SOURCES, RECEIVERS, two_layers, 0.02, samples=20)[0]


def written(folder, records=None, gathers=None, place=lambda at: f"{at[0]}", general=None, **keys):
    """A SEG-2 file for each shot, numbered from 8 so that their order is not the alphabet's."""
    records = records or line()
    for shot, gather in enumerate(gathers or gathers_of(records)):
        (spread,) = records.receivers[shot].values()
        stated = {"SAMPLE_INTERVAL": records.dt, "SOURCE_LOCATION": place(records.sources[shot])}
        stated["RECEIVER_LOCATION"] = [place(at) for at in spread] * (len(gather) // len(spread))
        build_seg2(folder / f"{shot + 8}.dat", gather.astype("<f4"), stated | keys, general)
    return folder / "*.dat"


def opened(data, **flags):
    draft = Draft()
    return *open_survey(Request.of(data, **flags), draft), draft


def mended(data, shared_delay=True, **flags):
    records, _, draft = opened(data, **flags)
    return mend(Request.of(data, **flags), records, draft, shared_delay=shared_delay), draft


def records_of_job(draft, folder):
    """As the written job reads them, which must be without a warning."""
    draft.set("system.name", "elastic", "")
    draft.set("model.from_data", True, "")
    draft.set("source.field", "vz", "")
    draft.write(folder / "job.toml")
    with warnings.catch_warnings(action="error"):
        return Setup(folder / "job.toml").all_arrivals.records


def late(gather, samples):
    return np.pad(gather, ((0, 0), (samples, 0)))[:, : gather.shape[1]]


def test_a_sound_line_needs_no_mending_and_strays_are_named(tmp_path):
    written(tmp_path)
    (tmp_path / "picks.dat").write_text("1 2 0.01\n")
    (tmp_path / "photo.png").write_bytes(b"\x89PNG\r\n" + bytes(40))
    found, draft = mended(sorted(tmp_path.iterdir()))
    assert [key for key, _ in draft.choices()] == ["data.files", "data.component"]
    assert "photo.png, picks.dat" in draft.text(tmp_path)
    assert found.records.names == [f"{number}.dat" for number in range(8, 14)]
    assert found.records.components == ["vz"]
    assert not found.doubts


def test_a_damaged_shot_is_not_taken_for_a_stray(tmp_path):
    pattern = written(tmp_path)
    (tmp_path / "9.dat").write_bytes(bytes(range(256)) * 9)
    with pytest.raises(SymfwiError, match=r"9\.dat"):
        opened(pattern)


@pytest.mark.parametrize(
    ("kind", "speed", "period", "sources", "receivers"),
    [
        ("marine", 1490, 0.1, on_line([0.0, 400, 800], 6), on_line(np.arange(25, 900, 25.0), 8)),
        ("marine", 1490, 0.1, on_line([0.0, 400, 800]), on_line(np.arange(25, 900, 25.0))),
        ("land", 3000, 0.01, on_line([0.0, 40, 80], 1), on_line(np.arange(2.5, 90, 2.5), 1)),
        ("borehole", 2000, 0.002, on_line([0.0] * 3, [5, 10, 15]), on_line([9] * 16, range(2, 18))),
        ("radar", 1e8, 1e-8, on_line([0.0, 2, 4]), on_line(np.arange(0.1, 5, 0.2))),
        ("ultrasound", 6000, 2e-7, on_line([0.0, 0.01]), on_line(np.arange(16) / 1e3)),
    ],
)
def test_the_waves_and_the_layout_tell_the_kind(tmp_path, kind, speed, period, sources, receivers):
    records, _ = made(sources, receivers, lambda *at: uniform(*at, speed), period, samples=12)
    pattern = written(tmp_path, records, place=lambda at: f"{at[0]} 0 {-at[1]}")
    assert opened(pattern)[1] == kind


def test_depths_that_were_written_as_elevations_go_under_water():
    records, kind, _ = opened(data_file("segy_judi"))
    assert kind == "marine"
    assert records.receivers[0]["p"][:, 1].min() > 0


@pytest.mark.parametrize(
    ("flags", "kind", "component"),
    [
        ({"water_depth": 30.0}, "marine", "p"),
        ({"system": "sh"}, "land", "vy"),
        ({"system": "viscoelastic"}, "land", "vz"),
        ({"system": "acoustic"}, "land", "p"),
        ({"component": "vx"}, "land", "vx"),
    ],
)
def test_flags_override_what_the_data_suggest(tmp_path, flags, kind, component):
    records, found, _ = opened(written(tmp_path), **flags)
    assert (found, records.components) == (kind, [component])


def test_one_of_several_components_is_taken_by_its_header(tmp_path):
    gathers = [np.vstack([2 * gather, gather]) for gather in gathers_of(line())]
    pattern = written(
        tmp_path, gathers=gathers, RECEIVER=["SH_HORIZONTAL"] * 24 + ["VERTICAL"] * 24
    )
    for flags, name, factor in (({}, "vz", 1), ({"system": "sh"}, "vy", 2)):
        assert misfit(opened(pattern, **flags)[0][0][name], factor * line()[0]["p"]) < 1e-6
    with pytest.raises(SymfwiError, match="--component vx is none"):
        opened(pattern, component="vx")
    with pytest.raises(SymfwiError, match="several components"):
        opened(written(tmp_path, gathers=gathers))


@pytest.mark.parametrize(
    ("place", "message"),
    [
        (lambda at: "0", "hold no positions.*--sources"),
        (
            lambda at: f"{at[0] // 9 + 1 if at[0] in SOURCES[:, 0] and at[0] % 2 else at[0]}",
            "station num",
        ),
        (lambda at: f"{at[0] % 16} {6 * (at[0] // 16)}", "do not lie along one line"),
    ],
)
@pytest.mark.filterwarnings("ignore::symfwi.errors.FileWarning")
def test_senseless_positions_are_asked_for(tmp_path, place, message):
    with pytest.raises(SymfwiError, match=message):
        opened(written(tmp_path, place=place))


def test_feet_and_a_winding_line_on_a_map_come_out_in_metres_along_it(tmp_path):
    def place(at):
        aside = 0.3 * np.sin(at[0] / 7)
        metres = [5e5 + 0.6 * at[0] - 0.8 * aside, 6e6 + 0.8 * at[0] + 0.6 * aside, at[0] / 10]
        return " ".join(f"{value / 0.3048:.4f}" for value in metres)

    records, _, _ = opened(written(tmp_path, place=place, general={"UNITS": "FEET"}))
    expected = np.c_[SOURCES[:, 0], -SOURCES[:, 0] / 10]
    assert records.sources == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("name", ["02.sgt", "02_topography.txt", "02_coordinates.txt"])
def test_each_table_of_the_refraction_line_gives_its_ground(name):
    folder = data_file("field_refraction_refrapy")
    records, _, _ = opened(folder / "*.dat", geometry=folder / f"field_example_{name}")
    x, elevation = np.loadtxt(folder / "field_example_02_topography.txt").T
    spread = records.receivers[4]["vz"]
    assert -spread[:, 1] == pytest.approx(np.interp(spread[:, 0], x, elevation), abs=0.006)


def test_the_job_reads_a_spoilt_line_as_the_sound_one(tmp_path):
    faulty = spoilt(line(), 1, ["dead", "noisy1", "reversed", "clipped1"])
    gathers = [late(gather, 60) for gather in gathers_of(faulty.records)]
    gathers[1] = -gathers[1]
    gathers[4] = late(gathers[4], 35)
    found, draft = mended(written(tmp_path, gathers=gathers))
    for key, kind in (("drop", "dead"), ("flip", "reversed")):
        assert draft.get(f"data.processing.{key}")["*"] == [min(faulty.faults[kind])[1]]
    assert draft.get("data.processing.flip")["9.dat"] is True
    assert draft.get("data.delay") == pytest.approx({"*": -0.06, "12.dat": -0.095}, abs=0.0011)
    read = np.array(gathers_of(records_of_job(draft, tmp_path)))
    assert np.array_equal(read, gathers_of(found.records))
    dropped = ~read.any(axis=2)
    assert (
        marked(dropped)
        == faulty.faults["dead"] | faulty.faults["noisy1"] | faulty.faults["clipped1"]
    )
    sound = np.array(gathers_of(line()))[..., : read.shape[2]]
    assert misfit(read[~dropped], sound[~dropped]) < 0.3
    assert max(map(abs, found.picks.time_zero.values())) < 0.002


def test_a_shared_delay_can_be_left_or_given(tmp_path):
    gathers = [late(gather, 60) for gather in gathers_of(line())]
    gathers[2] = late(gathers[2], 30)
    pattern = written(tmp_path, gathers=gathers)
    found, draft = mended(pattern, shared_delay=False)
    assert draft.get("data.delay") == pytest.approx({"10.dat": -0.03}, abs=0.0011)
    assert found.picks.time_zero["10.dat"] == pytest.approx(0.06, abs=0.002)
    assert mended(pattern, time_zero=0.06)[1].get("data.delay") == -0.06
    with pytest.raises(SymfwiError, match="--time-zero 60 lies outside"):
        mended(pattern, time_zero=60.0)


def test_arrivals_before_the_headers_time_zero_are_brought_back(tmp_path):
    gathers = [late(gather, 20) for gather in gathers_of(line())]
    _, draft = mended(written(tmp_path, gathers=gathers, DELAY=-0.09))
    assert draft.get("data.delay") == pytest.approx(-0.02, abs=0.002)


def test_opposite_blows_are_lined_up_and_subtracted_and_a_misfire_is_left_out(tmp_path):
    random = np.random.default_rng(0)
    sound = gathers_of(line())
    blows = [blow for gather in sound for blow in (gather, -late(gather, 3))] + [0 * sound[2]]
    noise = 0.1 * sound[0][-1].std()
    blows = [blow + noise * random.normal(size=blow.shape) for blow in blows]
    records = with_gathers(line(), blows, [*np.repeat(range(6), 2), 2])
    found, draft = mended(written(tmp_path, records), component="vy")
    assert draft.get("data.stack") == [[f"{k}.dat", f"{k + 1}.dat"] for k in range(8, 20, 2)]
    assert found.doubts == ["Shots that hold little but noise were left out: 20.dat."]
    assert set(found.picks.traces[:, 0]) == set(range(6))
    stacks = np.array(gathers_of(records_of_job(draft, tmp_path)))
    sound = np.array(sound)[..., : stacks.shape[2]]
    rest = stacks - np.sign(np.sum(stacks * sound)) * sound
    assert rest.std() == pytest.approx(noise / np.sqrt(2), rel=0.15)


def test_the_refraction_line_has_three_unplugged_channels_and_no_other_error():
    folder = data_file("field_refraction_refrapy")
    found, draft = mended(folder / "*.dat", topography=folder / "field_example_02.sgt")
    assert draft.get("data.delay") is draft.get("data.processing.flip") is None
    # Its authors picked none of these, and say that the first channel of 1.dat rings.
    unplugged = {(shot, row) for shot in (6, 7, 8) for row in (21, 22, 23)}
    dropped = marked(~gather.any(axis=1) for gather in gathers_of(found.records))
    assert dropped >= unplugged | {(0, 0)}
    for shot, row in dropped - unplugged:
        assert abs(found.records.receivers[shot]["vz"][row, 0] - found.records.sources[shot, 0]) < 8


@pytest.mark.slow
def test_the_hammer_line_has_four_early_triggers_and_clips_near_its_sources():
    folder = data_file("field_hammer_pyrefra")
    with pytest.raises(SymfwiError, match=r"station numbers.*--sources"):
        opened(folder / "*.seg2")
    found, draft = mended(folder, sources=folder / "shots.geo", receivers=folder / "receivers.geo")
    early = {"06": 0.070, "08": 0.070, "09": 0.061, "25": 0.068}
    expected = {f"Rec_000{number}.seg2": -0.2 - time for number, time in early.items()}
    assert draft.get("data.delay") == pytest.approx(expected, abs=0.001)
    assert draft.get("data.processing.flip") is None
    for shot, row in marked(~gather.any(axis=1) for gather in gathers_of(found.records)):
        assert abs(found.records.receivers[shot]["vz"][row, 0] - found.records.sources[shot, 0]) < 7
