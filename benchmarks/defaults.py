"""Inversions at very different scales, with no option but their bands and what may change."""

import warnings

import numpy as np
from measure import table
from scipy.constants import epsilon_0, mu_0

import symfwi as fw
from symfwi.examples import seam


def blob(shape, centre, radius):
    return np.exp(-sum((i - c) ** 2 for i, c in zip(np.indices(shape), centre)) / radius**2)


def ring(model, frequency, dt, nt, shots):
    half = (model.shape[0] - 1) * model.spacing[0] / 2

    def points(count, turn):
        angles = 2 * np.pi * (np.arange(count) + turn) / count
        return half + 0.95 * half * np.column_stack([np.cos(angles), np.sin(angles)])

    receivers = fw.Receivers("p", points(64, 0.5))
    sources = [fw.Source("p", at, fw.ricker(frequency, dt, nt)) for at in points(shots, 0)]
    return fw.Survey([fw.Shot(source, receivers) for source in sources], dt, nt)


def salt():
    study = seam.study()
    options = {"bands": study.bands, "bounds": study.bounds}
    return study.solver, study.true, study.start, study.survey, study.window, options


def radar():
    """Two boreholes 2.6 m apart, 10 m deep, at 100 MHz."""
    shape = (60, 200)
    dt = 2e-10
    nt = 560
    values = {"epsilon": np.full(shape, 6 * epsilon_0), "mu": mu_0, "sigma": np.full(shape, 2e-3)}
    start = fw.Model(values, 0.05)
    true = start.replace(
        epsilon=epsilon_0 * (6 + 1.2 * blob(shape, (30, 80), 10)),
        sigma=2e-3 + 4e-3 * blob(shape, (30, 120), 10),
    )
    holes = [[(x, z) for z in np.linspace(0.2, 9.7, 39)] for x in (0.15, 2.75)]
    shots = [
        fw.Shot(fw.Source("Ey", at, fw.ricker(1e8, dt, nt)), fw.Receivers("Ey", holes[1 - side]))
        for side in (0, 1)
        for at in holes[side][2::7]
    ]
    between = (np.abs(np.arange(60) - 29) < 22)[:, None]
    options = {"bands": [6e7, 1.5e8], "parameters": ["epsilon", "sigma"], "mask": between}
    return fw.Solver(fw.equations.maxwell()), true, start, fw.Survey(shots, dt, nt), ..., options


def ultrasound():
    """Tissue in a ring of 24 mm, at 0.5 MHz."""
    shape = (96, 96)
    start = fw.Model({"vp": np.full(shape, 1500.0)}, 2.5e-4)
    tissue = 50 * (blob(shape, (48, 48), 32) > 0.4) + 60 * blob(shape, (40, 55), 6)
    true = start.replace(vp=1500 + tissue - 70 * blob(shape, (60, 38), 5))
    survey = ring(start, 5e5, 6e-8, 400, 12)
    return fw.Solver(fw.equations.acoustic()), true, start, survey, ..., {"bands": [2e5, 5e5, 1e6]}


def lens(*misfits):
    """A lens 35 % faster than the start, which puts most traces more than a period early."""
    start = fw.Model({"vp": np.full((80, 80), 2000.0)}, 10.0)
    true = start.replace(vp=2000 + 700 * blob(start.shape, (40, 40), 26))
    options = {"stages": [fw.Stage(misfit=misfit) for misfit in misfits]}
    return (
        fw.Solver(fw.equations.acoustic()),
        true,
        start,
        ring(start, 18, 2e-3, 290, 8),
        ...,
        options,
    )


def row(label, solver, true, start, survey, window, options):
    observed = solver.simulate(true, survey)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fw.errors.CycleSkipWarning)
        result = fw.invert(solver, start, survey, observed, progress=False, **options)

    def error(model, name):
        return np.linalg.norm((model[name] - true[name])[window])

    names = options.get("parameters", ["vp"])
    left = ", ".join(f"{n} {error(result.model, n) / error(start, n):.0%}" for n in names)
    warned = any(w.category is fw.errors.CycleSkipWarning for w in caught)
    return [label, left, f"{result.history[0].coarsening:.1f}", "yes" if warned else "no"]


def report():
    cases = {
        "SEAM, 100 m, 1 Hz": salt,
        "Crosshole radar, 5 cm, 100 MHz": radar,
        "Ultrasound, 0.25 mm, 0.5 MHz": ultrasound,
        "Lens, L2 twice": lambda: lens("l2", "l2"),
        "Lens, transport and then L2": lambda: lens("transport", "l2"),
    }
    rows = (row(label, *case()) for label, case in cases.items())
    table(["Case", "Error left", "First coarsening", "Cycle-skip warning"], rows)
