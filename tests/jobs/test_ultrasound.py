"""From an array's capture to an image, on closed forms and on a block of aluminium."""

from dataclasses import replace

import numpy as np
import pytest
from captures import Block
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.signal import hilbert
from support import data_file

import symfwi as fw
from symfwi.cli import main
from symfwi.errors import OptionError
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.opening import open_survey
from symfwi.jobs.planning.recipes.protocol import RECIPES
from symfwi.jobs.planning.request import Request

STEEL = Block()
PLASTIC = Block(
    speed=2730, thickness=0.018, frequency=2e6, pitch=0.0007, delay=0.7e-6, seconds=32e-6, half=True
)


def planned(path, **flags):
    request, draft = Request.of(path, **flags), Draft()
    records, kind = open_survey(request, draft)
    return draft, RECIPES[kind](request, records, draft).doubts


def speed_and_wall(draft):
    """The grid ends at 1.15 times the wall's depth."""
    foot = draft.get("inversion.mask")["depth"][1] + draft.get("model.spacing")
    return draft.get("model.values")["vp"], foot / 1.15


def peak(image, x=(-np.inf, np.inf), z=(0, np.inf), envelope=True):
    values = np.abs(hilbert(image["change_vp"]) if envelope else image["change_vp"])
    across, down = image.coordinates
    values = values * np.outer((across > x[0]) & (across < x[1]), (down > z[0]) & (down < z[1]))
    i, k = np.unravel_index(values.argmax(), values.shape)
    return across[i], down[k]


@settings(max_examples=12, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    speed=st.floats(2300, 6400),
    frequency=st.floats(1e6, 10e6),
    wavelengths=st.floats(9, 25),
    periods=st.floats(1.5, 6),
    half=st.booleans(),
    lateral=st.booleans(),
)
def test_the_speed_and_the_wall_come_from_the_waves(
    tmp_path_factory, speed, frequency, wavelengths, periods, half, lateral
):
    wavelength = speed / frequency
    block = Block(
        speed=speed,
        frequency=frequency,
        thickness=wavelengths * wavelength,
        holes=((wavelength, 0.6 * wavelengths * wavelength),),
        pitch=wavelength / 2,
        delay=periods / frequency,
        seconds=(4 * wavelengths + 16) / frequency,
        half=half,
        lateral=lateral,
    )
    draft, doubts = planned(block.write(tmp_path_factory.mktemp("block") / "block.mat"))
    assert speed_and_wall(draft) == pytest.approx((speed, block.thickness), rel=0.006)
    assert not doubts


def test_a_stated_speed_gives_way_to_a_measured_one_but_not_to_a_guess(tmp_path):
    draft, doubts = planned(replace(STEEL, stated=5750).write(tmp_path / "a.mat"))
    assert draft.get("model.values")["vp"] == pytest.approx(5900, rel=0.003)
    assert "5750" in doubts[0]
    draft, _ = planned(replace(STEEL, stated=5750, lateral=False).write(tmp_path / "b.mat"))
    assert draft.get("model.values")["vp"] == 5750
    assert planned(tmp_path / "a.mat", speed=6000)[0].get("model.values")["vp"] == 6000


def test_with_one_echo_the_lateral_wave_tells_the_delay_or_else_it_is_doubted(tmp_path):
    short = replace(STEEL, seconds=13e-6)
    draft, doubts = planned(short.write(tmp_path / "a.mat"))
    assert speed_and_wall(draft)[1] == pytest.approx(0.025, abs=1e-4)
    assert not doubts
    _, doubts = planned(replace(short, lateral=False).write(tmp_path / "b.mat"))
    assert "--time-zero" in doubts[0]


def test_without_a_wall_the_speed_is_asked_for(tmp_path):
    path = replace(STEEL, thickness=None, holes=((0.008, 0.014),)).write(tmp_path / "deep.mat")
    with pytest.raises(OptionError, match="--speed"):
        planned(path)
    assert "No level back wall" in planned(path, speed=5900)[1][0]


def test_invert_images_a_wall_and_a_hole_where_they_are(tmp_path):
    block = replace(PLASTIC, elements=16, holes=((0.002, 0.011),))
    assert not main(["init", str(tmp_path), "--data", str(block.write(tmp_path / "block.mat"))])
    assert not main(["invert", str(tmp_path / "job.toml")])
    image = fw.io.read_model(tmp_path / "results/invert/image.h5")
    assert peak(image)[1] == pytest.approx(0.018, abs=2e-4)
    assert peak(image, envelope=False)[1] == pytest.approx(0.018, abs=2e-4)
    assert peak(image, z=(0, 0.015)) == pytest.approx((0.002, 0.011), abs=4e-4)
    assert "<td>18." in (tmp_path / "results/invert/report.html").read_text()


@pytest.mark.slow
@pytest.mark.long
def test_the_block_of_aluminium(tmp_path):
    assert not main(["init", str(tmp_path), "--data", str(data_file("field_ultrasound_arim"))])
    assert not main(["migrate", str(tmp_path / "job.toml")])
    image = fw.io.read_model(tmp_path / "results/migrate/image.h5")
    for envelope in (True, False):
        assert peak(image, envelope=envelope)[1] == pytest.approx(0.04, abs=5e-4)
        notch = peak(image, z=(0, 0.035), envelope=envelope)
        assert notch == pytest.approx((0.0065, 0.02), abs=0.0025)


def test_the_wall_of_the_block_of_aluminium():
    draft, _ = planned(data_file("field_ultrasound_arim"))
    assert speed_and_wall(draft)[1] == pytest.approx(0.04, abs=5e-4)
