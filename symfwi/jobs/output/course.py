"""The sections of a report on how an inversion went."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from symfwi import plot
from symfwi.data.model import Model
from symfwi.data.units import counted, duration
from symfwi.inversion.appraisal.outcome import Review
from symfwi.jobs.output import page
from symfwi.jobs.setup import Setup
from symfwi.plot import style

# The most shots whose wavelets share a figure.
_WAVELETS = 40
_WAVELET_WORDS = {"known": "given", "estimate": "estimated", "invert": "inverted"}


def models(setup: Setup, fit: Review) -> Iterator[str]:
    """The start, the result and any true model, and what each stage changed."""
    result = fit.result.model
    shown = {"result": result, "start": setup.model}
    truth = _comparable_truth(setup)
    if truth is not None:
        shown = {"true": truth, **shown}
        errors = [
            (name, _rms_error(setup.model, truth, name), _rms_error(result, truth, name))
            for name in fit.tolerances
        ]
        yield page.table(["RMS error of", "First", "Last"], errors)
    for name in fit.tolerances:
        yield page.picture(plot.comparison(shown, name), f"The models of {name}, not faded.")
        figure = plot.changes(setup.model, _updates(fit, name))
        yield page.folded(f"The updates of {name}", page.picture(figure, "Each has its own scale."))


def start(setup: Setup) -> Iterator[str]:
    """Where the start came from, if the job itself takes it from the data."""
    if not setup.job.model.from_data:
        return
    start = setup.start_from_data
    yield page.table(["Parameter", "Origin"], list(start.origins.items()))
    figure = plot.first_breaks(setup.arrivals.records, start.picks)
    yield page.picture(figure, " ".join(["First breaks.", *start.picks.notes]))
    if start.tomogram is not None:
        yield page.picture(plot.tomogram(start.tomogram), "Their tomography.")
    if start.profiles:
        curves = [profile.curve for profile in start.profiles]
        yield page.picture(plot.dispersion(curves), "The dispersion of the surface waves.")


def stages(fit: Review) -> Iterator[str]:
    """The misfits through the iterations, and the lags at each stage's start."""
    result = fit.result
    last = result.history[-1]
    iterations = counted(len(result.history) - len(fit.stages), "iteration")
    yield page.paragraph(
        f"{iterations} in {counted(len(fit.stages), 'stage')} took "
        f"{duration(last.seconds)} and {last.shots:.0f} shot gradients."
    )
    yield page.picture(plot.history(result.history), "Each stage's misfit, over its first one.")
    header = ["Stage", "Band", "Misfit", "Optimiser", "Iterations", "Coarsening", "Misfit left"]
    if result.held_out:
        header.append("Held out, at best")
    rows = []
    for index, (stage, band) in enumerate(zip(fit.stages, fit.bands)):
        lines = [line for line in result.history if line.stage == index]
        first, last = lines[0], lines[-1]
        row = [index + 1, style.band_label(band), _name(stage.misfit), _name(stage.optimizer)]
        row += [last.iteration, f"{last.coarsening:.1f}", _share(last.misfit, first.misfit)]
        if result.held_out:
            row.append(_share(min(line.validation or 0 for line in lines), first.validation))
        rows.append(row)
    yield page.table(header, rows)
    yield page.paragraph(
        "The starting model and the result by the last stage's misfit, without priors:"
    )
    totals = [
        (label, f"{before:.4g}", f"{after:.4g}", _share(after, before))
        for label, (before, after) in fit.totals(result.held_out).items()
    ]
    yield page.table(["Shots", "First misfit", "Last misfit", "Left"], totals)
    if result.lags:
        caption = "Each trace's lag at a stage's start. Beyond half a period, it is cycle-skipped."
        yield page.picture(plot.lags(result.lags), caption)


def wavelets(fit: Review) -> Iterator[str]:
    """Those of the last stage."""
    survey = fit.task.survey
    origin = _WAVELET_WORDS[fit.stages[-1].wavelets.method]
    step = math.ceil(len(survey) / _WAVELETS)
    shots = "all shots" if step == 1 else f"one shot in {step}; wavelets.csv has all"
    figure = plot.wavelets(fit.end.wavelets[::step], survey.dt)
    yield page.picture(figure, f"The {origin} wavelets of {shots}.")


def _updates(fit: Review, name: str) -> dict[str, dict[str, np.ndarray]]:
    """The change of a parameter in each stage that inverts it, and in all of them, by title."""
    first, result = fit.task.start, fit.result
    updates = {}
    for index, (before, after) in enumerate(pairwise([first, *result.stages])):
        if name in fit.stages[index].parameters:
            updates[f"stage {index + 1}"] = {name: after[name] - before[name]}
    if len(updates) > 1:
        updates["all stages"] = {name: result.model[name] - first[name]}
    return updates


def _comparable_truth(setup: Setup) -> Model | None:
    """The true model, if the job has one whose cells match those of the start."""
    truth = setup.truth
    if truth is None or truth.shape != setup.model.shape:
        return None
    return truth if truth.cells.mesh == setup.model.cells.mesh else None


def _rms_error(model: Model, truth: Model, name: str) -> str:
    """The root mean square of a parameter's error below the ground, by length or area."""
    rock = ~truth.air
    error = np.broadcast_to(model[name] - truth[name], rock.shape)[rock]
    mesh = truth.cells.mesh
    mean_square = np.average(error**2, weights=None if mesh is None else mesh.volumes)
    return f"{np.sqrt(mean_square):.4g}"


def _name(function_or_object: object) -> str:
    return getattr(function_or_object, "__name__", type(function_or_object).__name__)


def _share(part: float, whole: float | None) -> str:
    return f"{100 * part / whole:.3g}%" if whole else "-"
