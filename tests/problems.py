"""Small inverse problems that several test files share."""

from functools import cache

import numpy as np

import symfwi as fw
from symfwi import equations as eq


def blob(shape, centre, radius):
    squared = sum((i - c) ** 2 for i, c in zip(np.indices(shape), centre))
    return np.exp(-squared / radius**2)


def ring(model, count, turn=0.0):
    """Positions on a circle just inside a square model."""
    half = (model.shape[0] - 1) * model.spacing[0] / 2
    angles = 2 * np.pi * (np.arange(count) + turn) / count
    return half + 0.95 * half * np.column_stack([np.cos(angles), np.sin(angles)])


def ring_survey(model, source, fields, frequency, dt, nt, shots=6):
    receivers = fw.Receivers(fields, ring(model, 32, 0.5))
    sources = [fw.Source(source, at, fw.ricker(frequency, dt, nt)) for at in ring(model, shots)]
    return fw.Survey([fw.Shot(s, receivers) for s in sources], dt, nt)


def remaining(result, true, start, name):
    """The share of the start's error that is left."""
    return np.linalg.norm(result.model[name] - true[name]) / np.linalg.norm(
        start[name] - true[name]
    )


def invert(solver, true, start, survey, **options):
    return fw.invert(
        solver, start, survey, solver.simulate(true, survey), progress=False, **options
    )


@cache
def sound():
    """A fast blob within a ring of four shots: the solver, the truth, the start and the survey."""
    start = fw.Model({"vp": np.full((40, 40), 2000.0)}, 10.0)
    true = start.replace(vp=2000 + 200 * blob(start.shape, (18, 22), 6))
    solver = fw.Solver(eq.acoustic(), boundaries=fw.CPML(8))
    return solver, true, start, ring_survey(start, "p", "p", 18, 2e-3, 170, shots=4)


@cache
def line(shots=6):
    """The same in 1D and float64, with the exact gradient: the cheapest problem there is."""
    start = fw.Model({"vp": np.full(70, 2000.0)}, 10.0)
    true = start.replace(vp=2000 + 120 * blob((70,), (30,), 7) - 80 * blob((70,), (50,), 4))
    receivers = fw.Receivers("p", np.arange(15.0, 690, 55))
    places = np.linspace(20, 670, shots)
    sources = [fw.Source("p", at, np.gradient(fw.ricker(16, 2e-3, 260))) for at in places]
    solver = fw.Solver(eq.acoustic(1), dtype="float64", storage="full", max_speed=3000, workers=1)
    return solver, true, start, fw.Survey([fw.Shot(s, receivers) for s in sources], 2e-3, 260)
