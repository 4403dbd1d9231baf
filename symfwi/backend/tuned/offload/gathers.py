"""List sparse entries by the cell or the output that they add to, for its thread to sum up."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned.entries import EntryList, Matrices, entry_list
from symfwi.backend.tuned.layout import Layout
from symfwi.backend.tuned.offload import records
from symfwi.backend.tuned.offload.launches import Launches
from symfwi.backend.tuned.program import Program
from symfwi.discrete.grid import VECTOR


def gather_lists(
    program: Program,
    launches: Launches,
    layout: Layout,
    matrix: Matrices,
    outputs: int,
    dtype: np.dtype,
) -> dict[str, NDArray]:
    """The arrays of a run's entries, by their names in `records`. The outputs' lists come first."""
    to_outputs = [entry_list(program, layout, [s], matrix) for s in launches.output_lists]
    to_cells = [entry_list(program, layout, [s], matrix) for s in launches.cell_lists]
    cells = np.unique(np.concatenate([[], *(listed.cells for listed in to_cells)])).astype(int)
    # An empty list follows the outputs', so that no cell's place is zero.
    first_place = outputs * len(to_outputs) + 1

    owners = []
    for k, listed in enumerate(to_outputs):
        owners.append(listed.addresses[0, :, 0] * len(to_outputs) + k)
    for k, listed in enumerate(to_cells):
        owners.append(first_place + np.searchsorted(cells, listed.cells) * len(to_cells) + k)
    widths = np.repeat(
        [records.OUTPUT_ENTRIES, records.CELL_ENTRIES], [first_place, len(cells) * len(to_cells)]
    )
    arrays = _padded(to_outputs + to_cells, np.concatenate(owners), widths, dtype)

    vectors, rows = np.unique(cells // VECTOR, return_inverse=True)
    marks = np.zeros(layout.cells // VECTOR, np.int32)
    marks[vectors] = VECTOR * np.arange(1, len(vectors) + 1)
    places = np.zeros((len(vectors) + 1, VECTOR), np.int32)
    places[rows + 1, cells % VECTOR] = first_place + np.arange(len(cells)) * len(to_cells)
    return {**arrays, records.MARKS: marks, records.PLACES: places}


def _padded(
    lists: Sequence[EntryList], owners: NDArray, widths: NDArray, dtype: np.dtype
) -> dict[str, NDArray]:
    """Entries in the order of their owners, each of which gets a multiple of its width of them.

    The added ones read the owner's last source again, with a weight of zero.
    """
    counts = np.bincount(owners, minlength=len(widths))
    lengths = counts + -counts % widths
    starts = np.r_[0, np.cumsum(lengths)]
    owner = np.repeat(np.arange(len(widths)), lengths)
    within = np.arange(starts[-1]) - starts[owner]
    sorted_place = (np.cumsum(counts) - counts)[owner] + np.minimum(within, counts[owner] - 1)
    chosen = np.argsort(owners, kind="stable")[sorted_place]

    sources = np.concatenate([listed.addresses[..., 1] for listed in lists], axis=1)
    weights = np.concatenate([listed.weights for listed in lists], axis=1)
    return {
        records.STARTS: starts.astype(np.int32),
        records.SOURCES: sources[:, chosen].astype(np.int64),
        records.WEIGHTS: np.where(within < counts[owner], weights[:, chosen], 0).astype(dtype),
    }
