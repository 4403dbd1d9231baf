"""Grids and models, against published values and files from other libraries."""

import h5py
import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import netcdf_file
from support import data_file

import symfwi as fw
from symfwi import io
from symfwi.errors import FileError, FileWarning, ModelError

OLD, MARINE = (767, 251), (500, 174)
# Shape, least, greatest and mean, as published with the files.
PUBLISHED = {
    "marmousi/smiwiz_vp_true.bin": (OLD, 1500, 5500.02, 2859.405),
    "marmousi/smiwiz_rho_true.bin": (OLD, 1000, 2562, 2197.852),
    "marmousi/smiwiz_vp_init.bin": (OLD, 1558.4, 5435.2, 2859.405),
    "marmousi2/marmousi_II_marine.vp": (MARINE, 1500, 4766.6, 2965.497),
    "marmousi2/marmousi_II_marine.vs": (MARINE, 0, 2752, 1602.633),
    "marmousi2/marmousi_II_marine.rho": (MARINE, 1010, 2627, 2078.549),
    "marmousi2/marmousi_II_smooth2.vp": (MARINE, 1500, 4152.9, None),
    "marmousi2/marmousi_II_smooth2.vs": (MARINE, 0, 2397.7, None),
    "marmousi2/marmousi_II_smooth2.rho": (MARINE, 1010, 2478.2, None),
    "marmousi2/marmousi_II_start_1D.vp": (MARINE, 1500, 3916.5, None),
    "marmousi2/marmousi_II_start_1D.vs": (MARINE, 0, 2261.2, None),
    "marmousi2/marmousi_II_start_1D.rho": (MARINE, 1010, 2435.6, None),
    "seam/seam100.hh": ((438, 121), 1485, 4813.8, 3101.414),
    "seam/seam_i_salt.hh": ((1751, 151), 1490, 4480, 2020.951),
}
VP = (1500 + 10 * np.arange(6)[:, None] + 100 * np.arange(4)).astype("f4")


@pytest.mark.parametrize("name", PUBLISHED)
def test_public_models_read_to_their_published_values(name):
    shape, low, high, mean = PUBLISHED[name]
    raw = name.startswith("marmousi")
    values = io.read_grid(data_file(name), shape=shape if raw else None).values
    assert values.shape == shape and (io.identify(data_file(name)) == "raw") == raw
    assert (values.min(), values.max()) == pytest.approx((low, high), abs=0.051)
    assert mean is None or values.mean(dtype=float) == pytest.approx(mean, abs=5.1e-4)


def test_a_public_text_grid_agrees_with_numpy():
    path = data_file("foothills/Foothill_801_321_25m.dat")
    values = io.read_grid(path).values
    np.testing.assert_array_equal(values, np.loadtxt(path))
    assert (values.shape, values.min(), values.max()) == ((801, 321), 1500, 6000)


def test_public_headers_and_hdf5():
    salt = io.read_model({"vp": data_file("seam/seam_i_salt.hh")})
    assert (salt.spacing, salt.origin) == ((20, 20), (0, 200))
    field = io.read_grid(data_file("ref_gprmax/cylinder_Ascan_2D_ref.out"), dataset="rxs/rx1/Ez")
    assert field.values.argmin() == 237 and field.values.min() == pytest.approx(-1209.634, abs=1e-3)
    assert "rxs/rx1/Ez (637,)" in io.describe(field.path)


def test_kilometres_a_second_are_named():
    path, grid = data_file("marmousi2/vp_marmousi_bi"), {"shape": (1601, 401), "spacing": 7.5}
    with pytest.raises(ModelError, match=r"vp_marmousi_bi is at most 4\.7.*units='km/s'"):
        io.read_model({"vp": path}, **grid)
    vp = io.read_model({"vp": io.read_grid(path, units="km/s", **grid)})["vp"]
    assert (vp.min(), vp.max(), vp.mean()) == pytest.approx((1028, 4700, 2667.9), abs=0.051)


def test_densities_and_numbers_in_other_units(tmp_path):
    np.save(path := tmp_path / "rho.npy", VP / 1000)
    with pytest.raises(ModelError, match="g/cm3"):
        io.read_model({"rho": path}, spacing=5)
    with pytest.raises(ModelError, match="cannot be in km/s"):
        io.read_model({"rho": io.read_grid(path, units="km/s")}, spacing=5)
    with pytest.raises(ModelError, match="km/s"):
        io.read_model({"vp": 1.5}, spacing=5, shape=(3, 3))
    with pytest.raises(ModelError, match="g/cm3"):
        io.read_model({"vp": 1500, "rho": 1.2}, spacing=5, shape=(3, 3))
    assert io.read_model({"vp": 340, "rho": 1.2}, spacing=5, shape=(3, 3))["rho"] == 1.2
    model = io.read_model({"rho": io.read_grid(path, units="g/cm^3"), "vs": 0}, spacing=5)
    np.testing.assert_allclose(model["rho"], VP, rtol=1e-7)


@pytest.mark.parametrize(
    "content, message",
    [
        (VP.astype("f8").tobytes(), "fits dtype='float64'"),
        (VP[:5].tobytes(), "fits 5 x 4"),
        (bytes(4) + VP.tobytes() + bytes(4), "Fortran"),
        (bytes(10) + VP.tobytes(), "offset=10"),
        (VP.tobytes()[:-3], "is whole"),
        ((VP + 0.1).astype(">f4").tobytes(), "byte_order='big'"),
        (VP.astype(">f4").tobytes(), "byte_order='big'"),
        (np.where(VP == 1620, np.nan, VP).tobytes(), r"NaN.*\(2, 1\)"),
    ],
    ids=range(8),
)
def test_a_raw_file_that_does_not_fit_gets_its_cause(tmp_path, content, message):
    (tmp_path / "vp").write_bytes(content)
    with pytest.raises(FileError, match=message):
        io.read_grid(tmp_path / "vp", shape=(6, 4))


def test_swapped_axes_are_noticed():
    with pytest.warns(FileWarning, match="striped"):
        io.read_grid(data_file("marmousi2/marmousi_II_marine.vp"), shape=(174, 500))


@given(order=st.permutations("xyz"), dtype=st.sampled_from(["<f4", ">f4", ">f8", "<i2", ">u4"]))
def test_any_axis_order_and_type(tmp_path, order, dtype):
    cube = np.arange(1000, 1024).reshape(2, 3, 4)
    stored = np.einsum(f"xyz->{''.join(order)}", cube).astype(dtype)
    (tmp_path / "a").write_bytes(b"head" + stored.tobytes())
    np.save(tmp_path / "a.npy", stored)
    options = {"order": "".join(order), "shape": (2, 3, 4)}
    raw = io.read_grid(tmp_path / "a", dtype=dtype, offset=4, **options)
    np.testing.assert_array_equal(raw.values, cube)
    np.testing.assert_array_equal(io.read_grid(tmp_path / "a.npy", **options).values, cube)


def test_segy_numpy_and_text(tmp_path):
    segyio.tools.from_array2D(str(tmp_path / "a.sgy"), VP)
    np.savez_compressed(tmp_path / "a.npz", vp=VP, x=np.arange(6))
    np.savez(tmp_path / "b.npz", vp=VP, vs=VP / 2)
    np.savetxt(tmp_path / "rows.txt", VP, header="velocities in m/s")
    np.savetxt(tmp_path / "depths.csv", VP.T, delimiter=",")
    np.savetxt(tmp_path / "list.txt", VP.ravel())
    cases = {"a.sgy": {}, "a.npz": {}, "b.npz": {"dataset": "vp"}, "rows.txt": {}}
    cases |= {"depths.csv": {"order": "zx"}, "list.txt": {"shape": (6, 4)}}
    for name, options in cases.items():
        np.testing.assert_array_equal(io.read_grid(tmp_path / name, **options).values, VP)
    cube = io.read_grid(tmp_path / "a.sgy", shape=(2, 3, 4))
    np.testing.assert_array_equal(cube.values, VP.reshape(2, 3, 4))
    assert "a grid" in io.describe(tmp_path / "a.sgy", spacing=10)
    model = io.read_model({"vs": tmp_path / "b.npz", "vp": tmp_path / "a.sgy"}, spacing=10)
    np.testing.assert_array_equal(2 * model["vs"], model["vp"])
    with pytest.raises(FileError, match="order='zx'"):
        io.read_grid(tmp_path / "depths.csv", shape=(6, 4))
    with pytest.raises(FileError, match="dataset="):
        io.read_grid(tmp_path / "b.npz")
    with pytest.raises(FileError, match="no array 'rho'"):
        io.read_model({"rho": tmp_path / "a.npz"}, spacing=10)
    np.savez(tmp_path / "c.npz", VP)
    np.testing.assert_array_equal(io.read_model({"vp": tmp_path / "c.npz"}, spacing=10)["vp"], VP)


@pytest.mark.parametrize("form", ["native", "xdr", "ascii"])
def test_rsf_with_a_data_file(tmp_path, form):
    text = " ".join(map(str, VP.ravel())).encode()
    content = {"native": VP.tobytes(), "xdr": VP.astype(">f4").tobytes(), "ascii": text}
    (tmp_path / "v p.rsf@").write_bytes(content[form])
    (tmp_path / "vp.rsf").write_text(
        'n1=9 d1=0.005 o1=0.1 unit1="km"\nn1=4 n2=6 d2=10 unit2=m\n# n2=7\n'
        f'data_format="{form}_float" in="/elsewhere/v p.rsf@"\n'
    )
    grid = io.read_grid(tmp_path / "vp.rsf")
    np.testing.assert_array_equal(grid.values, VP)
    assert (grid.spacing, grid.origin) == ((10, 5), (0, 100))


def test_netcdf_of_both_kinds_gives_axes_units_and_packing(tmp_path):
    with netcdf_file(tmp_path / "old", "w") as file:
        for name, places in (("elevation", [-0.3, -0.2, -0.1, 0]), ("x", np.arange(6) + 1.0)):
            file.createDimension(name, len(places))
            scale = file.createVariable(name, "d", (name,))
            scale[:], scale.units = places, "km"
        vp = file.createVariable("vp", "h", ("elevation", "x"))
        vp[:], vp.units, vp.scale_factor = VP.T[::-1], "km s-1", np.float64(1e-3)
    with h5py.File(tmp_path / "new", "w") as file:
        file["vp"], file["depth"], file["x"] = VP.T, 100.0 * np.arange(4), 1e3 * np.arange(1, 7)
        for dim, name in zip(file["vp"].dims, ("depth", "x")):
            file[name].make_scale(name)
            dim.attach_scale(file[name])
    for name in ("old", "new"):
        model = io.read_model({"vp": tmp_path / name})
        np.testing.assert_allclose(model["vp"], VP, rtol=1e-12)
        np.testing.assert_allclose(
            [model.spacing, model.origin], [(1000, 100), (1000, 0)], atol=1e-9
        )
    with h5py.File(tmp_path / "new", "r+") as file:
        file["vp"].attrs["_FillValue"] = 1500
    with pytest.raises(FileError, match="1 missing values"):
        io.read_grid(tmp_path / "new")


def test_files_cannot_run_code_or_reach_others(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    np.save(tmp_path / "a.npy", np.array([Trap()]), allow_pickle=True)
    (tmp_path / "a.rsf").write_text(f'n1=4 in="touch {tmp_path}/ran |"')
    VP.tofile(tmp_path / "other")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("vp", (6, 4), "f4", external=[(str(tmp_path / "other"), 0, 96)])
    for name, message in {"npy": "real numbers", "rsf": "not run", "h5": "other files"}.items():
        with pytest.raises(FileError, match=message):
            io.read_grid(tmp_path / f"a.{name}")
    assert not (tmp_path / "ran").exists()


@given(spacing=st.tuples(st.floats(1, 90), st.floats(1, 40)), x=st.floats(0, 100))
def test_resampling_keeps_a_gradient(spacing, x):
    old = np.meshgrid(10.0 * np.arange(40), 5 + 4.0 * np.arange(30), indexing="ij")
    grid = io.Grid(1500 + 2 * old[0] + 3 * old[1], (10, 4), (0, 5))
    model = io.read_model({"vp": grid, "rho": 1000}, spacing=spacing, origin=(x, 7))
    xs, zs = model.coordinates
    np.testing.assert_allclose(model["vp"], 1500 + 2 * xs[:, None] + 3 * zs, rtol=1e-8)
    assert xs[-1] < 390.001 < xs[-1] + spacing[0] + 0.002 and model["rho"].shape == ()


def test_coarsening_averages_and_nearest_does_not():
    layers = io.Grid(np.r_[np.zeros(20), np.tile([1000.0, 2000.0], 30)], (1.0,))
    mean = io.read_model({"vs": layers}, spacing=8)["vs"]
    assert not mean[:2].any() and np.abs(mean[3:-1] - 1500).max() < 10
    assert set(io.read_model({"vs": layers}, spacing=2.6, method="nearest")["vs"]) == {0, 1e3, 2e3}
    with pytest.raises(ModelError, match=r"x = 0 to 79 m.*extend=True"):
        io.read_model({"vs": layers}, shape=(90,))
    assert (io.read_model({"vs": layers}, shape=(90,), extend=True)["vs"][79:] == 2000).all()


@pytest.mark.parametrize("shape", [(5,), (5, 6), (3, 4, 6)])
def test_own_models_round_trip(tmp_path, shape):
    rng = np.random.default_rng(0)
    values = {"vp": rng.uniform(1, 2, shape), "rho": 2000, "1/Q μ": 0.01}
    elevation = rng.uniform(0, 0.1, shape[:-1]) if len(shape) > 1 else None
    model = fw.Model(values, rng.uniform(0.1, 1, len(shape)), -0.1, elevation=elevation)
    io.write_model(path := tmp_path / "a.h5", model)
    assert io.read_model(path) == model and list(io.read_model(path)) == list(values)
    assert io.identify(path) == "symfwi-model" and "rho: 2000" in io.describe(path)
    finer = io.read_model(path, spacing=np.divide(model.spacing, 2))
    every = (slice(None, None, 2),) * len(shape)
    np.testing.assert_array_equal(finer["vp"][every], model["vp"])
    if elevation is not None:
        np.testing.assert_array_equal(finer.elevation[every[1:]], elevation)
        np.testing.assert_array_equal(io.read_model({"vp": path}).elevation, elevation)
    with pytest.raises(FileError, match="no array 'vs'"):
        io.read_model({"vs": path})
    with pytest.raises(FileError, match="overwrite=True"):
        io.write_model(path, model)
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 2
    with pytest.raises(FileError, match="Upgrade"):
        io.read_model(path)
