"""The report of an inversion."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from symfwi import plot
from symfwi.data.model import Model
from symfwi.inversion.result import Result
from symfwi.inversion.review import Review
from symfwi.jobs import page as html
from symfwi.jobs.folder import resolved, versions
from symfwi.jobs.setup import Setup

# The most shots whose wavelets share a figure.
_WAVELETS = 40


def page(setup: Setup, result: Result, found: Review, more: Sequence[str] = ()) -> str:
    parts = [
        *_summary(setup, result, found),
        *_models(setup, result),
        *_misfits(setup, result),
        *_gathers(setup, result, found),
        *more,
        html.heading("Set-up"),
        html.listing("The data, and how they were read", setup.records.describe()),
        html.listing("The job, with its defaults", resolved(setup.job)),
        html.listing("Versions", "\n".join(f"{name} {v}" for name, v in versions().items())),
    ]
    return html.document(setup.job.title or setup.path.name, parts)


def _summary(setup: Setup, result: Result, found: Review) -> Iterator[str]:
    last, stages = result.history[-1], setup.inversion.stages
    yield html.paragraph(
        f"{len(result.history) - len(stages)} iterations in {len(stages)} stage(s) took "
        f"{last.seconds:.0f} s and {last.shots:.0f} shot gradients. The table rates the first and "
        f"the last model by the last stage's misfit ({stages[-1].band}), without priors."
    )
    rows = [
        (label, f"{before:.4g}", f"{after:.4g}", _share(after, before))
        for label, (before, after) in found.totals(result.held_out).items()
    ]
    yield html.table(["Shots", "First misfit", "Last misfit", "Left"], rows)
    if (truth := setup.truth) is not None and truth.shape == setup.model.shape:
        rock = ~truth.air

        def error(model: Model, name: str) -> str:
            gap = np.broadcast_to(model[name] - truth[name], rock.shape)[rock]
            return f"{np.sqrt(np.mean(gap**2)):.4g}"

        errors = [(n, error(setup.model, n), error(result.model, n)) for n in _changed(setup)]
        yield html.table(["RMS error of", "First", "Last"], errors)


def _models(setup: Setup, result: Result) -> Iterator[str]:
    start, truth = setup.model, setup.truth
    models = {"result": result.model, "start": start}
    if truth is not None and truth.shape == start.shape:
        models = {"true": truth, **models}
    yield html.heading("Models")
    for name in _changed(setup):
        yield html.picture(plot.comparison(models, name), f"The models of {name}.")
        ends = [start, *result.stages]
        updates = {
            f"stage {number}": {name: after[name] - before[name]}
            for number, (before, after) in enumerate(pairwise(ends), 1)
            if name in setup.inversion.stages[number - 1].parameters
        }
        if len(updates) > 1:
            updates["all stages"] = {name: result.model[name] - start[name]}
        yield html.picture(plot.changes(start, updates), f"The updates of {name}.")
    names = _changed(setup)[:1] or list(setup.solver.system.parameters)[:1]
    figure = plot.model(result.model, names, survey=setup.recorded)
    yield html.picture(figure, "Sources (stars) and receivers (triangles), on the result.")


def _misfits(setup: Setup, result: Result) -> Iterator[str]:
    yield html.heading("Misfit")
    yield html.picture(plot.history(result.history), "Each stage's misfit, over its first one.")
    rows = []
    for index, stage in enumerate(setup.inversion.stages):
        lines = [line for line in result.history if line.stage == index]
        first, last = lines[0], lines[-1]
        held = _share(last.validation or 0, first.validation) if result.held_out else ""
        names = (getattr(x, "__name__", type(x).__name__) for x in (stage.misfit, stage.optimizer))
        left = _share(last.misfit, first.misfit)
        rows.append(
            (index + 1, stage.band, *names, last.iteration, f"{last.coarsening:.1f}", left, held)
        )
    header = ["Stage", "Band", "Misfit", "Optimiser", "Iterations", "Coarsening", "Left"]
    yield html.table([*header, "Held out" * bool(result.held_out)], rows)


def _gathers(setup: Setup, result: Result, found: Review) -> Iterator[str]:
    survey, names, stage = setup.recorded, setup.records.names, setup.inversion.stages[-1]
    yield html.heading("Observed and modelled traces")
    yield html.paragraph("They are shown as the last stage sees them, with its band and its mutes.")
    balanced = getattr(stage.misfit, "normalised", False)
    for index, gathers in found.gathers.items():
        before, after = found.misfits[:, index]
        caption = (
            f"Shot {names[index]}{', held out' * (index in result.held_out)}: "
            f"{_share(after, before)} of its misfit is left."
            f"{' Each trace is scaled to its own size.' * balanced}"
        )
        yield html.picture(plot.fit(gathers, survey, shot=index, balance=balanced), caption)
    yield html.heading("Wavelets")
    how = {"known": "given", "estimate": "estimated", "invert": "inverted"}[stage.wavelets.method]
    step = math.ceil(len(survey) / _WAVELETS)
    which = "all shots" if step == 1 else f"one shot in {step}; wavelets.csv has all"
    figure = plot.wavelets(found.wavelets[::step], survey.dt)
    yield html.picture(figure, f"The {how} wavelets of {which}.")


def _changed(setup: Setup) -> list[str]:
    return list(dict.fromkeys(n for stage in setup.inversion.stages for n in stage.parameters))


def _share(part: float, whole: float | None) -> str:
    return f"{100 * part / whole:.3g} %" if whole else "-"
