"""Let a second run take the few steps in which initial fields enter.

Those need a source in every cell, which would slow all other steps down several times. The second
run has the same kernel, with a column of the series for each of those cells after the shot's own.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned.run import Run
from symfwi.discrete.matrices import Entries


class Opening(NamedTuple):
    """A run that takes some `rows` of another, and numbers them from zero."""

    run: Run
    rows: range


class WithOpening:
    """Lets a run lend its state to its `opening`, if it has one, for the steps of that."""

    opening: Opening | None = None
    arenas: dict[str, Any]

    def advance(self, steps: range, history: Any = None, slots: NDArray | None = None) -> None:
        advance = super().advance  # type: ignore[misc]
        if self.opening is None:
            advance(steps, history, slots)
            return
        other, rows = self.opening
        done = 0
        for is_lent, group in groupby(steps, rows.__contains__):
            part = slice(done, done + len(list(group)))
            done = part.stop
            own_steps = steps[part]
            own_slots = None if slots is None else slots[part]
            if is_lent:
                lent = range(own_steps.start - rows.start, own_steps.stop - rows.start, steps.step)
                _copy(self.arenas, other.arenas)
                other.advance(lent, history, own_slots)
                _copy(other.arenas, self.arenas)
            else:
                advance(own_steps, history, own_slots)

    @property
    def output(self) -> NDArray:
        series: NDArray = super().output  # type: ignore[misc]
        if self.opening is None:
            return series
        other, rows = self.opening
        series = np.array(series)
        series[rows.start : rows.stop] = other.output[:, : series.shape[1]]
        return series


def with_more_inputs(
    couplings: Mapping[str, Entries], more: Mapping[str, Entries], first: int
) -> dict[str, Entries]:
    """A shot's couplings, and more of them whose columns follow from the `first` on."""
    joined = dict(couplings)
    for name, matrix in more.items():
        moved = matrix._replace(columns=matrix.columns + first)
        joined[name] = Entries.join([couplings[name], moved]) if name in couplings else moved
    return joined


def _copy(source: Mapping[str, Any], target: Mapping[str, Any]) -> None:
    for name, arena in source.items():
        target[name][...] = arena
