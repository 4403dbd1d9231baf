"""The misfit as a function of a vector: all that an optimiser sees."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import Observed
from symfwi.data.survey import Survey
from symfwi.errors import InstabilityError, ModelError
from symfwi.inversion.unknowns import Unknowns
from symfwi.modeling.misfit import Misfit
from symfwi.modeling.solver import Solver

_RETREATS = 40


@dataclass(frozen=True)
class Point:
    """A vector of unknowns, with its misfit and gradient."""

    vector: NDArray
    value: float
    gradient: NDArray


@dataclass
class Objective:
    """Evaluates models, and counts how often."""

    solver: Solver
    survey: Survey
    observed: Observed
    unknowns: Unknowns
    misfit: Misfit
    evaluations: int = 0

    def at(self, vector: NDArray) -> Point:
        value, gradient = self.solver.gradient(
            self.unknowns.model(vector),
            self.survey,
            self.observed,
            parameters=self.unknowns.free,
            misfit=self.misfit,
        )
        self.evaluations += 1
        return Point(vector, value, self.unknowns.pack(gradient))

    def towards(self, start: Point, step: NDArray) -> Point | None:
        """The point a step away, or as far along it as the model stays physical and stable.

        Where only some cells would turn unphysical, the step is shortened in those alone.
        """
        for _ in range(_RETREATS):
            vector = self.unknowns.moved(start.vector, step)
            step = vector - start.vector
            if not step.any():
                break
            try:
                return self.at(vector)
            except (ModelError, InstabilityError) as problem:
                cells = getattr(problem, "cells", None)
                guilty = (
                    np.ones(len(step), bool) if cells is None else self.unknowns.in_cells(cells)
                )
                step = np.where(guilty if step[guilty].any() else True, step / 3, step)
        return None
