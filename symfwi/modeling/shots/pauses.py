"""Stop a run on its way, to look at its fields."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from symfwi.backend.tuned.run import Run


def pauses(run: Run, steps: range, wanted: Iterable[int]) -> Iterator[int]:
    """Take a run through its steps, in either direction, and yield after each wanted one."""
    done = 0
    for step in sorted(set(wanted), key=steps.index):
        reached = steps.index(step) + 1
        run.advance(steps[done:reached])
        done = reached
        yield step
