"""Keep absolute tolerances that nobody chose from deciding an assertion."""

import ast
from collections.abc import Mapping

import numpy as np
import pytest

_APPROX = pytest.approx
# Comparisons of NumPy and PyTorch that have an absolute tolerance unless `atol` replaces it.
_NEED_ATOL = {"allclose", "isclose", "assert_close"}
# These count decimal places, which is an absolute tolerance whatever they are given.
_ABSOLUTE = {"assert_almost_equal", "assert_array_almost_equal"}


def relative_approx(expected, rel=None, abs=None, nan_ok=False):
    """`pytest.approx` with no absolute tolerance but the one that it is given."""
    if abs is not None:
        return _APPROX(expected, rel=rel, abs=abs, nan_ok=nan_ok)
    values = list(expected.values()) if isinstance(expected, Mapping) else expected
    if not np.any(values):
        pytest.fail("The expected value is zero, so it has no scale. State abs=, or use ==.")
    return _APPROX(expected, rel=1e-6 if rel is None else rel, abs=0, nan_ok=nan_ok)


def implicit_tolerances(code):
    """The calls in some Python code that compare with an absolute tolerance left unstated."""
    found = []
    nodes = list(ast.walk(ast.parse(code)))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    for node in nodes:
        if not isinstance(node, ast.Call) or ast.unparse(node.func) in own:
            continue
        module, _, name = ast.unparse(node.func).rpartition(".")
        stated = any(keyword.arg == "atol" for keyword in node.keywords)
        if name in _ABSOLUTE or (name in _NEED_ATOL and module != "math" and not stated):
            found.append(f"line {node.lineno}: {ast.unparse(node)}")
    return found
