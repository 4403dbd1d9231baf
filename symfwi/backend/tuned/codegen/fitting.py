"""Fit a kernel's C source, which serves any grid, to what is known of one.

All changes are made in the text, so a new grid takes the C compiler alone, and not Devito.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from symfwi.backend.tuned.tables import STRIPS
from symfwi.discrete.grid import VECTOR

# The macro that gives a vector's last cell, from its first one and the last of the loop.
LAST_LANE = "LAST_LANE"
_WHOLE_ROWS = f"((first) + {VECTOR - 1})"
ANY_ROWS = (f"{LAST_LANE}(first, last)", f"({_WHOLE_ROWS} < (last) ? {_WHOLE_ROWS} : (last))")


class Fit(NamedTuple):
    """What the compiler may take for granted.

    Attributes:
        whole_rows: Whether every row ends with a whole vector. Its loops then have no remainder.
        planes: The shape of a plane, by the names of some arrays. A stencil's taps then lie at
            fixed distances, and need no registers of their own.
        strips: The entries of the table of strips.
    """

    whole_rows: bool
    planes: tuple[tuple[str, tuple[int, ...]], ...] = ()
    strips: tuple[int, ...] = ()


def fitted(code: str, fit: Fit) -> str:
    """The source for the grids that a fit describes."""
    # Counters as wide as addresses need no conversion.
    code = code.replace("for (int ", "for (long ")
    if fit.whole_rows:
        code = code.replace(ANY_ROWS[1], _WHOLE_ROWS)
    shapes = dict(fit.planes)
    if fit.strips:
        shapes[STRIPS] = 2, 3
        table = f"static const int fitted_strips[] = {{{', '.join(map(str, fit.strips))}}};\n"
        code = table + code.replace(f"{STRIPS}_vec->data", "fitted_strips")
    for name, shape in shapes.items():
        for axis, size in enumerate(shape, start=1):
            code = re.sub(rf"\b{name}_vec->size\[{axis}\]", str(size), code)
    return code
