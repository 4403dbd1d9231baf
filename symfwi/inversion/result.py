"""What an inversion returns."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

from numpy.typing import NDArray

from symfwi.data.html import summary
from symfwi.data.model import Model
from symfwi.data.units import duration, with_unit
from symfwi.inversion.objective.skipping import Lags


@dataclass(frozen=True)
class Iteration:
    """One line of an inversion's history. Iteration 0 is the start of a stage.

    Attributes:
        band: The stage's upper corner frequency in Hz, or None if it has none.
        iteration: The count within the stage.
        misfit: The stage's misfit of the training shots, with its priors. Under batches, it is an
            estimate in all lines but each stage's first and the last stage's last.
        evaluations: The gradients and Hessian products so far, of all shots or of a batch.
        seconds: The time since the inversion's start.
        stage: The index of the stage.
        shots: The work so far, in gradients of one shot. A forward run counts a half and a Hessian
            product two; validation does not count.
        validation: The misfit of the held-out shots, if there are any.
        coarsening: How many times as wide as the model's the cells of the stage's grid are.
        low: The stage's lower corner frequency in Hz, or None if it has none.
    """

    band: float | None
    iteration: int
    misfit: float
    evaluations: int
    seconds: float
    stage: int = 0
    shots: float = 0.0
    validation: float | None = None
    coarsening: float = 1.0
    low: float | None = None


@dataclass
class Result:
    """The latest model of an inversion, and the way there.

    Attributes:
        model: The latest model.
        history: A line for each iteration.
        wavelets: The latest wavelets, indexed [shot][source]. Estimated ones hold only the band of
            their stage.
        stages: The model that each finished stage left.
        held_out: The indices of the shots that were kept for validation.
        lags: By the index of each stage, how far the traces lay from the data at its start.
            `lags[0].skipped` is the fraction that was cycle-skipped.
    """

    model: Model
    history: list[Iteration] = field(default_factory=list)
    wavelets: list[list[NDArray]] = field(default_factory=list)
    stages: list[Model] = field(default_factory=list)
    held_out: list[int] = field(default_factory=list)
    lags: dict[int, Lags] = field(default_factory=dict)

    def __repr__(self) -> str:
        iterations = sum(line.iteration > 0 for line in self.history)
        return f"<Result of {iterations} iterations in {len(self.stages)} stages: {self.model!r}>"

    def _repr_html_(self) -> str:
        rows = []
        for stage, group in itertools.groupby(self.history, lambda line: line.stage):
            first, *later = group
            last = later[-1] if later else first
            band = with_unit((first.low or 0, first.band), "Hz") if first.band else "all"
            if first.low and not first.band:
                band = f"above {with_unit(first.low, 'Hz')}"
            left = [_left(first.misfit, last.misfit), _left(first.validation, last.validation)]
            seconds = duration(last.seconds - first.seconds)
            rows.append([stage + 1, band, last.iteration, *left, seconds])
        header = ["stage", "band", "iterations", "misfit left", "held-out misfit left", "time"]
        table = summary("Result of an inversion", header, rows, self._notes())
        return table + self.model._repr_html_()

    def _notes(self) -> list[str]:
        return [f"held-out shots: {', '.join(map(str, self.held_out))}"] if self.held_out else []


def _left(before: float | None, after: float | None) -> str:
    return f"{after / before:.1%}" if before and after is not None else ""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during an inversion. `result` holds the last finished iteration."""

    def __init__(self, result: Result) -> None:
        super().__init__(
            "The inversion was interrupted; this exception's `result` has its last model."
        )
        self.result = result
