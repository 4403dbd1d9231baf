"""`symfwi resolution` and `symfwi uncertainty`: appraise a job's result, and add to its report."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from symfwi import plot
from symfwi.errors import OptionError, RankWarning
from symfwi.inversion.driver.review import last_stage
from symfwi.inversion.restart.folder import STATE_FILE, locked
from symfwi.inversion.result import Result
from symfwi.inversion.trust.probing import Probing
from symfwi.inversion.trust.resolution import PROBES, resolution_of
from symfwi.inversion.trust.uncertainty import PRIOR_FRACTION, posterior_of
from symfwi.jobs.commands.conclusion import bullet
from symfwi.jobs.commands.invert import REPORT
from symfwi.jobs.keys import trust as keys
from symfwi.jobs.keys.reading import section
from symfwi.jobs.output import page
from symfwi.jobs.output.folder import RunFolder
from symfwi.jobs.setup import Setup
from symfwi.modeling.options import chosen_parameters
from symfwi.modeling.parallel import ranks
from symfwi.plot.trust import speeds_first

# The parts of the inversion's work that each may take by default. The rest covers their set-up.
_FOR_RESOLUTION = 0.3
_FOR_UNCERTAINTY = 0.6
_FEWEST_PROBES = 3


def resolution(setup: Setup, output: Path, overwrite: bool, inverted: Path | None = None) -> None:
    """Write the lengths, the leakage and the point-spread functions, with their pictures."""
    folder = RunFolder.claimed(output, overwrite)
    table = setup.job.resolution or keys.Resolution()
    appraisal = _Appraisal(setup, inverted)
    probes = table.probes or min(appraisal.affordable(_FOR_RESOLUTION), PROBES)
    with section("resolution"):
        found = resolution_of(appraisal.probing(), probes, setup.inversion.task.seed, True)

    arrays: dict[str, NDArray] = {}
    for name, lengths in found.lengths.items():
        arrays |= {f"{name}_length_{axis}": array for axis, array in zip(found.axes, lengths)}
        arrays |= {f"{name}_into_{other}": array for other, array in found.leakage[name].items()}
        arrays[f"{name}_spreads"] = found.spreads[name]
    written = folder.arrays("resolution", found.model, arrays, prefix="resolution")
    caption = (
        "Crosses mark spikes in {0}, and dots those in other parameters. A resolution length is "
        "the width of a spike's image at half its height. It is a local mean, which is good to "
        f"about {found.error:.0%}. Colours fade where the waves hardly reach."
    )
    figures = {name: plot.resolution(found, name) for name in speeds_first(found.lengths)}
    appraisal.publish(folder, "Resolution", found.summary(), figures, caption, written)


def uncertainty(setup: Setup, output: Path, overwrite: bool, inverted: Path | None = None) -> None:
    """Write the posterior's standard deviations, with their pictures."""
    folder = RunFolder.claimed(output, overwrite)
    table = setup.job.uncertainty or keys.Uncertainty()
    appraisal = _Appraisal(setup, inverted)
    probes = table.probes or appraisal.affordable(_FOR_UNCERTAINTY)
    stated = table.prior_std or {}
    fraction = table.prior_fraction or PRIOR_FRACTION
    # The summary says all that the warning would.
    with section("uncertainty"), warnings.catch_warnings(action="ignore", category=RankWarning):
        probing = appraisal.probing(chosen_parameters(setup.solver.system, stated))
        model = probing.model
        relative = {name: fraction * np.abs(model[name]) for name in probing.free}
        prior = {name: std for name, std in relative.items() if (std * probing.free[name]).any()}
        seed = setup.inversion.task.seed
        found = posterior_of(
            probing, prior | stated, table.prior_length, table.noise, probes, seed, True
        )

    arrays = dict(found.std)
    arrays |= {f"{name}_prior": std for name, std in found.prior_std.items()}
    arrays |= {f"{name}_unsettled": 1.0 * cells for name, cells in found.unsettled.items()}
    written = folder.arrays("uncertainty", model, arrays, prefix="std")
    deviations = [
        f"{stated[name]:g} for {name}" if name in stated else f"{fraction:.0%} of {name}"
        for name in found.std
    ]
    origin = "was stated" if table.noise else "comes from the residuals"
    sentences = [
        f"The prior's standard deviation is {', '.join(deviations)}. The noise {origin}.",
        *found.summary(),
    ]
    caption = (
        "The linearised uncertainty of {0}. Where all of the prior's is left, the data say nothing."
    )
    figures = {name: plot.uncertainty(found, name) for name in speeds_first(found.std)}
    appraisal.publish(folder, "Uncertainty", sentences, figures, caption, written)


class _Appraisal:
    """A job's finished inversion, which lies in a folder of its own or in the usual one."""

    def __init__(self, setup: Setup, inverted: Path | None) -> None:
        self._setup = setup
        self._folder = inverted or setup.folder("invert")
        if not all((self._folder / name).exists() for name in (STATE_FILE, REPORT)):
            raise OptionError(
                f"{self._folder} holds no finished inversion. Run symfwi invert first, or name its "
                "folder with --inversion."
            )
        # This only reads the result, and refuses that of another job.
        self._result: Result = setup.inversion.run(
            output=self._folder, callback=None, progress=False
        )

    def probing(self, also: Sequence[str] = ()) -> Probing:
        """The fitted shots as the last stage sees them, for all parameters that were inverted."""
        inversion = self._setup.inversion
        stage, survey = last_stage(inversion, self._result)
        names = tuple(dict.fromkeys([*stage.parameters, *also]))
        print(f"Probing {', '.join(names)} with {len(inversion.task.training)} shots", flush=True)
        return Probing(inversion.task, replace(stage, parameters=names), self._result.model, survey)

    def affordable(self, fraction: float) -> int:
        """The probes that take a fraction of the inversion's work. Coarse grids took less."""
        history = self._result.history
        power = self._result.model.ndim + 1
        steps = itertools.pairwise([0.0, *(line.shots for line in history)])
        work = sum(
            (after - before) / line.coarsening**power
            for (before, after), line in zip(steps, history)
        )
        return max(
            int(fraction * work / (2 * len(self._setup.inversion.task.training))), _FEWEST_PROBES
        )

    def publish(
        self,
        folder: RunFolder,
        title: str,
        sentences: Sequence[str],
        figures: dict[str, Figure],
        caption: str,
        written: Path,
    ) -> None:
        """Save the pictures, put them into the report with the sentences, and print those."""
        folder.provenance(self._setup.job)
        parts = [page.heading(title), *map(page.paragraph, sentences)]
        for name, figure in figures.items():
            folder.figure(f"{title.lower()}-{name}.png", figure)
            parts.append(page.picture(figure, caption.format(name)))
        with locked(self._folder):
            if ranks.is_first():
                text = (self._folder / REPORT).read_text("utf-8")
                RunFolder(self._folder).text(REPORT, page.with_section(text, title.lower(), parts))
        print("\n".join(map(bullet, sentences)))
        print(f"Wrote {written}, and added the pictures to {self._folder / REPORT}")
