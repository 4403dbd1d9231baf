"""How many faults `init --data` finds in spoilt lines, and how many sound traces it harms."""

import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from measure import table

import symfwi as fw
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.mending import mend
from symfwi.jobs.planning.opening import open_survey
from symfwi.jobs.planning.request import Request
from symfwi.starting.quality.spectra import spectra

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from arrival_lines import hammer_line, refraction_line
from faulty_lines import gathers_of, marked, spoilt
from layered_sites import random_site, shoot

SEEDS = range(200, 212)
FAULTS = ["dead", "noisy", "ringing", "clipped", "reversed"]
ROWS = {
    **{kind: f"A {kind} channel" for kind in FAULTS},
    **{f"{kind}1": f"One {kind} trace" for kind in FAULTS},
    "shot": "A reversed shot",
    "trigger": "An early trigger",
    "sound": "Sound traces that were dropped or turned",
    "on_time": "Shots on time that were moved",
    "before": "Dropped or turned before any fault was put in",
}


def site(seed):
    """Seven shots, with noise from a tenth of each gather's amplitude down to none."""
    ground, survey = random_site(seed)
    sources = np.linspace(-0.05, 1.05, 7) * survey["receivers"][-1]
    return shoot(ground, **survey | {"sources": sources, "snr": [10, 30, 100, None][seed % 4]})


def mended(records, gathers):
    """By (shot, receiver), the dropped traces and the turned ones; and each shot's time zero."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "line.h5")
        survey = records.survey("vz", np.ones(records.nt))
        fw.write_traces(path, survey, [{"vz": gather} for gather in gathers])
        request, draft = Request.of(path), Draft()
        opened, _ = open_survey(request, draft)
        mend(request, opened, draft)

    def named(key):
        marks = np.zeros((len(gathers), len(gathers[0])), int)
        for name, rows in draft.get(f"data.processing.{key}", {}).items():
            shots = slice(None) if name == "*" else opened.find(name)
            marks[shots, slice(None) if rows is True else rows] += 1
        return marks

    dropped = named("drop")
    dropped[[name not in draft.get("data.shots", opened.names) for name in opened.names]] = 1
    delay = draft.get("data.delay", 0.0)
    delays = delay if isinstance(delay, dict) else {"*": delay}
    zeros = -np.array([delays.get(name, delays.get("*", 0.0)) for name in opened.names])
    return marked(dropped), marked(named("flip") % 2 * (dropped == 0)), zeros - np.median(zeros)


def trial(records, unspoilt, seed, found, put):
    """Add one spoilt copy of a line to the counts. `unspoilt` is what `mended` gave for it."""
    period = 1 / spectra(records).peak
    before, _, zeros = unspoilt
    faulty = {row for _, row in before if sum(row == other for _, other in before) > 2}
    kinds = [*FAULTS, *(f"{kind}1" for kind in FAULTS)]
    line = spoilt(records, seed, kinds, avoid=faulty if len(faulty) < 12 else ())
    gathers = gathers_of(line.records)
    opposite, early = np.random.default_rng(seed).permutation(len(gathers))[:2]
    gathers[opposite] *= -1
    samples = round(1.5 * period / records.dt)
    # An early trigger records more noise before the waves, for which the record's end serves.
    gathers[early] = np.roll(gathers[early], samples, axis=1)
    dropped, flipped, shifts = mended(records, gathers)

    whole = {(opposite, row) for row in range(len(gathers[0]))}
    is_turned = len(flipped & whole) > len(whole - dropped) / 2
    flipped = (flipped ^ whole if is_turned else flipped) - dropped
    for kind, traces in line.faults.items():
        put[kind] += len(traces - before)
        found[kind] += len((traces - before) & (flipped if "reversed" in kind else dropped))
    errors = np.abs(shifts - zeros - samples * records.dt * (np.arange(len(shifts)) == early))
    spoiled = set().union(*line.faults.values())
    put.update(shot=1, trigger=1, sound=len(gathers) * len(whole) - len(spoiled | before))
    found.update(shot=int(is_turned), trigger=int(errors[early] < period / 4))
    found.update(sound=len((dropped | flipped) - spoiled - before))
    put.update(on_time=len(errors) - 1)
    found.update(on_time=int(np.sum(np.delete(errors, early) > period / 4)))


def column(lines):
    """The counts for some lines, each with the seeds of its spoilt copies."""
    found, put = Counter(), Counter()
    for records, seeds in lines:
        gathers = gathers_of(records)
        unspoilt = mended(records, gathers)
        found.update(before=len(unspoilt[0] | unspoilt[1]))
        put.update(before=sum(map(len, gathers)))
        for seed in seeds:
            trial(records, unspoilt, seed, found, put)
    return [f"{found[kind]} of {put[kind]}" for kind in ROWS]


def report():
    with warnings.catch_warnings(action="ignore", category=fw.errors.SymfwiWarning):
        columns = {
            "Layered sites": column((site(seed), [seed]) for seed in SEEDS),
            "Hammer line": column([(hammer_line()[0], SEEDS[:1])]),
            "Refraction line": column([(refraction_line()[0], SEEDS[:4])]),
        }
    table(["", *columns], list(map(list, zip(ROWS.values(), *columns.values()))))


if __name__ == "__main__":
    report()
