"""The report of an inversion."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from symfwi import plot
from symfwi.data.model import Model
from symfwi.inversion.appraisal.outcome import Review
from symfwi.inversion.result import Result
from symfwi.jobs.output import page
from symfwi.jobs.output.folder import resolved, versions
from symfwi.jobs.setup import Setup

# The most shots whose wavelets share a figure.
_WAVELETS = 40
_WAVELET_WORDS = {"known": "given", "estimate": "estimated", "invert": "inverted"}


def report(
    setup: Setup, result: Result, fit: Review, warned: Sequence[str], appendix: Sequence[str]
) -> str:
    """The whole page, as HTML. `warned` has the run's warnings, and `appendix` more sections."""
    libraries = "\n".join(f"{name} {version}" for name, version in versions().items())
    parts = [
        *_summary(setup, result, fit),
        *_warnings(warned),
        *_models(setup, result),
        *_start(setup),
        *_misfits(setup, result),
        *_gathers(setup, result, fit),
        *_wavelets(setup, fit),
        *appendix,
        page.heading("Set-up"),
        page.listing("The data, and how they were read", setup.records.describe()),
        page.listing("The job, with its defaults", resolved(setup.job)),
        page.listing("Versions", libraries),
    ]
    return page.document(setup.job.title or setup.path.name, parts)


def _summary(setup: Setup, result: Result, fit: Review) -> Iterator[str]:
    last = result.history[-1]
    stages = setup.inversion.stages
    yield page.paragraph(
        f"{len(result.history) - len(stages)} iterations in {len(stages)} stage(s) took "
        f"{last.seconds:.0f} s and {last.shots:.0f} shot gradients. The table rates the first and "
        f"the last model by the last stage's misfit ({stages[-1].band}), without priors."
    )
    rows = [
        (label, f"{before:.4g}", f"{after:.4g}", _share(after, before))
        for label, (before, after) in fit.totals(result.held_out).items()
    ]
    yield page.table(["Shots", "First misfit", "Last misfit", "Left"], rows)
    truth = _comparable_truth(setup)
    if truth is not None:
        errors = [
            (name, _rms_error(setup.model, truth, name), _rms_error(result.model, truth, name))
            for name in _inverted(setup)
        ]
        yield page.table(["RMS error of", "First", "Last"], errors)


def _warnings(warned: Sequence[str]) -> Iterator[str]:
    if warned:
        yield page.heading("Warnings")
        yield from map(page.paragraph, warned)


def _models(setup: Setup, result: Result) -> Iterator[str]:
    models = {"result": result.model, "start": setup.model}
    truth = _comparable_truth(setup)
    if truth is not None:
        models = {"true": truth, **models}
    yield page.heading("Models")
    for name in _inverted(setup):
        yield page.picture(plot.comparison(models, name), f"The models of {name}.")
        updates = _updates(setup, result, name)
        yield page.picture(plot.changes(setup.model, updates), f"The updates of {name}.")
    names = _inverted(setup) or list(setup.solver.system.parameters)
    figure = plot.model(result.model, names[:1], survey=setup.recorded)
    yield page.picture(figure, "Sources (stars) and receivers (triangles), on the result.")


def _start(setup: Setup) -> Iterator[str]:
    if not setup.job.model.from_data:
        return
    start = setup.start_from_data
    yield page.heading("The start, from the data")
    yield page.table(["Parameter", "Origin"], list(start.origins.items()))
    figure = plot.first_breaks(setup.arrivals.records, start.picks)
    yield page.picture(figure, " ".join(["First breaks.", *start.picks.notes]))
    if start.tomogram is not None:
        yield page.picture(plot.tomogram(start.tomogram), "Their tomography.")
    if start.profiles:
        curves = [profile.curve for profile in start.profiles]
        yield page.picture(plot.dispersion(curves), "The dispersion of the surface waves.")


def _updates(setup: Setup, result: Result, name: str) -> dict[str, dict[str, np.ndarray]]:
    """The change of a parameter in each stage that inverts it, and in all of them, by title."""
    updates = {}
    for index, (before, after) in enumerate(pairwise([setup.model, *result.stages])):
        if name in setup.inversion.stages[index].parameters:
            updates[f"stage {index + 1}"] = {name: after[name] - before[name]}
    if len(updates) > 1:
        updates["all stages"] = {name: result.model[name] - setup.model[name]}
    return updates


def _misfits(setup: Setup, result: Result) -> Iterator[str]:
    yield page.heading("Misfit")
    yield page.picture(plot.history(result.history), "Each stage's misfit, over its first one.")
    header = ["Stage", "Band", "Misfit", "Optimiser", "Iterations", "Coarsening", "Left"]
    if result.held_out:
        header.append("Held out")
    rows = []
    for index, stage in enumerate(setup.inversion.stages):
        lines = [line for line in result.history if line.stage == index]
        first, last = lines[0], lines[-1]
        row = [index + 1, stage.band, _name(stage.misfit), _name(stage.optimizer), last.iteration]
        row += [f"{last.coarsening:.1f}", _share(last.misfit, first.misfit)]
        if result.held_out:
            row.append(_share(last.validation or 0, first.validation))
        rows.append(row)
    yield page.table(header, rows)
    if result.lags:
        caption = "Each trace's lag at a stage's start. Beyond half a period, it is cycle-skipped."
        yield page.picture(plot.lags(result.lags), caption)


def _gathers(setup: Setup, result: Result, fit: Review) -> Iterator[str]:
    yield page.heading("Observed and modelled traces")
    yield page.paragraph("They are shown as the last stage sees them, with its band and its mutes.")
    balanced = getattr(setup.inversion.stages[-1].misfit, "normalised", False)
    for index in sorted({*fit.shown, *result.held_out[:2]} & set(fit.end.pairs.kept)):
        start, end = fit.start.pairs[index], fit.end.pairs[index]
        rows = {"observed": end.observed, "start": start.modelled, "result": end.modelled}
        gathers = {title: end.spread(traces) for title, traces in rows.items()}
        before, after = fit.misfits[:, index]
        caption = f"Shot {setup.records.names[index]}"
        if index in result.held_out:
            caption += ", held out"
        caption += f": {_share(after, before)} of its misfit is left."
        if balanced:
            caption += " Each trace is scaled to its own size."
        figure = plot.fit(gathers, setup.recorded, shot=index, balance=balanced)
        yield page.picture(figure, caption)


def _wavelets(setup: Setup, fit: Review) -> Iterator[str]:
    survey = setup.recorded
    origin = _WAVELET_WORDS[setup.inversion.stages[-1].wavelets.method]
    step = math.ceil(len(survey) / _WAVELETS)
    shots = "all shots" if step == 1 else f"one shot in {step}; wavelets.csv has all"
    yield page.heading("Wavelets")
    figure = plot.wavelets(fit.end.wavelets[::step], survey.dt)
    yield page.picture(figure, f"The {origin} wavelets of {shots}.")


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


def _inverted(setup: Setup) -> list[str]:
    """The parameters that any stage changes."""
    names: list[str] = []
    for stage in setup.inversion.stages:
        names += [name for name in stage.parameters if name not in names]
    return names


def _name(function_or_object: object) -> str:
    return getattr(function_or_object, "__name__", type(function_or_object).__name__)


def _share(part: float, whole: float | None) -> str:
    return f"{100 * part / whole:.3g} %" if whole else "-"
