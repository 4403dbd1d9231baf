"""What an inversion returns."""

from __future__ import annotations

from dataclasses import dataclass, field

from symfwi.data.model import Model


@dataclass(frozen=True)
class Iteration:
    """One line of an inversion's history. Iteration 0 is the start of a band.

    Attributes:
        band: The corner frequency of the band in Hz, or None for unfiltered data.
        iteration: The count within the band.
        misfit: The misfit in that band.
        evaluations: The gradients of the whole survey that the inversion has computed so far.
        seconds: The time since its start.
    """

    band: float | None
    iteration: int
    misfit: float
    evaluations: int
    seconds: float


@dataclass
class Result:
    """The latest model of an inversion, and the way there."""

    model: Model
    history: list[Iteration] = field(default_factory=list)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during an inversion. `result` holds the last finished iteration."""

    def __init__(self, result: Result) -> None:
        super().__init__(
            "The inversion was interrupted; this exception's `result` has its last model."
        )
        self.result = result
