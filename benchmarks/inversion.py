"""T1 and T2 beside a script around Deepwave: the time to its errors, and the errors in its time."""

import time
import warnings
from dataclasses import replace
from typing import NamedTuple

from measure import table

import symfwi as fw
from symfwi.examples import marmousi

TASKS = {"T1": marmousi.acoustic_study, "T2": marmousi.study}
# With time to spare, a run on the unfiltered data follows the task's bands. T2's density stays
# wrong, so it cannot fit its data; without a prior, its vp gets worse after about 15 iterations.
MORE = {"T1": {"iterations": 50}, "T2": {"iterations": 25, "priors": fw.priors.TotalVariation()}}


class Point(NamedTuple):
    """How far an inversion has come: its time and shots so far, and the errors by parameter."""

    seconds: float
    shots: float
    errors: dict


def ours(study, observed, goal=None, **options):
    """The point of each iteration, perhaps up to a goal, and the last model."""
    curve = []
    began = time.perf_counter()

    def note(result):
        line = result.history[-1]
        curve.append(Point(time.perf_counter() - began, line.shots, study.errors(result.model)))
        log("symfwi", line.band, *curve[-1])
        if goal and reached(curve[-1:], goal):
            raise StopIteration

    return curve, study.invert(observed, callback=note, progress=False, **options).model


def reached(curve, goal):
    """The first point at which every error is at or below the goal's."""
    return next((point for point in curve if all(point.errors[n] <= goal[n] for n in goal)), None)


def log(side, band, seconds, shots, errors):
    print(
        f"  {side}, band {band}: {seconds:.0f} s, {shots:.0f} shots, {listed(errors)}", flush=True
    )


def listed(errors):
    return ", ".join(f"{name} {error:.0f}" for name, error in errors.items())


def race(name):
    from peer_inversion import PeerInversion

    study = TASKS[name]()
    # Both sides start warm: compiled, and with their data modelled.
    observed = study.solver.simulate(study.true, study.survey)
    study.solver.gradient(study.start, study.survey[:2], observed[:2], parameters=study.bounds)
    first, model = ours(study, observed)
    more, _ = ours(replace(study, start=model), observed, bands=None, **MORE[name])
    banded = first[-1]
    curve = first + [
        Point(banded.seconds + p.seconds, banded.shots + p.shots, p.errors) for p in more
    ]

    theirs = []

    def note(seconds, evaluations, model):
        theirs.append(Point(seconds, evaluations * len(study.survey), study.errors(model)))
        log("Deepwave", "-", *theirs[-1])

    PeerInversion(name, study).run(note)
    seconds, _, goal = theirs[-1]
    plain, _ = ours(study, observed, goal, coarsen=False)

    def sooner(point):
        if point is None:
            return "never"
        return f"{point.seconds:.0f} s, {seconds / point.seconds:.1f} times"

    last = [point for point in curve if point.seconds <= seconds][-1]
    below = ", ".join(f"{1 - last.errors[n] / goal[n]:.0%}" for n in goal)
    return [
        name,
        f"{listed(goal)} in {seconds:.0f} s",
        sooner(reached(curve, goal)),
        sooner(reached(plain, goal)),
        f"{listed(banded.errors)} in {banded.seconds:.0f} s",
        f"{listed(last.errors)} in {last.seconds:.0f} s; {below} lower",
    ]


def report(names):
    warnings.simplefilter("ignore", fw.errors.ResolutionWarning)
    header = ["Task", "Deepwave", "To its errors", "Without coarsening", "After the bands", "Later"]
    for name in names:
        table(header, [race(name)])
