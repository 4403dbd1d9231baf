"""Inversions beside a script around Deepwave, by time and by iteration; and one in 3D."""

import time
import warnings
from dataclasses import replace
from typing import NamedTuple

import grounds
from measure import in_new_process, table, watched

import symfwi as fw
from symfwi.examples import marmousi, volume

TASKS = {"T1": marmousi.acoustic_study, "T2": marmousi.study}


class Point(NamedTuple):
    """How far an inversion has come: its time and shots so far, and the errors by parameter."""

    seconds: float
    shots: float
    errors: dict


def ours(study, observed, **options):
    """The point after each iteration."""
    curve = []
    began = time.perf_counter()

    def note(result):
        line = result.history[-1]
        if line.iteration:
            curve.append(Point(time.perf_counter() - began, line.shots, study.errors(result.model)))

    with warnings.catch_warnings(action="ignore", category=fw.errors.SymfwiWarning):
        study.invert(observed, callback=note, progress=False, **options)
    return curve


def theirs(study, **options):
    """The same for the peer."""
    from peer_inversion import PeerInversion

    curve = []

    def note(seconds, evaluations, model):
        curve.append(Point(seconds, evaluations * len(study.survey), study.errors(model)))

    PeerInversion(study, **options).run(note)
    return curve


def recorded(study):
    with warnings.catch_warnings(action="ignore", category=fw.errors.ResolutionWarning):
        return study.record()


def listed(errors):
    return ", ".join(f"{name} {error:.0f}" for name, error in errors.items())


def race(name):
    study = TASKS[name]()
    # Both sides start warm: compiled, and with their data modelled.
    observed = recorded(study)
    ours(study, observed, iterations=2)
    curve = ours(study, observed)
    peer = theirs(study)[-1]
    goal = peer.errors
    there = next((p for p in curve if all(p.errors[n] <= goal[n] for n in goal)), None)
    sooner = there and f"{there.seconds:.1f} s, {peer.seconds / there.seconds:.1f} times sooner"
    ends = (
        f"{listed(p.errors)} in {p.seconds:.0f} s, {p.shots:.0f} shots" for p in (peer, curve[-1])
    )
    return [name, next(ends), sooner or "never", next(ends)]


def report(names):
    """T1 and T2: the time to the errors at which the peer ends."""
    header = ["Task", "Deepwave ends at", "symfwi is there after", "symfwi ends at"]
    table(header, map(race, names))


def by_iteration(ground, peer=None):
    """A row of `varied_ground`. The `peer`'s curve is measured unless it is given."""
    study = ground()
    study = replace(study, solver=study.solver.replace(workers=1))
    observed = recorded(study)
    first = study.errors(study.start)
    # Between boreholes, depth says nothing of the distance from the sources.
    by_depth = ground is not grounds.crosshole
    peer = peer or theirs(study, layer=grounds.LAYER, by_depth=by_depth, cores=1)
    found = ours(study, observed)

    def left(curve):
        assert len(curve) == study.iterations * len(study.bands), "A band has ended early."
        ends = curve[study.iterations - 1 :: study.iterations]
        shares = (", ".join(f"{100 * p.errors[n] / first[n]:.1f}" for p in ends) for n in first)
        return "; ".join(shares)

    ahead = [all(a.errors[n] < b.errors[n] for n in first) for a, b in zip(found, peer)]
    work = f"{found[-1].shots / peer[-1].shots:.2f}"
    return [ground.__name__, left(peer), left(found), f"{sum(ahead)} of {len(ahead)}", work]


def varied_ground():
    """The per cent of the start's error that each band leaves. No figure depends on the machine."""
    header = ["Ground", "Deepwave", "symfwi", "Iterations ahead", "Work"]
    table(header, map(by_iteration, grounds.GROUNDS))


def volume_figures():
    study = volume.study()
    curve = []
    observed = []
    recording = watched(lambda: observed.extend(study.record()))
    inverting = watched(lambda: curve.extend(ours(study, observed)))
    first = study.errors(study.start)["vp"]
    halved = next((f"{p.seconds:.0f}" for p in curve if p.errors["vp"] <= first / 2), "never")
    return [
        f"{first:.0f} to {curve[-1].errors['vp']:.0f}",
        f"{recording['seconds']:.0f}",
        halved,
        f"{inverting['seconds']:.0f}",
        f"{curve[-1].shots:.0f}",
        f"{max(recording['peak'], inverting['peak']) / 1e9:.1f}",
    ]


def in_3d():
    """`symfwi example volume`: 200 x 200 x 60 cells and 64 shots."""
    header = ["Error, m/s", "Data, s", "Halved after, s", "Inversion, s", "Shots", "Peak, GB"]
    table(header, [in_new_process("inversion", "volume_figures")])
