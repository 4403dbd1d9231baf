"""Matched layers on elements, and the mesher that follows their edges."""

import numpy as np
import pytest
from cases import check_adjoint_and_gradient, make_case
from closed_forms import pressure, velocity
from hypothesis import given
from hypothesis import strategies as st
from meshes import square

import symfwi as fw
from symfwi import equations as eq
from symfwi.errors import OptionError
from symfwi.schemes.dg.meshing.mesher import mesh_section

DT, NT = 2e-3, 330
WAVELET = fw.ricker(10, DT, NT)
SOURCE = np.array([100.0, 50.0])
# Beside the faces and the corners, where waves meet the layers at up to 80°.
PLACES = np.array([(20.0, 20), (20, 380), (380, 20), (380, 380), (200, 380)])
SOUND = fw.Model({"vp": 2000.0}, 10.0, shape=(41, 41))


def survey_of(field, nt=NT):
    source = fw.Source(field, SOURCE, fw.ricker(10, DT, nt))
    return fw.Survey(fw.Shot(source, fw.Receivers(field, PLACES)), DT, nt)


def echo(traces, expected):
    """All of the error against a boundless medium, at the worst receiver and against its peak."""
    return np.max(np.abs(traces - expected).max(axis=1) / np.abs(expected).max(axis=1))


@pytest.mark.parametrize("flux", ["upwind", pytest.param("penalty", marks=pytest.mark.slow)])
def test_sound_echoes_less_than_one_per_cent(flux):
    expected = pressure(WAVELET, DT, 2000, PLACES - SOURCE)
    solver = fw.Solver(eq.acoustic(), space=fw.DG(3, flux=flux, points=8), boundaries=fw.CPML())
    survey = survey_of("p")
    assert echo(solver.simulate(SOUND, survey)[0]["p"], expected) < 0.01

    # The same mesh as the user's own, with its layers inside.
    meshed = solver.mesh(SOUND, survey)
    own = solver.replace(boundaries=fw.CPML(round(200 / meshed.spacing[0])))
    assert echo(own.simulate(meshed, survey)[0]["p"], expected) < 0.01


@pytest.mark.slow
def test_a_solid_echoes_less_than_one_per_cent():
    model = fw.Model({"vp": 3000.0, "vs": 1600.0, "rho": 2000.0}, 10.0, shape=(41, 41))
    solver = fw.Solver(eq.elastic(), space=fw.DG(3, points=8), boundaries=fw.CPML())
    expected = velocity(WAVELET, DT, 3000, 1600, 2000, PLACES - SOURCE, 1)
    assert echo(solver.simulate(model, survey_of("vz"))[0]["vz"], expected) < 0.01


@pytest.mark.slow
def test_guided_waves_do_not_grow_in_the_layers():
    stiffer = np.tile(1 + 0.5 * (np.arange(40) > 12), (40, 1))
    model = fw.Model({"vp": 3000 * stiffer, "vs": 1500 * stiffer, "rho": 2000.0}, 10.0)
    solver = fw.Solver(eq.elastic(), space=fw.DG(2), boundaries={"all": fw.CPML(10), "top": "free"})
    first, middle, last = solver.energy(model, survey_of("vz", 5001), [0.2, 5, 10])
    assert last < 1.01 * middle < 1e-10 * first


@pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
@pytest.mark.parametrize("ndim", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_adjoint_and_gradient(ndim):
    space = fw.DG(1 if ndim == 2 else range(1, 3), size=30)
    case = make_case(lambda: eq.acoustic_first_order(ndim), {"left": "free"}, space=space)
    check_adjoint_and_gradient(*case)


def test_a_layer_needs_a_straight_edge_and_takes_no_stretch():
    model = fw.MeshModel({"vp": 2000.0}, square(12, side=400))
    solver = fw.Solver(eq.acoustic(), space=fw.DG(), boundaries=fw.CPML(3))
    with pytest.raises(OptionError, match=r"straight line.*left.*Sponge"):
        solver.check(model, survey_of("p"))
    with pytest.raises(OptionError, match="kappa"):
        fw.Solver(eq.acoustic(), space=fw.DG(), boundaries=fw.CPML(kappa=2))


@given(st.integers(0, 2**32), st.floats(40, 400), st.booleans())
def test_the_mesh_fills_the_section_and_follows_lines_that_cross_or_merge(seed, size, merging):
    random = np.random.default_rng(seed)
    x = np.array([0.0, 1000.0])
    ground, first, second = random.uniform([[0], [300], [300]], [[200], [700], [700]], (3, 2))
    lines = [np.column_stack([x, z]) for z in (ground, first, second, [800, 800])]
    if merging:
        joint = np.array([400, np.interp(400, x, first)])
        lines[2] = np.array([lines[2][0], joint, lines[1][1]])

    mesh = mesh_section(lines, lambda points: size * (0.5 + points[:, 1] / 800), uprights=[150.0])
    assert mesh.volumes.sum() == pytest.approx(1000 * (800 - ground.mean()), rel=1e-9)
    across, down = np.moveaxis(mesh.vertices[mesh.elements], -1, 0)
    for gaps in (across - 150, *(down - np.interp(across, *line.T) for line in lines)):
        assert not np.any((gaps.min(axis=1) < -1e-6) & (gaps.max(axis=1) > 1e-6))


def test_elements_are_nearly_equilateral_and_of_the_wanted_size():
    x = np.linspace(0, 2000, 101)
    lines = [np.column_stack([x, 60 * np.sin(x / 200)]), np.column_stack([x, 1000 + 0 * x])]
    mesh = mesh_section(lines, lambda points: 25 + 0.06 * points[:, 1])
    wanted = 25 + 0.06 * mesh.centres[:, 1]
    assert np.mean(mesh.volumes / wanted**2) == pytest.approx(np.sqrt(3) / 4, rel=0.1)
    corners = mesh.vertices[mesh.elements]
    perimeters = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).sum(axis=1)
    # The smallest inscribed circle sets the time step. An equilateral triangle has 0.29.
    assert np.min(2 * mesh.volumes / perimeters / wanted) > 0.17
