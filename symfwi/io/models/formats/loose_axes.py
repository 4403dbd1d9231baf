"""Hold an array against the lists that lie beside it in its file."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from numpy.typing import NDArray

from symfwi.data.model import axis_names
from symfwi.io.models.formats.axes import Axis
from symfwi.io.models.grid import StoredGrid


def check_loose_axes(stored: StoredGrid, lists: Mapping[str, Callable[[], NDArray]]) -> None:
    """Hold an array against lists beside it that are named as axes, but not tied to it."""
    shape = stored.values.shape
    if len(shape) not in (2, 3):
        return
    letters = axis_names(len(shape))
    for name, load in lists.items():
        letter = Axis(name).letter
        if name.lower() not in ("x", "y", "z", "depth") or letter not in letters:
            continue
        places = load()
        if len(places) not in shape:
            continue
        if len(places) != shape[letters.index(letter)]:
            stored.doubt(
                f"its {name} has {len(places)} entries, so the array of shape {shape} does not "
                f"seem to have the axes {letters!r}. Give their order=.",
                "order",
            )
        elif places[0] > places[-1]:
            stored.doubt(
                f"its {name} falls, and is not applied. If the array starts at the top left, say "
                "so with order=; if not, flip the values.",
                "order",
            )
