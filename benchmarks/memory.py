"""Peak memory: beside Deepwave, against the plan, by storage, over many shots and at scale."""

from dataclasses import replace

import numpy as np
from cases import CASES, Ours
from measure import best_times, difference, in_new_process, table, watched

import symfwi as fw
from symfwi.modeling.prepare import prepare


def warmed(case, shots=1, cores=1, **options):
    """Our side, with its kernels loaded but none of its memory touched."""
    ours = Ours(case, shots, cores, **options)
    discrete = prepare(ours.solver, ours.model, ours.survey).discrete
    programs = discrete.gradient_programs(case.parameters)
    discrete.engine.kernels(discrete.layout, forward=programs.forward, adjoint=programs.adjoint)
    return ours


def our_gradient(name, changes, shots, cores, options):
    ours = warmed(replace(CASES[name], **changes), shots, cores, **options)
    figures = watched(ours.gradient)
    plan = ours.solver.replace().plan(ours.model, ours.survey)
    return figures | {"planned": plan.memory, "storage": plan.storage, "expected": plan.seconds}


def their_gradient(name):
    from peer import Peer

    return watched(Peer(CASES[name]).gradient)


def measured(name, changes=None, shots=1, cores=1, **options):
    return in_new_process("memory", "our_gradient", name, changes or {}, shots, cores, options)


def megabytes(size):
    return f"{size / 1e6:.0f}"


def against_deepwave(names):
    def row(name):
        warmed(CASES[name])
        ours = measured(name)
        theirs = in_new_process("memory", "their_gradient", name)
        return [
            name,
            megabytes(ours["added"]),
            megabytes(theirs["added"]),
            f"{ours['added'] / theirs['added']:.2f}",
            megabytes(ours["peak"]),
            megabytes(theirs["peak"]),
            megabytes(ours["planned"]),
        ]

    header = ["Case", "Added, MB", "Deepwave, MB", "Ratio", "Process, MB", "Deepwave, MB"]
    table([*header, "Planned, MB"], map(row, names))


def by_storage():
    ours = Ours(CASES["K1"])
    ours.observe()
    exact = ours.solver.replace(storage="full").gradient(ours.model, ours.survey, ours.observed)[1]

    def row(storage, memory):
        solver = ours.solver.replace(storage=storage, memory=memory)
        error = difference(solver.gradient(ours.model, ours.survey, ours.observed)[1], exact)
        figures = measured("K1", storage=storage, memory=memory)
        label = f"{storage} in {memory}" if memory else storage
        if storage == "auto":
            label += f": {figures['storage']}"
        return [
            label,
            f"{figures['seconds']:.1f}",
            f"{figures['expected']:.1f}",
            megabytes(figures["added"]),
            megabytes(figures["planned"]),
            f"{error:.0e}",
        ]

    kinds = [(kind, None) for kind in ("full", "sampled", "compressed", "disk")]
    kinds += [("checkpoint", "300 MB"), ("auto", "110 MB")]
    table(
        ["K1 storage", "Time, s", "Planned, s", "Added, MB", "Planned, MB", "Error"],
        (row(*kind) for kind in kinds),
    )


def many_shots():
    few, many = (measured("K2", {"steps": 500}, shots, 2)["added"] for shots in (10, 200))
    print(
        f"\nK2 gradient of 500 steps on two cores: "
        f"{megabytes(few)} MB for 10 shots, {megabytes(many)} MB for 200"
    )


def scaling():
    """Sources and receivers in all corners, so that no cell can be skipped."""
    solver = fw.Solver(fw.equations.elastic(), workers=1)

    def job(shape, steps):
        model = fw.Model({"vp": np.full(shape, 3000.0), "vs": 1700, "rho": 2000}, 20.0)
        corners = 20.0 * np.array([(0, 0), np.subtract(shape, 1)])
        shot = fw.Shot(
            [fw.Source("vz", at, fw.ricker(7, 1.5e-3, steps)) for at in corners],
            fw.Receivers("vz", corners),
        )
        return lambda: solver.gradient(
            model, fw.Survey([shot], 1.5e-3, steps), [{"vz": np.zeros((2, steps))}]
        )

    jobs = {
        "base": job((260, 184), 600),
        "cells": job((1460, 408), 600),
        "steps": job((260, 184), 6000),
    }
    seconds = best_times(jobs, 2)
    ratios = {name: seconds[name] / seconds["base"] for name in jobs}
    print(
        f"\nElastic gradient: ten times the cells take {ratios['cells']:.1f} times as long, "
        f"ten times the steps {ratios['steps']:.1f}"
    )


def large():
    figures = measured("K5", {"size": 200, "steps": 1000}, 1, 2, memory="7 GB")
    print(
        f"\nElastic gradient of 200^3 cells and 1000 steps with memory='7 GB' on two cores: "
        f"{figures['storage']}, {figures['seconds']:.0f} s (planned {figures['expected']:.0f}), "
        f"process peak {megabytes(figures['peak'])} MB, "
        f"added {megabytes(figures['added'])} MB (planned {megabytes(figures['planned'])})"
    )
