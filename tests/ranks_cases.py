"""Set-ups in which a rank's slab could differ from the whole grid. Each rank saves its results."""

import os
import sys
import warnings

import numpy as np
import sympy as sp

import symfwi as fw
from symfwi import equations as eq
from symfwi.modeling.prepare import prepare

DT, NT = 4e-3, 30
FREE = {"all": fw.CPML(4), "top": "free"}
ROCK = {"vp": 3000, "vs": 1500, "rho": 2000}


def rough(values, shape=(96, 26), **grid):
    random = np.random.default_rng(0)
    arrays = {name: value * random.uniform(0.9, 1.1, shape) for name, value in values.items()}
    return fw.Model(arrays, 10.0, **grid)


def hills(shape):
    x = np.indices(shape).sum(axis=0)
    return -25 + 22 * np.sin(x / 7) * np.cos(x / 23)


def solver(system, boundaries=FREE, **options):
    usual = {"dtype": "float64", "storage": "full", "workers": 1}
    return fw.Solver(system, boundaries=boundaries, **usual | options)


def light_gap():
    """Its edge on the middle cut shortens the step, which takes the power iteration to see."""
    model = rough({"vp": 3000, "rho": 2000})
    model["rho"][48:51] = 2.0
    # The warp's weights for a snapshot would magnify the residuals' round-off.
    return solver(eq.acoustic_first_order(), space=fw.Staggered(warp=False)), model, "p"


def sea_floor():
    """The water is in the left half alone, where the adjoint cannot invert the stiffness."""
    model = rough(ROCK)
    for column in range(40):
        model["vs"][column, : 9 - column // 5] = 0
    return solver(eq.elastic()), model, "vz"


def fitted_hills():
    return solver(eq.elastic()), rough(ROCK, elevation=hills((96,))), "vz"


def stretched_hills():
    model = rough(ROCK | {"vp": 3500}, elevation=hills((96,))).replace(rho=2000.0)
    return solver(eq.elastic(), space=fw.Staggered(stretch=2)), model, "vz"


def cut_hills():
    image = fw.Staggered(surface="image")
    return solver(eq.elastic(), space=image), rough(ROCK, elevation=hills((96,))), "vz"


def hills_in_3d():
    model = rough({"vp": 3000}, (40, 8, 22), elevation=hills((40, 8)))
    return solver(eq.acoustic(3), space=fw.Staggered(surface="image")), model, "p"


def attenuation_in_a_box():
    system = eq.viscoelastic(band=(10, 60))
    model = rough(ROCK | {"Qp": 40, "Qs": 30})
    return solver(system, "free", space=fw.Staggered(surface="image")), model, "vx"


def continuous_adjoint_with_rk4():
    system = eq.acoustic_first_order().substitute({"rho": sp.Symbol("rho0") * (1 + fw.x / 900)})
    model = rough({"vp": 3000, "rho0": 2000})
    return solver(system, time="rk4", adjoint="continuous"), model, "p"


def other_cells():
    model = rough(ROCK, (60, 20))
    model["vs"][:35, :4] = 0
    return solver(eq.elastic(), "absorbing", accuracy=0.05), model, "vz"


def other_cells_under_hills():
    model = rough(ROCK, (60, 20), elevation=0.5 * hills((60,)))
    return solver(eq.elastic(), accuracy=0.05), model, "vz"


def thin_slabs():
    """The outer ranks lie in the absorbing layers, and ghosts reach beyond the next rank."""
    model = rough({"vp": 3000, "rho": 2000}, (6, 26))
    return solver(eq.acoustic_first_order(), FREE | {"all": fw.CPML(10)}), model, "p"


def whole_set_up():
    return solver(eq.acoustic_first_order(), "rigid", space=fw.SBP()), light_gap()[1], "p"


CASES = [light_gap, thin_slabs, sea_floor, fitted_hills, cut_hills]
MORE_CASES = [
    attenuation_in_a_box,
    stretched_hills,
    hills_in_3d,
    continuous_adjoint_with_rk4,
    other_cells,
    other_cells_under_hills,
    whole_set_up,
]


def survey_of(model, field):
    """Sources on and beside the cuts, and receivers all along, on the ground and under it."""
    length = model.coordinates[0][-1]

    def draped(x, depth):
        return model.drape(x if model.ndim == 2 else np.c_[x, 0 * x + 33], depth)

    wavelet = fw.ricker(30, DT, NT)
    places = draped(length * np.array([0.01, 0.22, 0.33, 0.5, 0.51, 0.66, 0.78, 1]), 32.0)
    receivers = np.vstack([draped(np.linspace(0, length, 38), depth) for depth in (0.0, 41.0)])
    sources = [fw.Source(field, place, wavelet) for place in places]
    return fw.Survey(fw.Shot(sources, fw.Receivers(field, receivers)), DT, NT)


def results(case):
    chosen, model, field = case()
    survey = survey_of(model, field)
    plan = chosen.plan(model, survey)
    observed = [{field: np.zeros((76, NT))}]
    value, gradient = chosen.gradient(model, survey, observed)
    found = {"dt": plan.dt, "points": plan.points_per_wavelength, "value": value, **gradient}
    discrete = prepare(chosen, model, survey).discrete
    found["cells"] = max(map(np.size, discrete.coefficients.inputs.values()))
    if discrete.wavefronts is not None:
        ends = survey[0].positions[field][[-38, -1], None]
        found["windows"] = discrete.wavefronts.windows(*ends, 400)
    if case in (light_gap, cut_hills):
        change = {name: array[::-1] - array for name, array in model.items()}
        found["born"] = chosen.born(model, survey, change)[0][field]
    if case is cut_hills:
        found["hessian"] = chosen.hessian_product(model, survey, observed, change)["vs"]
    if case is fitted_hills:
        # The first samples are extrapolated, which would magnify the fields' round-off.
        depth = model.coordinates[1]
        pulse = np.exp(-(((depth - 170) / 25) ** 2)) * model["vp"]
        started = fw.Survey(fw.Shot([], survey[0].receivers, initial={"vz": pulse}), DT, NT)
        _, gradient = chosen.gradient(model, started, observed)
        found |= {"initial": gradient.initial[0]["vz"], "started": gradient["rho"]}
    if case is light_gap:
        found["adjoint"] = chosen.adjoint_snapshots(model, survey, observed, [0.03])[field]
    return {f"{case.__name__} {name}": array for name, array in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.errors.ResolutionWarning)
    folder, *names = sys.argv[1:]
    found = {}
    for name in names:
        found |= results(globals()[name])
    np.savez(f"{folder}/{os.getpid()}.npz", **found)
