"""The OpenACC source as an Operator, which is what `Solver.operators` gives on every backend."""

from __future__ import annotations

import devito


class _Listing(devito.Operator):
    """It only prints. Devito cannot write a launch that has no arguments."""

    ccode = ""

    def __repr__(self) -> str:
        return f"<the OpenACC source of {self.name}>"


def listing(name: str, code: str) -> devito.Operator:
    """An Operator that prints as some C source."""
    operator = _Listing(None)
    operator.name = name
    operator.ccode = code
    return operator
