"""The report of an inversion: how far to trust it, the evidence for that, and then its course."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from symfwi.data.units import with_unit
from symfwi.inversion.appraisal.outcome import BLIND, CONSTRAINED, Review
from symfwi.inversion.appraisal.verdict import Verdict
from symfwi.jobs.output import course, fit_sections, page
from symfwi.jobs.output.folder import resolved, versions
from symfwi.jobs.pick_fit import PickFit
from symfwi.jobs.setup import Setup
from symfwi.plot import shares, style
from symfwi.plot.trust import faded_model, speeds_first


def report(
    setup: Setup,
    fit: Review,
    verdict: Verdict,
    picks: Mapping[str, PickFit],
    warned: Sequence[str],
    appendix: Sequence[str],
) -> str:
    """The whole page, as HTML. `warned` has the run's warnings, and `appendix` more sections."""
    ratings = {"start": fit.start, "result": fit.end}
    task, names = fit.task, setup.records.names
    libraries = "\n".join(f"{name} {version}" for name, version in versions().items())
    symptoms = [f"{symptom.finding} {symptom.advice}" for symptom in verdict.symptoms]
    parts = [
        page.callout(verdict.grade, verdict.headline, symptoms),
        *fit_sections.share_table(ratings, task, fit.yardstick),
        page.section("The model", _model(fit)),
        page.section("Observed and modelled traces", fit_sections.traces(ratings, task, names)),
        page.section("Where the fit is good", fit_sections.breakdown(ratings, task, fit.yardstick)),
        page.section("First breaks", fit_sections.first_breaks(picks) if picks else ()),
        page.section("Warnings", map(page.paragraph, warned)),
        page.section("From the starting model to the result", course.models(setup, fit)),
        page.section("The starting model, from the data", course.start(setup)),
        page.section("The stages", course.stages(fit)),
        page.section("Wavelets", course.wavelets(fit)),
        page.section("The receivers' coupling", _coupling(fit)),
        *appendix,
        page.heading("Set-up"),
        page.listing("The data, and how they were read", setup.records.describe()),
        page.listing("The job, with its defaults", resolved(setup.job)),
        page.listing("Versions", libraries),
    ]
    return page.document(setup.job.title or setup.path.name, parts)


def _model(fit: Review) -> Iterator[str]:
    """The speeds come first, and then the parameters of which the data see the most."""
    task, model = fit.task, fit.result.model
    seen = {name: (tolerance < BLIND).mean() for name, tolerance in fit.tolerances.items()}
    pictures = []
    for name in speeds_first(sorted(seen, key=lambda name: -seen[name])):
        figure = faded_model(model, name, task.survey, task.held_out, fit.tolerances[name])
        caption = f"The result for {style.field_unit(name, model)[1]}."
        if not seen[name]:
            caption += " The data constrain it nowhere."
        pictures.append(page.picture(figure, caption))
    if pictures:
        yield page.row(pictures)
        yield page.note(
            f"Colours are full where the data would notice a change of {CONSTRAINED:.0%} in a "
            f"patch {with_unit(fit.wavelength / 2, 'm')} across. They are palest where it would "
            f"take {BLIND:.0%}, or the model was held fixed: there you see mostly the starting "
            "model."
        )


def _coupling(fit: Review) -> Iterator[str]:
    filters, frequency = fit.end.coupling, fit.yardstick.centre
    if filters.taps:
        caption = (
            f"Each receiver's filter at {with_unit(frequency, 'Hz')}, from the fitted shots alone. "
            "A lone outlier is a poor contact; a smooth trend is ground that the model lacks."
        )
        yield page.picture(shares.coupling(filters, frequency), caption)
    elif fit.stages[-1].coupling:
        yield page.paragraph("No receiver has a filter, since none helped shots it had not seen.")
