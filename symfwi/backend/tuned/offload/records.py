"""The structs from which a launch reads all that it needs, as its C and its caller know them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from symfwi.backend.devices.launching import ADDRESS, HEAD, record
from symfwi.backend.tuned import tables
from symfwi.backend.tuned.program import HISTORY, INPUT, OUTPUT, STATE, memory_arena

# The sparse entries of a run, by the cell or the output that they add to. A cell's lists start at
# `starts[places[marks[cell / VECTOR] + cell % VECTOR]]`. At place zero it has none.
MARKS = "marks"  # [vector]
PLACES = "places"  # [marked vector, lane]
STARTS = "starts"  # [output or listed cell, list]: the first entry
SOURCES = "sources"  # [phase, entry]: an index into the source's arena
WEIGHTS = "weights"  # [phase, entry]
# The entries that a thread reads at once, so as to wait for memory only once. Lists are padded.
CELL_ENTRIES = 4
OUTPUT_ENTRIES = 8

# The arrays of a run, with the type of their elements in C.
ARRAYS = {
    **dict.fromkeys((STATE, *map(memory_arena, range(3)), OUTPUT), "real"),
    **dict.fromkeys((tables.MEDIUM, tables.PROFILES, tables.CONSTANTS), "const real"),
    **dict.fromkeys((INPUT, WEIGHTS), "const real"),
    **dict.fromkeys((tables.NEIGHBOURS, tables.ZONES, MARKS, PLACES, STARTS), "const int"),
    SOURCES: "const int64_t",
}
# Those whose rows have a length that only the run knows.
ROWS = (INPUT, OUTPUT, tables.PROFILES, WEIGHTS)
# For each axis, in this order.
SIZES = ("length", "memory_length", "first0", "last0", "shift0", "first1", "last1", "shift1")

# What stays the same through a run.
RUN = record(
    *((name, ADDRESS) for name in ARRAYS),
    *((f"{name}_row", "i8") for name in ROWS),
    ("sizes", "i4", (3 * len(SIZES),)),
)
# One step of one run. `history` is its slot, or zero. The row and the phase before are those of the
# outputs that are still to be read. A row of -1 stands for none.
TASK = record(
    *HEAD,
    *((name, "i4") for name in ("row", "phase", "row_before", "phase_before")),
    ("low", "i4", (3,)),
    ("high", "i4", (3,)),
    ("run", ADDRESS),
    (HISTORY, ADDRESS),
)


def sizes(planes: Mapping[str, tuple[int, ...]], strips: Iterable[int]) -> list[int]:
    """A run's `sizes`, from the shapes of its arenas' planes and its table of strips."""
    ends = iter(strips)
    numbers = []
    for axis, length in enumerate(planes[STATE]):
        numbers += [length, planes[memory_arena(axis)][axis]]
        numbers += [int(next(ends)) for _ in SIZES[2:]]
    return numbers
