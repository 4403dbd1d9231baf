"""Models and records in the hands of other libraries, each read by that library."""

import base64
import xml.etree.ElementTree as ElementTree

import meshio
import numpy as np
import obspy
import pytest
import segyio
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import symfwi as fw
from symfwi.errors import FileError, ModelError, OptionError, SurveyError
from symfwi.io import Records


def a_model(shape=(5, 4), spacing=(0.3, 0.1), origin=(100.7, -0.1)):
    vp = np.random.default_rng(0).uniform(1500, 2500, shape)
    heights = -origin[-1] - np.linspace(0, spacing[-1], np.prod(shape[:-1], dtype=int))
    elevation = heights.reshape(shape[:-1]) if len(shape) > 1 else None
    return fw.Model({"vp": vp, "rho": 2000}, spacing, origin, elevation=elevation)


@st.composite
def models(draw):
    ndim = draw(st.integers(1, 3))
    shape, spacing, origin = (
        tuple(draw(values) for _ in range(ndim))
        for values in (st.integers(3, 6), st.floats(1e-3, 100), st.floats(-100, 100))
    )
    return a_model(shape, spacing, origin)


@settings(max_examples=25)
@given(models())
def test_a_model_comes_back_whole(tmp_path_factory, model):
    assert fw.Model.from_xarray(model.to_xarray()) == model
    path = tmp_path_factory.mktemp("netcdf") / "model.nc"
    fw.write_model(path, model)
    assert fw.read_model(path) == model
    with xr.open_dataset(path, engine="scipy") as dataset:
        assert dataset["vp"].attrs["units"] == "m/s"
        assert fw.Model.from_xarray(dataset) == model


def test_a_foreign_array_is_turned_sorted_and_converted():
    heights = ("elevation", [-0.02, -0.01, 0.0], {"units": "km"})
    values = [[3.0, 3.5], [2.0, 2.5], [1.0, 1.5]]
    coordinates = {"elevation": heights, "distance": [50, 0]}
    array = xr.DataArray(values, coordinates, name="vp", attrs={"units": "km s-1"})
    model = fw.Model.from_xarray(array)
    assert (model.spacing, model.origin) == ((50, 10), (0, 0))
    assert model["vp"].tolist() == [[1500, 2500, 3500], [1000, 2000, 3000]]
    every_other = fw.Model.from_xarray(a_model().to_xarray().isel(x=slice(0, None, 2)))
    assert every_other.spacing == pytest.approx((0.6, 0.1))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data.isel(x=[0, 1, 4]), "evenly spaced"),
        (lambda data: data.rename(x="longitude"), "Rename them"),
        (lambda data: data.drop_vars("z"), "no coordinates"),
        (lambda data: data.assign(vp=data.vp.assign_attrs(units="knots")), "'knots'"),
        (lambda data: data.where(data.z > 0), "NaN"),
        (lambda data: data.vp.rename(None), "named DataArray"),
    ],
)
def test_a_dataset_that_is_no_model_is_refused(change, words):
    with pytest.raises(ModelError, match=words):
        fw.Model.from_xarray(change(a_model().to_xarray()))


def test_segy_has_a_trace_for_each_column(tmp_path):
    model = a_model((5, 3, 4), (12.5, 20, 2.5), (1000, -40, 0))
    with pytest.raises(FileError, match="parameter="):
        fw.write_model(tmp_path / "both.sgy", model)
    with pytest.raises(OptionError, match="vp"):
        fw.write_model(tmp_path / "none.sgy", model, parameter="vq")
    assert not list(tmp_path.iterdir())
    fw.write_model(tmp_path / "vp.sgy", model, parameter="vp")
    np.testing.assert_array_equal(segyio.tools.cube(tmp_path / "vp.sgy"), model["vp"].astype("f4"))
    last = obspy.read(tmp_path / "vp.sgy", format="SEGY")[-1].stats
    header = last.segy.trace_header
    x = header.x_coordinate_of_ensemble_position_of_this_trace
    assert (x / -header.scalar_to_be_applied_to_all_coordinates, last.delta) == (1050, 0.0025)

    section = a_model()
    fw.write_model(tmp_path / "line.sgy", section, parameter="vp")
    back = fw.read_model({"vp": tmp_path / "line.sgy"}, spacing=section.spacing)
    np.testing.assert_array_equal(back["vp"], section["vp"].astype("f4"))


def test_vtk_has_each_value_at_its_place_with_the_last_axis_up(tmp_path):
    model = a_model((5, 3, 4), (12.5, 20, 2.5), (1000, -40, 0))
    fw.write_model(tmp_path / "model.vtk", model)
    mesh = meshio.read(tmp_path / "model.vtk")
    cells = np.rint((mesh.points * [1, 1, -1] - model.origin) / model.spacing).astype(int)
    assert cells.min() == 0
    np.testing.assert_array_equal(mesh.point_data["vp"].ravel(), model["vp"][tuple(cells.T)])
    np.testing.assert_array_equal(mesh.point_data["air"].ravel(), model.air[tuple(cells.T)])

    fw.write_model(tmp_path / "model.vti", model)
    image = ElementTree.parse(tmp_path / "model.vti").find("ImageData")
    assert (image.get("WholeExtent"), image.get("Origin")) == ("0 4 0 2 0 3", "1000.0 -40.0 -7.5")
    raw = base64.b64decode(image.find(".//DataArray[@Name='vp']").text)
    np.testing.assert_array_equal(np.frombuffer(raw[8:], "<f8"), mesh.point_data["vp"].ravel())


@pytest.fixture(params=["one spread", "ragged"])
def records(request, tmp_path):
    random, shots = np.random.default_rng(1), []
    for index in range(3):
        spreads = [fw.Receivers(["vx", "vz"], [(10.0 * k + index, 1) for k in range(4)])]
        if request.param == "ragged":
            spreads.append(fw.Receivers("p", [(5.0 * k, 7) for k in range(index + 1)]))
        shots.append(fw.Shot(fw.Source("vz", (index, 2), np.ones(30)), spreads))
    data = [{k: random.normal(size=(len(at), 30)) for k, at in s.positions.items()} for s in shots]
    fw.write_traces(tmp_path / "shots.h5", fw.Survey(shots, 3e-4, 30), data)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("symfwi.io.shots.gathering.find_doubts", lambda *_, **__: [])
        return fw.read_records(tmp_path / "shots.h5")


def test_records_come_back_whole(records):
    for back in (Records.from_xarray(records.to_xarray()), Records.from_obspy(records.to_obspy())):
        assert (back.dt, back.nt, back.names) == (records.dt, records.nt, records.names)
        np.testing.assert_equal(back.sources, records.sources)
        np.testing.assert_equal(back.receivers, records.receivers)
        np.testing.assert_equal(list(back), list(records))


def test_selections_in_xarray_and_obspy_keep_their_times_and_places(records):
    dataset = records.to_xarray()[["vz"]]
    one = Records.from_xarray(dataset.isel(shot=1, time=slice(0, None, 2)))
    assert (one.dt, one.sources.tolist()) == (pytest.approx(6e-4), [[1, 2]])
    np.testing.assert_array_equal(one[0]["vz"], records[1]["vz"][:, ::2])
    with pytest.raises(SurveyError, match="begins at"):
        Records.from_xarray(dataset.isel(time=slice(3, None)))

    stream = records.to_obspy().select(channel="vz").trim(obspy.UTCDateTime(5 * 3e-4))
    trimmed = Records.from_obspy(stream)[2]["vz"]
    np.testing.assert_array_equal(trimmed, records[2]["vz"] * (np.arange(30) >= 5))


def test_a_seismometers_stream_is_cut_at_its_shot():
    stream = obspy.read()
    stream[0].stats.calib = 2.0
    fired = stream[0].stats.starttime + 1
    places = {"sources": [(0, 0)], "receivers": {"RJOB": (900, 0)}}
    names = {"EHZ": "up", "EHN": "north", "EHE": "east"}
    records = Records.from_obspy(stream, **places, component=names, shot_times=[fired])
    assert (records.dt, records.nt, records.components) == (0.01, 2900, ["up", "north", "east"])
    np.testing.assert_array_equal(records[0]["up"][0], 2 * stream[0].data[100:])
    for options, words in (
        ({}, "Pass sources="),
        (places | {"receivers": {"RJOC": (1, 0)}}, "no entry for 'RJOB'"),
        (places | {"receivers": [(1, 0)]}, "a row for each"),
        (places | {"shot_times": [fired + 0.004]}, "beside the time"),
        (places | {"shot_times": [fired + 3600]}, "far from its shot"),
    ):
        with pytest.raises(SurveyError, match=words):
            Records.from_obspy(stream, **options)
    stream[1].decimate(2)
    with pytest.raises(SurveyError, match="one rate"):
        Records.from_obspy(stream, **places)


def cells(page):
    rows = ElementTree.fromstring(f"<div>{page}</div>".replace("<br>", "\n")).iter("tr")
    return [[cell.text for cell in row] for row in rows]


def test_notebooks_get_tables(records):
    values = {"vp": [[9999, 1000, 2000], [1000, 1000, 5000]], "a<b": 2}
    model = fw.Model(values, 1.0, elevation=[-1, 0])
    assert cells(model._repr_html_())[1:] == [
        ["vp", "m/s", "1000", "2000", "5000"],
        ["a<b", None, "2", "2", "2"],
    ]
    assert ["vz", "12", "x 0 to 32 m, z 1 m"] in cells(records._repr_html_())

    from symfwi.inversion.result import Iteration

    history = [Iteration(8.0, 0, 4.0, 1, 1.0), Iteration(8.0, 3, 1.0, 4, 31.0)]
    result = fw.JobResult(model, history, summary={"verdict": "fair"})
    assert cells(result._repr_html_())[1] == ["1", "0 to 8 Hz", "3", "25.0%", None, "30 s"]
    assert "verdict: fair" in result._repr_html_()
