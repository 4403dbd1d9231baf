"""No assertion passes just because its values are small."""

import json
from pathlib import Path

import numpy as np
import pytest
from tolerances import implicit_tolerances

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize("size", [1e-30, 1e-13, 1.0, 1e20])
def test_approx_is_relative_at_every_size(size):
    assert 1.0000001 * size == pytest.approx(size)
    assert 1.00001 * size != pytest.approx(size)
    assert 1.01 * size != pytest.approx(size, rel=1e-3)
    assert np.array([1.0, -size]) != pytest.approx(np.array([1.0, size]))
    assert {"vp": 2 * size} != pytest.approx({"vp": size})
    assert 1.5 * size == pytest.approx(size, abs=size)


@pytest.mark.parametrize("zero", [0, [0.0, 0.0], np.zeros((2, 2)), {"vp": 0.0}])
def test_approx_refuses_zero_without_a_scale(zero):
    with pytest.raises(pytest.fail.Exception, match="State abs="):
        pytest.approx(zero, rel=1e-3)


def test_the_scan_tells_stated_tolerances_from_unstated_ones():
    for call in (
        "np.allclose(a, b, rtol=1e-9)",
        "torch.isclose(a, b)",
        "assert_almost_equal(a, b)",
    ):
        assert implicit_tolerances(f"assert {call}")
    for call in ("np.allclose(a, b, atol=0)", "math.isclose(a, b)", "assert_allclose(a, b)"):
        assert not implicit_tolerances(f"assert {call}")
    assert not implicit_tolerances("def assert_close(a, b): ...\nassert_close(1, 2)")


def test_tests_and_tutorials_state_their_absolute_tolerances():
    codes = {path: path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/*.py")}
    for path in ROOT.glob("tutorials/*.ipynb"):
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
        # IPython's own lines are not Python.
        lines = "\n".join(code).splitlines()
        codes[path] = "\n".join(line for line in lines if not line.startswith(("%", "!")))
    found = {path.name: implicit_tolerances(code) for path, code in codes.items()}
    assert {name: calls for name, calls in found.items() if calls} == {}, "Give these an atol=."
