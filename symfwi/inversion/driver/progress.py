"""Show how far an inversion is: as a bar on a terminal, and as plain lines in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence

from tqdm import tqdm

from symfwi.inversion.problem.stages import Settings
from symfwi.inversion.result import Iteration


class Progress:
    """Reports each iteration on standard error, if `shown`."""

    def __init__(self, stages: Sequence[Settings], *, shown: bool) -> None:
        self._stages = stages
        self._shown = shown
        self._total = sum(stage.iterations for stage in stages)
        # The iterations that were done when this process showed its first line, and that moment.
        self._first: tuple[int, float] | None = None
        on_terminal = shown and sys.stderr.isatty()
        self._bar = tqdm(total=self._total, disable=not on_terminal, bar_format="{desc}")

    def show(self, history: Sequence[Iteration]) -> None:
        """Report the last line of a history."""
        if not self._shown:
            return
        line = history[-1]
        start = history[-1 - line.iteration]
        stage = self._stages[line.stage]
        done = sum(earlier.iterations for earlier in self._stages[: line.stage]) + line.iteration
        self._first = self._first or (done, time.monotonic())
        done_at_first, first_moment = self._first
        text = (
            f"stage {line.stage + 1}/{len(self._stages)}, {stage.band}: iteration "
            f"{line.iteration}/{stage.iterations}, misfit {line.misfit / (start.misfit or 1):.3f}"
        )
        if line.validation is not None:
            text += f", held out {line.validation / (start.validation or 1):.3f}"
        text += f", {tqdm.format_interval(line.seconds)} gone"
        if done > done_at_first:
            pace = (time.monotonic() - first_moment) / (done - done_at_first)
            text += f", {tqdm.format_interval(pace * (self._total - done))} remaining"
        if self._bar.disable:
            print(text, file=sys.stderr, flush=True)
        else:
            self._bar.set_description_str(text)

    def close(self) -> None:
        self._bar.close()
