"""Rows of a grid or of a model, set up alone, are those of the whole."""

import functools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import symfwi as fw
from symfwi.modeling.discretise import faces_of
from symfwi.schemes.staggered.accuracy.grids import regridded
from symfwi.schemes.staggered.grid import StaggeredGrid
from symfwi.schemes.staggered.surface.mapped_grid import MappedGrid
from symfwi.symbolic.medium import Medium

SHAPE = (50, 24)
SOLID = fw.equations.elastic()
GRIDS = {
    "cut": lambda medium, faces: StaggeredGrid(medium.model, faces, 2),
    "fitted": lambda medium, faces: MappedGrid(medium.model, faces, 3),
    "stretched": lambda medium, faces: MappedGrid(medium.model, faces, 3, 2.0),
    "finer": lambda medium, faces: regridded(StaggeredGrid, medium, faces, 2, (83, 30)),
    "coarser": lambda medium, faces: regridded(MappedGrid, medium, faces, 3, (37, 20)),
}


def rock(shape, **grid):
    vp = 2800 + 400 * np.random.default_rng(0).random(shape, np.float32)
    return fw.Model({"vp": vp, "vs": vp / 2, "rho": 2000}, 10.0, **grid)


@functools.cache
def grid_of(kind):
    model = rock(SHAPE, elevation=12 * np.sin(np.arange(SHAPE[0]) / 5) - 15)
    solver = fw.Solver(SOLID, boundaries={"all": fw.CPML(9), "top": "free"})
    return GRIDS[kind](Medium(SOLID, model), faces_of(solver, model))


@pytest.mark.parametrize("kind", GRIDS)
@given(st.floats(0, 0.99), st.integers(1, 40))
def test_a_cropped_grid_maps_its_rows_as_the_whole_grid_does(kind, share, count):
    grid = grid_of(kind)
    first = int(share * grid.shape[0])
    rows = range(first, min(first + count, grid.shape[0]))
    crop = grid.cropped(rows)
    local = np.array(rows) - crop.first_row
    random = np.random.default_rng(0)

    values = random.uniform(1, 2, SHAPE)
    found = crop.extend(values[crop.model_rows])[local]
    np.testing.assert_allclose(found, grid.extend(values)[rows], rtol=1e-13, atol=0)

    on_grid, on_crop, on_model = np.zeros(grid.shape), np.zeros(crop.shape), np.zeros(SHAPE)
    on_grid[rows] = on_crop[local] = random.uniform(1, 2, (len(rows), grid.shape[1]))
    on_model[crop.model_rows] = crop.restrict(on_crop)
    np.testing.assert_allclose(on_model, grid.restrict(on_grid), rtol=0, atol=1e-12)


def test_a_large_model_is_checked_without_an_array_of_its_size():
    shape = (4000, 250)
    vp = np.full(shape, 3000, np.float32)
    vs = vp / 2
    vp[2345, 200], vs[777, 100], vs[3999, :20] = 4100, 640, 0
    model = fw.Model({"vp": vp, "vs": vs, "rho": 2000}, 10.0, elevation=np.full(shape[0], -35.0))
    assert Medium(SOLID, rock(SHAPE)).speeds.slowest > 0

    tracemalloc.start()
    medium = Medium(SOLID, model)
    found = medium.speeds.slowest, medium.speeds.fastest, medium.has_contacts
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert found == pytest.approx((640, 4100, True))
    assert peak < 8 * vp.size


def test_a_fault_in_a_large_model_is_found_in_all_its_cells():
    model = rock((1000, 250))
    model["vs"][400, 7] = 3500
    model["vp"][[620, 999], 30] = -1
    with pytest.raises(fw.errors.ModelError, match=r"2 of 250000 .* \(620, 30\), where vp = -1"):
        Medium(SOLID, model)
