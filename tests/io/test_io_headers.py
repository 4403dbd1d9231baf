"""Whatever a file of picks, a grid or a mesh says about its values is applied, or warned of."""

import h5py
import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st
from meshes import GMSH_2, GMSH_4
from scipy.io import netcdf_file

from symfwi import io
from symfwi.errors import FileError, FileWarning

VP = (1500 + 10 * np.arange(6)[:, None] + 100 * np.arange(4)).astype("f4")
CUBE = (1500 + np.arange(24)).reshape(2, 3, 4).astype("f4")
POINTS = {"x": [0, 3, 6, 9], "z": [50, 50.2, 50.1, 49.8]}
PICKS = {"s": [1, 1, 2], "g": [2, 3, 4], "t": [0.006, 0.011, 0.012]}
PICKS |= {"err": [0.0005] * 3, "valid": [1, 0, 1]}


def sgt(folder, points=POINTS, picks=PICKS, delimiter="\t"):
    lines = []
    for block in (points, picks):
        rows = [delimiter.join(map(str, row)) for row in zip(*block.values())]
        lines += [str(len(rows)), "# " + " ".join(block), *rows]
    (path := folder / "line.txt").write_text("\n".join([*lines, "0\n"]))
    return path


def assert_picks(path):
    picks = io.read_picks(path)
    np.testing.assert_allclose(picks.sources, [(0, -50), (3, -50.2)])
    np.testing.assert_allclose(picks.receivers, [(3, -50.2), (9, -49.8)])
    np.testing.assert_allclose([picks.times, picks.errors], [(0.006, 0.012), (0.0005, 0.0005)])
    assert io.identify(path) == "sgt"


def reordered(columns):
    return st.permutations(list(columns.items())).map(dict)


@given(
    points=reordered(POINTS) | reordered(POINTS | {"y": [0] * 4}),
    picks=reordered(PICKS | {"snr": [9, 8, 7]}),
    delimiter=st.sampled_from(["\t", " ", ","]),
)
def test_picks_are_taken_by_the_names_of_their_columns(tmp_path, points, picks, delimiter):
    assert_picks(sgt(tmp_path, points, picks, delimiter))


def test_picks_with_units_other_names_and_rubbish_where_invalid(tmp_path):
    points = {"Depth (m)": [-50, -50.2, -50.1, -49.8], "X/mm": [0, 3000, 6000, 9000]}
    picks = {"shot": [1, 0, 2], "g": [2, -1, 4], "valid": [1, 0, 1]}
    for time in ("t/ms", "t/(ms)", "time [msec]"):
        assert_picks(sgt(tmp_path, points, picks | {time: [6, "nan", 12], "std/us": [500] * 3}))
    assert_picks(sgt(tmp_path, points, picks | {"t": PICKS["t"], "err/%": [50 / 6, 0, 50 / 12]}))
    level = {"y": [0, 1, 0, 1], "elevation": [0] * 4, "x": POINTS["x"]}
    assert io.read_picks(sgt(tmp_path, level)).points[1].tolist() == [3, 1, 0]
    with pytest.raises(FileError, match="'t' is in 'samples'"):
        io.read_picks(sgt(tmp_path, picks={"s": [1], "g": [2], "t/samples": [6]}))
    with pytest.raises(FileError, match="s g t are needed"):
        io.read_picks(sgt(tmp_path, picks={"s": [1], "g": [2], "err": [0.001]}))


@pytest.mark.parametrize(
    ("points", "picks", "message"),
    [
        (POINTS, PICKS | {"t": [6, 11, 12]}, "t/ms"),
        (POINTS, PICKS | {"t": [0.006, 0.011, -1]}, "no positive time"),
        (POINTS, PICKS | {"err": [0.5] * 3}, "err/ms"),
        (POINTS, {"s": [1], "g": [2], "pick": [0.006]}, "taken for s g t"),
        ({"x": [0, 0, 3, 3, 6, 6], "y": [0, 3] * 3, "z": [0] * 6}, PICKS, "like a map"),
    ],
)
def test_doubtful_picks(tmp_path, points, picks, message):
    with pytest.warns(FileWarning, match=message):
        io.read_picks(sgt(tmp_path, points, picks))


def rsf(folder, header, content):
    (folder / "a.rsf@").write_bytes(content)
    (folder / "a.rsf").write_text(f'in="a.rsf@" {header}\n')
    return folder / "a.rsf"


@given(order=st.permutations("xyz"), labelled=st.booleans())
def test_rsf_axes_follow_their_labels_or_else_madagascar(tmp_path, order, labelled):
    order = order if labelled else "zxy"
    header = "data_format=native_float"
    for number, letter in enumerate(order, 1):
        axis = "xyz".index(letter)
        label = ["Distance", "Y", "Depth"][axis] if labelled else ""
        header += f" n{number}={CUBE.shape[axis]} d{number}={axis + 1} o{number}={axis}"
        header += f' label{number}="{label} (km)"'
    stored = np.einsum(f"xyz->{''.join(order[::-1])}", CUBE)
    grid = io.read_grid(rsf(tmp_path, header, stored.tobytes()))
    np.testing.assert_array_equal(grid.values, CUBE)
    assert (grid.spacing, grid.origin) == ((1e3, 2e3, 3e3), (0, 1e3, 2e3))


def test_rsf_heights_and_units(tmp_path):
    header = 'n1=6 d1=10 n2=4 d2=5 o2=-15 label2=Elevation unit="kilometers per second"'
    grid = io.read_grid(rsf(tmp_path, header, (VP.T[::-1] / 1000).tobytes()))
    np.testing.assert_allclose(grid.values, VP, rtol=1e-6)
    assert (grid.spacing, grid.origin) == ((10, 5), (0, 0))


@pytest.mark.parametrize(
    ("keys", "message", "option"),
    [
        ("label1=Time unit1=s", "no length", {"spacing": 5}),
        ("unit1=km", "no unit", {"spacing": 5}),
        ("label1=x label2=y", "as a map", {"order": "zx"}),
        ("unit=furlongs", "unknown", {"units": "m/s"}),
    ],
)
def test_a_doubtful_rsf_header_warns_until_an_option_settles_it(tmp_path, keys, message, option):
    path = rsf(tmp_path, f"n1=4 n2=6 d1=1 d2=1 {keys}", VP.tobytes())
    with pytest.warns(FileWarning, match=message):
        io.read_grid(path)
    io.read_grid(path, **option)


def test_rsf_without_a_data_format(tmp_path):
    text = " ".join(map(str, VP.ravel())).encode()
    for esize, content in ((4, VP.astype(">f4").tobytes()), (4, VP.tobytes()), (0, text)):
        path = rsf(tmp_path, f"n1=4 n2=6 esize={esize}", content)
        np.testing.assert_array_equal(io.read_grid(path).values, VP)
    with pytest.raises(FileError, match="complex"):
        io.read_grid(rsf(tmp_path, "n1=4 n2=3 esize=8", VP.tobytes()))
    with pytest.warns(FileWarning, match="wrong order"):
        io.read_grid(rsf(tmp_path, "n1=4 n2=6 data_format=xdr_float", VP.tobytes()))


def test_rsf_takes_the_file_that_it_names_before_one_beside_it(tmp_path):
    (tmp_path / "data").mkdir()
    VP.tofile(tmp_path / "data/a.rsf@")
    for name in (tmp_path / "data/a.rsf@", "data/a.rsf@"):
        path = rsf(tmp_path, f'n1=4 n2=6 in="{name}"', (2 * VP).tobytes())
        np.testing.assert_array_equal(io.read_grid(path).values, VP)


@pytest.fixture(params=["classic", "hdf5"])
def netcdf(request, tmp_path):
    """Writes variables, each as its dimensions, values and attributes, in either kind of file."""

    def classic(**variables):
        with netcdf_file(tmp_path / "a.nc", "w") as file:
            for name, (dimensions, values, attributes) in variables.items():
                for dimension, count in zip(dimensions.split(), values.shape):
                    if dimension not in file.dimensions:
                        file.createDimension(dimension, count)
                variable = file.createVariable(name, values.dtype, dimensions.split())
                variable[:] = values
                for key, value in attributes.items():
                    setattr(variable, key, value)
        return tmp_path / "a.nc"

    def hdf5(**variables):
        with h5py.File(tmp_path / "a.nc", "w") as file:
            for name, (_, values, attributes) in variables.items():
                file.create_dataset(name, data=values).attrs.update(attributes)
            for name, (dimensions, values, _) in variables.items():
                for dim, label, count in zip(file[name].dims, dimensions.split(), values.shape):
                    if label not in file:
                        file.create_dataset(label, (count,), "f4")
                    if label != name:
                        file[label].make_scale(label)
                        dim.attach_scale(file[label])
        return tmp_path / "a.nc"

    return {"classic": classic, "hdf5": hdf5}[request.param]


def test_netcdf_integers_without_a_sign(netcdf):
    stored = (20 * VP).astype("u2").view("i2")
    for sign in ({"_Unsigned": "true"}, {"valid_range": np.array([0, 65535], "i4")}):
        path = netcdf(vp=("x z", stored, sign | {"scale_factor": np.float64(0.05)}))
        np.testing.assert_allclose(io.read_grid(path).values, VP, rtol=1e-12)
    with pytest.raises(FileError, match="1 missing values"):
        io.read_grid(
            netcdf(vp=("x z", stored, {"_Unsigned": "true", "_FillValue": stored[-1, -1]}))
        )


@pytest.mark.parametrize(
    ("value", "attributes"),
    [
        (0, {"valid_min": np.float32(1)}),
        (9000, {"valid_range": np.array([1, 8000], "f4")}),
        (9.969209968386869e36, {}),
        (-0.1, {"missing_value": np.float64(-0.1)}),
    ],
)
def test_netcdf_gaps_are_refused(netcdf, value, attributes):
    with pytest.raises(FileError, match="1 missing values"):
        io.read_grid(netcdf(vp=("x z", np.where(VP == 1500, np.float32(value), VP), attributes)))


def test_netcdf_coordinates_by_their_attributes(netcdf):
    heights = np.arange(-3, 1, dtype="i2")
    packing = {"scale_factor": np.float64(5), "bounds": "edges"}
    for meaning in ({"positive": "up"}, {"standard_name": "altitude"}):
        path = netcdf(
            vp=("time k i", VP.T[None, ::-1], {"coordinates": "along", "units": "m s^-1"}),
            k=("k", heights, meaning | packing | {"units": "metres"}),
            edges=("k ends", np.zeros((4, 2)), {}),
            along=("i", np.arange(6.0), {"units": "kilometre"}),
        )
        grid = io.read_grid(path)
        np.testing.assert_array_equal(grid.values, VP)
        assert (grid.spacing, grid.origin, grid.units) == ((1000, 5), (0, 0), "m/s")
    # An axis is turned round although the other one has no coordinates.
    path = netcdf(vp=("k y", VP.T[::-1], {}), k=("k", -heights, {"axis": "Z"}))
    np.testing.assert_array_equal(io.read_grid(path).values, VP)
    path = netcdf(
        vp=("depth lon", VP.T, {}), lon=("lon", np.arange(6.0), {"units": "degrees_east"})
    )
    with pytest.warns(FileWarning, match="degrees_east"):
        grid = io.read_grid(path)
    assert grid.shape == VP.shape and grid.spacing is None


def test_hdf5_and_numpy_files_that_contradict_the_defaults(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("half", VP.shape, "f4", chunks=(3, 4), compression="gzip")[:3] = VP[:3]
        file.create_dataset("scaled", data=VP).attrs["scale"] = 2
        file.create_dataset("plain", data=VP).attrs.update(scale=1.0, axes="x,z", origin=[0, 0])
        file["turned/vp"], file["turned/z"] = VP.T, np.arange(4)
    np.savez(tmp_path / "a.npz", vp=VP.T, x=np.arange(6))
    np.save(tmp_path / "a.npy", np.where(VP == 1500, -999.25, VP))
    assert io.read_grid(tmp_path / "a.h5", dataset="plain").shape == VP.shape
    for name, dataset, message in (
        ("a.h5", "half", "never written"),
        ("a.h5", "scaled", "scale = 2"),
        ("a.h5", "turned/vp", "order="),
        ("a.npz", None, "order="),
        ("a.npy", None, "1 cells hold -999.25"),
    ):
        with pytest.warns(FileWarning, match=message):
            io.read_grid(tmp_path / name, dataset=dataset)


@pytest.mark.parametrize(
    ("byte", "values", "message"),
    [
        (109, [100] * 6, "origin="),
        (109, [0, 0, 5, 0, 0, 0], "different depths"),
        (169, [2] * 6, "weighting"),
        (29, [1, 2, 1, 1, 1, 1], "dead"),
        (181, [0, 10, 20, 40, 50, 60], "not evenly spaced.*trace 3"),
        (181, [50, 40, 30, 20, 10, 0], "smaller x"),
    ],
)
def test_segy_headers_that_contradict_a_grid(tmp_path, byte, values, message):
    segyio.tools.from_array2D(path := str(tmp_path / "a.sgy"), VP)
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for index, value in enumerate(values):
            file.header[index] = {byte: value}
    with pytest.warns(FileWarning, match=message):
        io.read_grid(path)


def test_a_segy_volume_needs_the_shape_of_its_lines(tmp_path):
    segyio.tools.from_array3D(path := str(tmp_path / "a.sgy"), CUBE)
    np.testing.assert_array_equal(io.read_grid(path, shape=CUBE.shape).values, CUBE)
    for shape in (None, (3, 2, 4)):
        with pytest.warns(FileWarning, match=r"shape=\(2, 3, 4\)"):
            io.read_grid(path, shape=shape)


def test_text_that_holds_more_than_values(tmp_path):
    x, z = 10 * np.indices(VP.shape)
    for rows, header, message in (
        (np.c_[x.ravel(), z.ravel(), VP.ravel()], "", "list of points"),
        (np.c_[x[:, 0], VP], "", "like coordinates"),
        (np.c_[z[0], VP[0]], "", "like coordinates"),
        (3 * VP, "velocity (ft/s)", "mentions ft/s"),
    ):
        np.savetxt(path := tmp_path / "a.txt", rows, header=header)
        with pytest.warns(FileWarning, match=message):
            io.read_grid(path)
    header = "ncols 6\nnrows 4\nxllcorner 95\nyllcorner -35\ncellsize 10\nNODATA_value "
    np.savetxt(path, VP.T, header=header + "-1", comments="")
    grid = io.read_grid(path)
    np.testing.assert_array_equal(grid.values, VP)
    assert (grid.spacing, grid.origin) == ((10, 10), (100, 0))
    np.savetxt(path, VP.T, header=header + "1500", comments="")
    with pytest.raises(FileError, match="1 missing values"):
        io.read_grid(path)


def test_gmsh_reversed_entities_periodic_sides_and_partitions(tmp_path):
    (path := tmp_path / "a.msh").write_text(GMSH_4)
    expected = io.read_mesh(path)
    path.write_text(GMSH_4.replace("100 0 0 1 1 0", "100 0 0 1 -1 0"))
    assert io.read_mesh(path) == expected
    path.write_text(GMSH_2 + "$Periodic\n1\n1 2 1\n2\n2 1\n3 4\n$EndPeriodic\n")
    with pytest.warns(FileWarning, match="periodic"):
        io.read_mesh(path)
    path.write_text(
        GMSH_4.replace("$Nodes", "$PartitionedEntities\n$EndPartitionedEntities\n$Nodes")
    )
    with pytest.raises(FileError, match="partitioned"):
        io.read_mesh(path)


def test_gmsh_entity_that_is_reversed_in_its_second_group(tmp_path):
    path = tmp_path / "a.msh"
    # The lower surface is rock, and in reverse it is soil too.
    path.write_text(GMSH_4.replace("100 -100 0 1 3 0", "100 -100 0 2 3 -2 0"))
    regions = io.read_mesh(path).regions
    assert sorted(regions) == ["rock", "soil"]
    assert regions["soil"].tolist() == [True, True, True, True]
    assert regions["rock"].tolist() == [False, False, True, True]


def test_a_line_of_elements_that_may_be_heights(tmp_path):
    nodes = "$Nodes\n3\n1 0 0 0\n2 0 0 5\n3 0 0 9\n$EndNodes\n"
    elements = "$Elements\n2\n1 1 2 1 1 1 2\n2 1 2 1 1 2 3\n$EndElements\n"
    (path := tmp_path / "a.msh").write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{nodes}{elements}"
    )
    with pytest.warns(FileWarning, match="along z"):
        io.read_mesh(path)
    assert io.read_mesh(path, vertical="down").vertices.ravel().tolist() == [0, 5, 9]
