"""Full-waveform inversion, band by band."""

from __future__ import annotations

import itertools
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from tqdm import tqdm

from symfwi.data.arrays import is_count, is_positive
from symfwi.data.model import Model
from symfwi.data.records import Observed, check_records
from symfwi.data.survey import Survey
from symfwi.errors import OptionError, ResolutionWarning, choices
from symfwi.inversion.bands import LowPassed
from symfwi.inversion.lbfgs import lbfgs
from symfwi.inversion.objective import Objective
from symfwi.inversion.result import Interrupted, Iteration, Result
from symfwi.inversion.scaling import inverse_curvature
from symfwi.inversion.unknowns import Bounds, Mask, Unknowns
from symfwi.modeling.misfit import Misfit, least_squares
from symfwi.modeling.solver import Solver


def invert(
    solver: Solver,
    model: Model,
    survey: Survey,
    observed: Observed,
    *,
    parameters: Iterable[str] | None = None,
    bands: Sequence[float | None] | None = None,
    iterations: int = 15,
    optimizer: str = "lbfgs",
    bounds: Bounds | None = None,
    mask: Mask | None = None,
    misfit: Misfit = least_squares,
    callback: Callable[[Result], object] | None = None,
    progress: bool = True,
) -> Result:
    """Improve a model until its traces match the observed ones.

    A trial model that is unphysical or unstable shortens the step. A band ends early once no step
    lowers its misfit.

    Args:
        solver: The system and its discretisation.
        model: The starting model.
        survey: The shots.
        observed: The traces to match, laid out as `solver.simulate` returns them.
        parameters: The parameters to change; all by default.
        bands: Low-pass corner frequencies in Hz, taken in turn; None is the unfiltered data.
        iterations: The number of steps in each band.
        optimizer: "lbfgs".
        bounds: `(low, high)` by parameter, each a number, an array or None.
        mask: True where the model may change: one array, or one for each parameter.
        misfit: As in `Solver.gradient`.
        callback: Called with the result so far after each iteration.
        progress: Whether to show progress and the time remaining, on standard error.
    """
    if optimizer != "lbfgs":
        raise OptionError(f"optimizer={optimizer!r} is unknown. {choices(optimizer, ['lbfgs'])}")
    if not is_count(iterations, 0):
        raise OptionError(f"iterations={iterations!r} must be a whole number.")
    names = solver._parameters(parameters)
    if not names:
        raise OptionError("There are no parameters to invert. Name at least one.")
    solver.check(model, survey)
    check_records(observed, survey)
    corners = _checked_bands(bands, survey)
    unknowns = Unknowns(solver.system, model, names, bounds, mask)
    objective = Objective(solver, survey, observed, unknowns, misfit)

    result, vector, began = Result(model), unknowns.pack(model), time.monotonic()
    bar = _progress_bar(len(corners) * iterations, progress)
    try:
        # The start has had its warning; a trial model needs none.
        with bar, warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            for stage, corner in enumerate(corners):
                objective.misfit = misfit if corner is None else LowPassed(misfit, corner)
                bar.set_description_str("all frequencies" if corner is None else f"{corner:g} Hz")
                start = objective.at(vector)
                steps = (
                    lbfgs(objective, start, inverse_curvature(objective, start))
                    if iterations
                    else iter(())
                )
                for count, point in enumerate(
                    itertools.chain([start], itertools.islice(steps, iterations))
                ):
                    vector, elapsed = point.vector, time.monotonic() - began
                    result.model = unknowns.model(vector)
                    result.history.append(
                        Iteration(corner, count, point.value, objective.evaluations, elapsed)
                    )
                    bar.set_postfix_str(
                        f"misfit {point.value / (start.value or 1):.3f} of the band's first",
                        refresh=False,
                    )
                    bar.update(stage * iterations + count - bar.n)
                    if callback is not None:
                        callback(result)
    except KeyboardInterrupt:
        raise Interrupted(result) from None
    return result


def _checked_bands(bands: Sequence[float | None] | None, survey: Survey) -> list[float | None]:
    corners = list(bands) if np.iterable(bands) else [bands]
    lowest = 0.5 / (survey.nt * survey.dt)
    if not corners or not all(c is None or (is_positive(c) and c > lowest) for c in corners):
        raise OptionError(
            f"bands={bands!r} must list corner frequencies in Hz, each above {lowest:.3g}, the "
            "lowest that the record holds."
        )
    return [None if corner is None else float(corner) for corner in corners]


def _progress_bar(total: int, shown: bool) -> tqdm:
    # In a log file every refresh stays, so they come more rarely there.
    return tqdm(
        total=total,
        disable=not shown,
        mininterval=0.1 if sys.stderr.isatty() else 10,
        smoothing=0,
        bar_format="{desc}: {n}/{total} iterations, {elapsed} gone, {remaining} remaining{postfix}",
    )
