"""The end of `symfwi invert`: judge the result, write all that says so, and print the verdict."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.units import with_unit
from symfwi.errors import ModelError, SurveyError
from symfwi.inversion.appraisal.outcome import Review
from symfwi.inversion.appraisal.verdict import Verdict, verdict
from symfwi.io.shots.alignment import shifted
from symfwi.jobs.output import summary
from symfwi.jobs.output.folder import RunFolder
from symfwi.jobs.pick_fit import PickFit, job_picks
from symfwi.jobs.setup import Setup
from symfwi.jobs.sources import Group

_OWN_FILES = ("shots.csv", "wavelets.csv", "tolerance.h5", "tolerance.vtu")
FILES: tuple[str, ...] = (*_OWN_FILES, *summary.FILES)
# The letters in a line of the terminal.
_WIDTH = 96


@dataclass(frozen=True)
class Conclusion:
    """A review, the fit of any picks in the "start" and the "result", and the verdict on both."""

    fit: Review
    picks: dict[str, PickFit]
    verdict: Verdict

    @staticmethod
    def of(setup: Setup, fit: Review) -> Conclusion:
        picks = _pick_fits(setup, fit)
        errors = (picks["start"].rms, picks["result"].rms) if picks else None
        return Conclusion(fit, picks, verdict(fit, setup.records.names, errors))

    def write(self, setup: Setup, folder: RunFolder) -> None:
        """Write the `FILES`."""
        fit, names = self.fit, setup.records.names
        header = ["shot", "name", "held_out", "first_misfit", "last_misfit"]
        columns = (
            range(len(names)),
            names,
            [index in fit.task.held_out for index in range(len(names))],
            *fit.misfits,
            *([shot.explained for shot in rating.fits] for rating in (fit.start, fit.end)),
        )
        folder.table("shots.csv", [*header, "first_explained", "last_explained"], zip(*columns))
        survey, groups = fit.task.survey, setup._placed.groups
        wavelets = [
            _shot_wavelet(by_source, groups.get(name), survey.dt)
            for name, by_source in zip(names, fit.end.wavelets)
        ]
        header = ["time", *(f"shot_{index}" for index in range(len(names)))]
        folder.table("wavelets.csv", header, zip(survey.times, *wavelets))
        if fit.tolerances:
            folder.arrays("tolerance", fit.result.model, fit.tolerances, prefix="tolerance")
        summary.write_held_out(folder, fit)
        summary.write_summary(folder, summary.summary_of(fit, names, self.verdict, self.picks))

    def show(self) -> None:
        """Print the figures, and then the verdict."""
        fit = self.fit
        for label, (before, after) in fit.totals(fit.task.held_out).items():
            print(
                f"The misfit of the {label} shots is {after / (before or 1):.3f} of the starting "
                "model's."
            )
        first, last = fit.explained(fit.start), fit.explained(fit.end)
        print(f"Explained fraction, in {with_unit(fit.yardstick.band, 'Hz')}:")
        for group, label in (("fitted", "fitted"), ("held_out", "held-out")):
            if last[group] is not None:
                print(
                    f"  {label} shots: {last[group]:.1%}, from {first[group]:.1%} in the starting "
                    "model"
                )
        if self.picks:
            before, after = (with_unit(picks.rms, "s") for picks in self.picks.values())
            print(
                f"Rays miss the first breaks by {after} RMS, from {before} in the starting model."
            )
        print(self.verdict.headline)
        for symptom in self.verdict.symptoms:
            print(bullet(f"{symptom.finding} {symptom.advice}"))


def bullet(text: str) -> str:
    """An item of a list on the terminal."""
    lines = textwrap.wrap(text, _WIDTH, break_on_hyphens=False, break_long_words=False)
    return "  - " + "\n    ".join(lines)


def _pick_fits(setup: Setup, fit: Review) -> dict[str, PickFit]:
    picks = job_picks(setup)
    if picks is None:
        return {}
    models = {"start": fit.task.start, "result": fit.result.model}
    try:
        return {title: PickFit.of(picks, model) for title, model in models.items()}
    except (ModelError, SurveyError):
        # A start from the data may have no speed that rays know.
        return {}


def _shot_wavelet(by_source: list[NDArray], group: Group | None, dt: float) -> NDArray:
    """What [source] would have to state: the first source's, without its delay and amplitude."""
    if group is None or not group.amplitudes.any():
        return by_source[0]
    first = np.argmin(np.where(group.amplitudes != 0, group.delays, np.inf))
    samples, start = shifted(by_source[first], -group.delays[first] / dt)
    return np.pad(samples[-start:], (0, -start)) / group.amplitudes[first]
