"""The page beside a job that was written from the data: what was seen, and what was chosen."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from symfwi import plot
from symfwi.data.units import with_unit
from symfwi.errors import ModeWarning, SurveyError
from symfwi.inversion.appraisal.conditions import broken_conditions
from symfwi.inversion.appraisal.rating import Rating
from symfwi.inversion.appraisal.yardstick import Yardstick
from symfwi.io import Records
from symfwi.jobs.output import fit_sections, page
from symfwi.jobs.pick_fit import PickFit, job_picks
from symfwi.jobs.planning.draft import Draft, toml
from symfwi.jobs.planning.findings import Findings
from symfwi.jobs.setup import Setup
from symfwi.plot import style
from symfwi.plot.spectra import spectra as draw_spectra
from symfwi.plot.trust import faded_model, speeds_first
from symfwi.starting.quality.spectra import spectra
from symfwi.starting.rays.layout import Layout
from symfwi.starting.surface_waves.extraction import dispersion

# The most letters of a value that the table of choices shows.
_VALUE = 160


def job_page(
    setup: Setup,
    draft: Draft,
    findings: Findings,
    *,
    folder: Path,
    start: Rating | None,
    doubts: Sequence[str],
    outlook: str,
) -> str:
    """The whole page, as HTML. `start` is None for a job that inverts nothing."""
    grade, headline = ("fair", "Look at these first.") if doubts else ("good", "No doubts arose.")
    parts = [
        page.paragraph(outlook),
        page.callout(grade, headline, doubts),
        page.section("The layout and the starting model", _start(setup, findings, start)),
        page.section("The records", _records(setup, findings)),
        page.section("Signal and noise", _spectra(setup, findings, start)),
        page.section("Surface waves", _dispersion(setup, findings)),
        page.section(
            "How the starting model fits the first breaks", _picks(setup) if start else ()
        ),
        page.section(
            "How the starting model fits the waveforms", _waveforms(setup, start) if start else ()
        ),
        page.section("The choices", _choices(draft, folder)),
        page.listing("The data, and how they were read", setup.records.describe()),
    ]
    return page.document(setup.job.title or "A job from the data", parts)


def _start(setup: Setup, findings: Findings, start: Rating | None) -> Iterator[str]:
    """A picture for each parameter that varies, and a line for each other one."""
    model = setup.model
    held_out = setup.inversion.task.held_out if start else []
    origins = findings.start.origins if findings.start else {}
    names = speeds_first(name for name in setup.solver.system.parameters if name in model)
    drawn = [name for name in names if np.ptp(model[name]) > 0] or names[:1]
    pictures = []
    for name in drawn:
        caption = (
            f"The starting model for {style.field_unit(name, model)[1]}. {origins.get(name, '')}"
        )
        pictures.append(page.picture(faded_model(model, name, setup.recorded, held_out), caption))
    yield page.row(pictures)
    for name in (name for name in names if name not in drawn):
        unit, label = style.field_unit(name, model)
        value = model[name].flat[0] / unit
        yield page.note(
            f"The starting model's {label} is {value:.4g} everywhere. {origins.get(name, '')}"
        )


def _records(setup: Setup, findings: Findings) -> Iterator[str]:
    records, picks = findings.records, findings.picks
    if picks is not None:
        caption = " ".join(["Some shots, mended, with their first breaks in red.", *picks.notes])
        # The held-out shots may have no picks.
        yield page.picture(plot.first_breaks(_fitted(setup, records), picks), caption)
        return
    survey = records.survey(records.components[0], np.zeros(records.nt))
    pictures = []
    for index in sorted({0, len(records) // 2}):
        figure = plot.gather(records[index], survey, shot=index)
        pictures.append(page.picture(figure, f"Shot {records.names[index]}."))
    yield page.row(pictures, "halves")


def _spectra(setup: Setup, findings: Findings, start: Rating | None) -> Iterator[str]:
    measured = spectra(findings.records)
    bands = [stage.band for stage in setup.inversion.stages] if start else []
    usable = with_unit((measured.low, measured.high), "Hz")
    caption = f"The mean spectra of the traces as recorded. The signal prevails in {usable}."
    yield page.picture(draw_spectra(measured, bands), caption)


def _dispersion(setup: Setup, findings: Findings) -> Iterator[str]:
    """That which gave the start, or else that of a line of geophones on a solid."""
    picks = findings.picks
    if findings.start is not None and findings.start.profiles:
        curves = [profile.curve for profile in findings.start.profiles]
        yield page.picture(plot.dispersion(curves), "Their dispersion, in the fitted shots.")
    elif "vs" in setup.model and picks is not None and not Layout(picks).crosshole:
        try:
            with warnings.catch_warnings(action="ignore", category=ModeWarning):
                curve = dispersion(_fitted(setup, findings.records))
        except SurveyError as problem:
            yield page.note(f"No dispersion curve was found. {problem}")
            return
        caption = (
            "Their dispersion in the fitted shots. The starting model does not rest on this curve."
        )
        yield page.picture(plot.dispersion(curve), caption)


def _fitted(setup: Setup, records: Records) -> Records:
    """The shots that the job fits."""
    fitted = {setup.records.names[index] for index in setup.inversion.task.training}
    return records.select(name for name in records.names if name in fitted)


def _picks(setup: Setup) -> Iterator[str]:
    picks = job_picks(setup)
    if picks is not None:
        yield from fit_sections.first_breaks({"start": PickFit.of(picks, setup.model)})


def _waveforms(setup: Setup, start: Rating) -> Iterator[str]:
    task, ratings = setup.inversion.task, {"start": start}
    yardstick = Yardstick.of(setup.inversion.stages[-1], task.survey)
    yield from fit_sections.share_table(ratings, task, yardstick)
    yield from map(page.paragraph, broken_conditions(yardstick, start.census, task.survey))
    yield from fit_sections.traces(ratings, task, setup.records.names)
    yield from fit_sections.breakdown(ratings, task, yardstick)


def _choices(draft: Draft, folder: Path) -> Iterator[str]:
    yield page.paragraph("Each is a plain key in job.toml, which you may edit.")
    entries = []
    for key, (value, reason) in draft.choices():
        text = toml(value, folder)
        entries.append((key, text if len(text) <= _VALUE else f"{text[:_VALUE]}…", reason))
    yield page.keys(entries)
