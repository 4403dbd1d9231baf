"""Meshes: their checks, their files, and those that the solver makes."""

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from meshes import GMSH_2, GMSH_4, line, square

import symfwi as fw
from symfwi import equations as eq
from symfwi.errors import FileError, ModelError, OptionError, ResourceError, SurveyError
from symfwi.modeling.discretise import checked_medium, discretise
from symfwi.schemes.dg.overlap import mean_matrix

SOUND = eq.acoustic_first_order()
CORNERS = [(0, 0), (1, 0), (1, 1), (0, 1)]


def survey_at(source, receiver, field="p", frequency=10):
    wavelet = fw.ricker(frequency, 2e-3, 200)
    return fw.Survey(
        fw.Shot(fw.Source(field, source, wavelet), fw.Receivers(field, [receiver])), 2e-3, 200
    )


@pytest.mark.parametrize(
    ("vertices", "elements", "complaint"),
    [
        ([*CORNERS, (2, 0)], [(0, 1, 2), (0, 2, 3), (0, 1, 4)], "degenerate element.*number 2"),
        (CORNERS, [(0, 1, 2), (0, 2, 2)], "degenerate"),
        (CORNERS, [(0, 1, 2), (0, 1, 3)], "overlap"),
        (CORNERS, [(0, 1, 2), (0, 2, 3), (2, 1, 0)], "overlap"),
        ([*CORNERS, (0, 0), (1, 1)], [(0, 1, 2), (4, 5, 3)], "seam"),
        ([*CORNERS, (0.5, 0.5)], [(0, 1, 2), (0, 4, 3), (4, 2, 3)], "seam"),
        (CORNERS, [(0, 1, 2), (0, 2, 4)], "from 0 to 3"),
        (CORNERS, [(0, 1, 2, 3)], "3 vertices each"),
        ([0.0, 1.0, 1.0, 2.0], [(0, 1), (1, 2), (2, 3)], "degenerate"),
        ([(0, np.nan), *CORNERS], [(1, 2, 3)], "NaN"),
    ],
)
def test_a_bad_mesh_is_refused(vertices, elements, complaint):
    with pytest.raises(ModelError, match=complaint):
        fw.Mesh(vertices, elements)


def test_a_point_outside_and_options_that_do_not_fit():
    model = fw.MeshModel({"vp": 2000, "rho": 1000}, square(8, 200.0))
    solver = fw.Solver(SOUND, space=fw.DG(3))
    inside = survey_at((50, 50), (200, 200))
    solver.check(model, inside)
    with pytest.raises(SurveyError, match=r"Receiver 0 of shot 0.*outside the mesh"):
        solver.check(model, survey_at((50, 50), (100, -0.5)))
    for options, complaint in (
        ({"space": fw.Staggered()}, "does not work with a MeshModel"),
        ({"space": fw.DG([1, 2])}, "2 degrees, but the mesh has 128"),
        ({"space": fw.DG(size=10)}, "its own mesh"),
        ({"boundaries": {"tpo": "free"}}, "Did you mean 'top'"),
    ):
        with pytest.raises(OptionError, match=complaint):
            solver.replace(**options).check(model, inside)
    for options in ({"degree": 0}, {"basis": "modal"}, {"size": -1}, {"interfaces": [[1, 2, 3]]}):
        with pytest.raises(OptionError):
            fw.DG(**options)
    gridded = fw.Model({"vp": 2000, "rho": 1000}, 10.0, shape=(30, 30))
    with pytest.raises(ResourceError, match="larger size"):
        solver.replace(space=fw.DG(size=0.01)).check(gridded, inside)
    with pytest.raises(ModelError, match="write_mesh"):
        fw.write_model("model.h5", model)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (GMSH_2, "utf-8"),
        (GMSH_4, "utf-8"),
        (GMSH_2.replace("\n", "\r\n"), "utf-8-sig"),
        (GMSH_4.replace("\n", "\r"), "utf-16"),
    ],
    ids=["2.2", "4.1", "from Windows", "UTF-16"],
)
def test_gmsh_files_with_their_groups(text, encoding, tmp_path):
    path = tmp_path / "two.msh"
    path.write_bytes(text.encode(encoding))
    mesh = fw.read_mesh(path)
    assert mesh.volumes.tolist() == pytest.approx([5000] * 4)
    model = fw.MeshModel({"vp": {"soil": 900, "rock": 3000}, "rho": 2000}, mesh)
    assert model["vp"].tolist() == np.where(mesh.centres[:, 1] < 100, 900, 3000).tolist()
    assert fw.read_mesh(path, vertical="down").centres[:, 1].max() < 0
    np.testing.assert_allclose(model.drape([20, 100], 5), [(20, 5), (100, 5)])

    named, placed, plain = (
        fw.Solver(SOUND, space=fw.DG(1), boundaries=walls).semidiscrete(model).matrix
        for walls in ({"surface": "free"}, {"top": "free"}, None)
    )
    assert abs(named - placed).max() == 0 < abs(named - plain).max()
    fw.write_mesh(tmp_path / "model.vtu", model)
    np.testing.assert_allclose(fw.read_mesh(tmp_path / "model.vtu").centres, mesh.centres)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (GMSH_2[:230], "damaged"),
        ("", "damaged"),
        (GMSH_2.replace("5 2 2 3 2 4 5 6", "5 3 2 3 2 4 3 5 6"), "quad"),
        (GMSH_2.replace("6 0 -200 0", "6 0 -200 30"), "plane"),
        (GMSH_2.replace("6 0 -200 0", "6 50 -150 0"), "degenerate"),
    ],
)
def test_a_bad_file_is_refused(text, complaint, tmp_path):
    path = tmp_path / "bad.msh"
    path.write_text(text)
    with pytest.raises(FileError, match=complaint):
        fw.read_mesh(path)


@given(st.integers(0, 99), st.integers(2, 6), st.integers(2, 15), st.integers(2, 15))
def test_elements_take_the_exact_mean_of_the_cells_under_them(seed, cells, nx, nz):
    mesh = square(cells, seed=seed)
    model = fw.Model({}, (1 / (nx - 1), 1 / (nz - 1)), shape=(nx, nz))
    matrix = mean_matrix(mesh, model, None)
    np.testing.assert_allclose(matrix.sum(axis=1), 1)
    widths = [np.r_[0.5, np.ones(n - 2), 0.5] / (n - 1) for n in (nx, nz)]
    np.testing.assert_allclose(mesh.volumes @ matrix, np.outer(*widths).ravel(), rtol=1e-6)
    points = np.random.default_rng(seed).uniform(size=(20, 2))
    elements, inside = mesh.topology.locate(points)
    shares = mesh.topology.barycentric(elements, points)
    assert inside.all()
    np.testing.assert_allclose(
        np.einsum("pv,pva->pa", shares, mesh.vertices[mesh.elements[elements]]), points
    )


def test_a_mesh_follows_the_wavelength_the_ground_and_the_sea_floor():
    x, z = np.meshgrid(10.0 * np.arange(201), 10.0 * np.arange(101), indexing="ij")
    solver = fw.Solver(eq.elastic(), space=fw.DG(3))
    survey = survey_at((900, 600), (90, 600), "vz", 14)
    floor = 205 + 0.1 * x
    vs = np.where(z < 650, 1000, 2500)
    values = {"vp": np.where(z < floor, 1500, 2 * vs), "vs": vs * (z > floor), "rho": 2000}
    marine = fw.Model(values, 10.0)
    found = solver.mesh(marine, survey)
    cx, cz = found.coordinates
    sizes = found.mesh.topology.sizes
    assert ((found["vs"] == 0) == (cz < 205 + 0.1 * cx)).all()
    assert found["vs"][found["vs"] > 0].min() == pytest.approx(1000)
    assert 1.7 < sizes[cz > 900].mean() / sizes[(cz > 450) & (cz < 600)].mean() < 2.6
    inverse_inradii = np.linalg.norm(found.mesh.topology.slopes, axis=-1).sum(axis=1)
    assert (inverse_inradii * sizes).max() < 1.35 * 2 * 3**0.5
    # A small change keeps the mesh, and another band does not.
    assert solver.mesh(marine.replace(vs=1.001 * marine["vs"]), survey).mesh is found.mesh
    low_band = survey_at((900, 600), (90, 600), "vz", 7)
    assert len(solver.mesh(marine, low_band).mesh) < 0.4 * len(sizes)

    elevation = -100 + 60 * np.sin(x[:, 0] / 200)
    land = fw.Model({"vp": 2 * vs, "vs": vs, "rho": 2000}, 10.0, elevation=elevation)
    solver = solver.replace(space=fw.DG(range(1, 5), size=30.0, interfaces=[645]))
    found = solver.mesh(land, survey)
    assert np.abs(found.drape(x[:, 0])[:, 1] + elevation).max() < 0.5
    assert set(found["vs"].round(6)) == {1000, 2500}
    cells = discretise(solver, checked_medium(solver, land), survey).grid
    degrees = cells.degrees[cells.rank]
    slow = found["vs"] < 2000
    assert np.median(degrees[slow]) > np.median(degrees[~slow])


def test_figures_of_meshes():
    for mesh in (square(4, 300.0), line([0, 10, 30.0, 35])):
        model = fw.MeshModel({"vp": 2000 + mesh.centres[:, -1]}, mesh)
        (axes,) = fw.plot.mesh(model).axes
        drawn = (
            axes.collections[0].get_array() if mesh.ndim == 2 else axes.lines[0].get_ydata()[::2]
        )
        np.testing.assert_array_equal(drawn, model["vp"])
        (axes,) = fw.plot.gradient(model, {"vp": 3 * mesh.volumes}).axes
        np.testing.assert_allclose(
            axes.collections[0].get_array() if mesh.ndim == 2 else axes.lines[0].get_ydata(), 3
        )
        frames = {"p": np.stack([model["vp"], -model["vp"]])}
        assert fw.plot.animate(model, frames, [0.1, 0.2]).to_jshtml().count("data:image/png") == 2


def test_a_binary_gmsh_file(tmp_path):
    text = tmp_path / "text.msh"
    text.write_text(GMSH_2)
    meshio.gmsh.write(tmp_path / "binary.msh", meshio.gmsh.read(text), "2.2", binary=True)
    assert fw.read_mesh(tmp_path / "binary.msh") == fw.read_mesh(text)
