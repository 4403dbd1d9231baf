"""The fitted surface beside the image: errors, costs, and what they do to an inversion."""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from measure import best_times, difference, table
from scipy.ndimage import gaussian_filter

import symfwi as fw

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import lamb

ELASTIC = fw.equations.elastic()
FREE = {"top": "free"}
SURFACES = {name: fw.Staggered(surface=name) for name in ("fitted", "image")}
OFFSET, DURATION = 990.0, 0.85


def lamb_errors():
    dt = 4e-4
    nt = round(DURATION / dt)

    def row(surface, h):
        error = partial(lamb.errors, offset=OFFSET, depths=[0.0], dt=dt, nt=nt, margin=300.0)
        found = [error(h, degrees, space=SURFACES[surface])[0] for degrees in (0, 10, 20, 30)]
        return surface, h, *(f"{value:.2%}" for value in found)

    rows = (row(surface, h) for surface in SURFACES for h in (6.0, 3.0))
    table(["Surface", "Cells, m", "Flat", "10°", "20°", "30°"], rows)


def lamb_costs():
    def job(dt, degrees, faces):
        nt = round(DURATION / dt)
        model, frame = lamb.half_space(6.0, degrees, OFFSET)
        receivers = fw.Receivers(["vx", "vz"], [OFFSET * frame[0]])
        survey = fw.Survey(fw.Shot(lamb.inward_force((0, 0), frame, dt, nt), receivers), dt, nt)
        return partial(fw.Solver(ELASTIC, boundaries=faces, workers=1).simulate, model, survey)

    def row(dt):
        cases = {"absorbing": (0, "absorbing"), "flat": (0, FREE), "slope": (30, FREE)}
        seconds = best_times({name: job(dt, *case) for name, case in cases.items()}, 15)
        absorbing, flat, slope = seconds.values()
        return 1e3 * dt, f"{absorbing:.3f}", f"{flat / absorbing:.2f}", f"{slope / flat:.2f}"

    header = ["Sampling, ms", "Absorbing top, s", "Flat / absorbing", "30° / flat"]
    table(header, map(row, (4e-4, 1e-3)))


LENGTH, DEPTH = 96.0, 48.0
# Soil, weathered rock and rock.
LAYERS = {"vp": [420.0, 750.0, 1200.0], "vs": [200.0, 350.0, 600.0], "rho": [1700, 1850, 2100]}


def descent(x):
    """From 0 to 1 across the site. It is level at the ends, where both schemes continue it."""
    return np.sin(np.pi / 2 * x / LENGTH) ** 2


def ground(x):
    """The depth of the ground, whose steepest slope is 20°."""
    return 22 * descent(x)


def interfaces(x):
    """The depths of the bases of the soil and of the weathered rock."""
    return ground(x) + 5 + 2 * descent(x), ground(x) + 15 - 3 * descent(x)


def site(h):
    """The site on a grid. A cell on an interface has its layers' mean compliances and density."""
    x, z = np.arange(0, LENGTH + h / 2, h), np.arange(0, DEPTH + h / 2, h)
    below = [np.clip((z - base[:, None]) / h + 0.5, 0, 1) for base in interfaces(x)]
    shares = np.stack([1 - below[0], below[0] - below[1], below[1]], axis=-1)
    values = {"rho": shares @ LAYERS["rho"]}
    for name in ("vp", "vs"):
        compliance = shares @ (1 / (LAYERS["rho"] * np.square(LAYERS[name])))
        values[name] = 1 / np.sqrt(values["rho"] * compliance)
    return fw.Model(values, h, elevation=-ground(x))


def site_survey():
    dt, nt = 1e-3, 800

    def on_ground(x):
        return np.column_stack([x, ground(x)])

    receiver_x = np.arange(5.0, LENGTH - 4, 2)
    shots = []
    for x in np.linspace(6, LENGTH - 6, 8):
        source = fw.Source("vz", (x, ground(x)), fw.ricker(12, dt, nt))
        # No mesh resolves the motion next to a point force.
        positions = on_ground(receiver_x[np.abs(receiver_x - x) > 5])
        shots.append(fw.Shot(source, fw.Receivers(["vx", "vz"], positions)))
    return fw.Survey(shots, dt, nt)


def meshed_data(survey, points):
    """Traces from triangles of degree 3 that follow the ground and both interfaces."""
    x = np.linspace(0, LENGTH, 33)
    lines = [np.column_stack([x, base]) for base in interfaces(x)]
    space = fw.DG(3, points=points, interfaces=lines)
    solver = fw.Solver(ELASTIC, space=space, boundaries=FREE | {"all": fw.Sponge(100.0)})
    return solver.simulate(site(0.125), survey)


def site_inversion(figure=None):
    survey = site_survey()
    observed = meshed_data(survey, 10)
    finer = meshed_data(survey[:1], 14)
    print(f"\nA finer mesh changes a shot by {difference(dict(observed[0]), dict(finer[0])):.1%}")

    true = site(1.0)
    start = true.replace(vs=1 / gaussian_filter(1 / true["vs"], 4, mode="nearest"))
    x, z = np.indices(true.shape)
    window = ~true.air & (z - ground(x) < 15) & (x > 6) & (x < LENGTH - 6)
    soil = window & np.isclose(true["vs"], LAYERS["vs"][0])
    models = {"true": true, "start": start}

    def errors(model):
        change = model["vs"] / true["vs"] - 1
        return [f"{np.sqrt(np.mean(change[cells] ** 2)):.1%}" for cells in (soil, window)]

    def residual(solver, model):
        silence = [{name: 0 * traces for name, traces in shot.items()} for shot in observed]
        share = solver.misfit(model, survey, observed) / solver.misfit(model, survey, silence)
        return f"{np.sqrt(share):.1%}"

    def row(surface):
        solver = fw.Solver(ELASTIC, space=SURFACES[surface], boundaries=FREE)
        options = {"parameters": ["vs"], "bands": [8, 12, 18, None], "iterations": 15}
        begun = time.perf_counter()
        models[surface] = fw.invert(
            solver, start, survey, observed, **options, progress=False
        ).model
        seconds = time.perf_counter() - begun
        residuals = (residual(solver, model) for model in (true, models[surface]))
        return surface, *residuals, *errors(models[surface]), f"{seconds:.0f}"

    print("The start is off by {} in the soil, and by {} in the top 15 m".format(*errors(start)))
    header = ["Surface", "Truth's residual", "Result's", "vs in soil", "In top 15 m", "Time, s"]
    table(header, map(row, SURFACES))
    if figure:
        fw.plot.comparison(models, "vs").savefig(figure)
