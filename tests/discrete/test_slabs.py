"""Large models are set up in slabs, which must give what whole arrays do."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from symfwi.discrete.coefficients import Coefficients
from symfwi.symbolic import slabs
from symfwi.symbolic.numeric import coordinate_symbol, parameter_symbol

A, B, DEPTH = parameter_symbol("a"), parameter_symbol("b"), coordinate_symbol(2)


def graph_with_nested_means():
    graph = Coefficients()
    inner = graph.mean(A * B, 0b011, harmonic=True)
    nodes = [
        graph.named(graph.mean(sp.sqrt(inner) + B, 0b101) * DEPTH),
        inner,
        graph.named(DEPTH**2),
    ]
    return graph, [node.as_coeff_Mul()[1] for node in nodes]


def outcome(rows, periodic, uniform, cells):
    random = np.random.default_rng(rows)
    shape = (rows, 3, 4)
    graph, nodes = graph_with_nested_means()
    inputs = {
        A: random.uniform(1, 2, shape),
        B: np.array(3.0) if uniform else random.uniform(1, 2, shape),
        DEPTH: np.arange(1.0, 5).reshape(1, 1, 4),
    }
    totals = {A: np.zeros(shape), B: np.zeros(shape)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(slabs, "_CELLS", cells)
        values = graph.evaluate(nodes, inputs, periodic)
        gradients = {node: random.normal(size=shape) for node in nodes}
        graph.pull_back(gradients, totals, inputs, periodic)
    return [*(values[node] for node in nodes), *totals.values()]


@given(st.integers(16, 60), st.sampled_from([(), (0,), (1, 2)]), st.booleans(), st.integers(1, 200))
def test_slabs_change_no_coefficient_and_no_gradient(rows, periodic, uniform, cells):
    whole = outcome(rows, periodic, uniform, 10**9)
    for found, expected in zip(outcome(rows, periodic, uniform, cells), whole):
        assert found.shape == expected.shape
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13 * np.abs(expected).max())


@given(st.lists(st.integers(1, 300), min_size=1, max_size=3), st.integers(0, 20))
def test_slabs_hold_each_row_once(shape, least):
    rows = np.arange(shape[0])
    parts = [rows[slab] for slab in slabs.slab_rows(tuple(shape), least)]
    np.testing.assert_array_equal(np.concatenate(parts), rows)
