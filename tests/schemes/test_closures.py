"""The one-sided rows of a fitted surface."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from symfwi.schemes.staggered.surface.closures import ROWS, closure

radii = pytest.mark.parametrize("radius", range(3, 9))
NODES = np.arange(3.0 * ROWS)
HALVES = NODES + 0.5
cubics = st.lists(st.floats(-1, 1), min_size=4, max_size=4).map(
    lambda coefficients: np.polynomial.Polynomial(coefficients, domain=(0, 2 * ROWS))
)


@radii
@given(cubic=cubics, from_half=st.booleans(), vanishes=st.booleans())
def test_derivatives_of_cubics_are_exact(radius, cubic, from_half, vanishes):
    given_at, wanted_at = (HALVES, NODES) if from_half else (NODES, HALVES)
    if vanishes:
        cubic = cubic - cubic(0)
    found = closure(radius).derivative(from_half, vanishes) @ cubic(given_at)
    np.testing.assert_allclose(found[:ROWS], cubic.deriv()(wanted_at[:ROWS]), rtol=0, atol=1e-8)


@radii
@given(cubic=cubics, from_half=st.booleans())
def test_interpolations_of_parabolas_are_exact(radius, cubic, from_half):
    given_at, wanted_at = (HALVES, NODES) if from_half else (NODES, HALVES)
    parabola = cubic.deriv()
    found = closure(radius).midpoint(from_half) @ parabola(given_at)
    np.testing.assert_allclose(found[:ROWS], parabola(wanted_at[:ROWS]), rtol=0, atol=1e-8)


@radii
@pytest.mark.parametrize("nodes_vanish", [False, True])
def test_a_wall_does_no_work(radius, nodes_vanish):
    """∫ u v' dz + ∫ v u' dz = 0 if one of the two is held at zero, and energy is positive."""
    rows = closure(radius)
    of_nodes = rows.half_norm[:, None] * rows.derivative(False, nodes_vanish)
    of_halves = rows.node_norm[:, None] * rows.derivative(True, not nodes_vanish)
    np.testing.assert_allclose(of_nodes, -of_halves.T, rtol=0, atol=1e-13)
    assert min(rows.node_norm.min(), rows.half_norm.min()) > 0.1
