"""Tiny inversions that between them set every option which a restart compares.

Each function gives the arguments of `invert`, but for the observed traces, which are stored. A
release has stored states of these calls, so they never change; a new option gets a new run.
"""

import numpy as np
import sympy as sp

import symfwi as fw
from symfwi import equations as eq
from symfwi import misfits, optimizers, priors

from .shared import DT, NT, PULSE, line_model, line_solver, line_survey


def toolbox():
    """Every optimiser, misfit and prior, and each way to treat the wavelets."""
    reference = line_model().replace(vp=2050.0)
    smooth = priors.Tikhonov(0.01, order=2, reference=reference, parameters=["vp"])
    blocky = priors.TotalVariation(0.02, parameters=["vp"])
    estimated = fw.Wavelets("estimate", shared=True, length=2**-5, damping=1e-2)
    adam = optimizers.Adam(0.002, batch_size=1, shots=2, momentum=0.5, decay=0.9)
    descent = optimizers.SGD(0.5, batch_size=1, shots=2, momentum=0.5)
    stages = [
        fw.Stage(band=50, misfit=misfits.Traveltime(), optimizer=optimizers.SteepestDescent()),
        fw.Stage(band=(10, 70), misfit=misfits.Transport(), optimizer=adam, coarsen=False),
        fw.Stage(time=(2**-7, 2**-3), misfit=misfits.Envelope(), optimizer="cg", priors=smooth),
        fw.Stage(offset=(8, 110), misfit=misfits.L1(), optimizer=descent, priors=[blocky]),
        fw.Stage(misfit=misfits.Correlation(), optimizer=optimizers.LBFGS(memory=2), smoothing=6),
        fw.Stage(misfit=misfits.Huber(0.25), wavelets=estimated, parameters=["vp"]),
        fw.Stage(misfit=misfits.L2(), optimizer=optimizers.GaussNewton(inner=2, tolerance=0.25)),
        fw.Stage(wavelets=fw.Wavelets("invert", shared=True), iterations=2),
    ]
    return {
        "solver": line_solver(),
        "model": line_model(),
        "survey": line_survey(),
        "stages": stages,
        "iterations": 3,
        "bounds": {"vp": (1900, np.full(33, 2400.0))},
        "mask": np.arange(33) > 1,
        "weights": {"p": [1.0, 0.5, 2.0]},
        "mutes": [fw.Mute(4000, delay=2**-8), fw.Mute(1000, 2**-4, keep="before", taper=2**-6)],
        "holdout": [2],
        "patience": 3,
        "seed": 7,
    }


def own_misfit(simulated, observed, dt):
    residual = simulated["p"] - observed["p"]
    return dt * np.sum(residual**2), {"p": 2 * dt * residual}


def own_prior(model, start):
    change = (model["vp"] - start["vp"]) / 4096
    return np.sum(change**2), {"vp": 2 * change / 4096}


def own_functions():
    """A user's misfit and prior, and a low band on a coarser grid."""
    return {
        "solver": line_solver(),
        "model": fw.Model({"vp": np.full(129, 2000.0)}, 1.0),
        "survey": line_survey(),
        "bands": [40, None],
        "iterations": 2,
        "misfit": own_misfit,
        "priors": own_prior,
        "preconditioner": "illumination",
        "holdout": 0.25,
    }


def _line_mesh():
    elements = np.arange(32)[:, None] + [0, 1]
    groups = {"boundaries": {"shore": [[0]]}, "regions": {"sand": np.arange(10)}}
    return fw.Mesh(4.0 * np.arange(33), elements, **groups)


def mesh_model():
    """A model on a mesh with named groups, whose state has format version 2."""
    return {
        "solver": fw.Solver(eq.acoustic(1), space=fw.DG(1), dtype="float64"),
        "model": fw.MeshModel({"vp": np.full(32, 2000.0)}, _line_mesh()),
        "survey": line_survey(),
        "iterations": 3,
    }


def free_surface():
    """Flat ground on the default scheme, which was an image in the first release."""
    options = {"dtype": "float64", "storage": "full", "max_speed": 4000, "workers": 1}
    faces = {"top": "free", "all": fw.CPML(4)}
    rock = {"vp": np.full((20, 12), 3000.0), "vs": 1750.0, "rho": 2048.0}
    shot = fw.Shot(fw.Source("vz", (8, 0), PULSE), fw.Receivers("vz", [(40, 0), (70, 0)]))
    return {
        "solver": fw.Solver(eq.elastic(), boundaries=faces, **options),
        "model": fw.Model(rock, 4.0),
        "survey": fw.Survey([shot], DT, NT),
        "parameters": ["vp"],
        "iterations": 3,
    }


def defaults():
    return {"solver": fw.Solver(eq.acoustic(1)), "model": line_model(), "survey": line_survey()}


def topography():
    system = eq.elastic()
    layer = fw.CPML(4, reflection=1e-3, kappa=2.0, alpha=30.0, multiaxial=0.125)
    faces = {"top": "free", "left": fw.Wall(["vx", "txz"]), "right": "rigid", "bottom": layer}
    rock = {"vp": np.full((16, 14), 3000.0), "vs": np.full((16, 14), 2000.0), "rho": 2048.0}
    sources = [
        fw.Source("explosion", (20, 20), PULSE),
        fw.Source(eq.moment_tensor([[1, 0.5], [0.5, -2]]), (30, 24), PULSE / 2),
    ]
    receivers = [
        fw.Receivers(["vx", "vz"], [(40, 16), (50, 30)]),
        fw.Receivers({"fibre": eq.strain_rate((1, 0)), "p": "pressure"}, [(44, 28)]),
    ]
    return {
        "solver": fw.Solver(system, space=fw.Staggered(2), boundaries=faces, max_speed=4000),
        "model": fw.Model(rock, (4.0, 3.0), (2.0, -1.0), elevation=-3 - np.arange(16) / 4),
        "survey": fw.Survey([fw.Shot(sources, receivers)], DT, NT),
        "parameters": ["vs", "vp"],
        "bounds": {"vp/vs": (1.25, None)},
        "mask": {"vs": np.indices((16, 14))[1] > 4},
        "smoothing": (8, 4),
        "coarsen": False,
    }


def own_equation():
    u = sp.Function("u")(fw.t, fw.x)
    speed = sp.Function("vp", positive=True)(fw.x)
    equation = sp.Eq(u.diff(fw.t, 2), speed**2 * u.diff(fw.x, 2))
    system = fw.System([equation], quantities={"twice": 2 * u})
    return {
        "solver": fw.Solver(system, time="ab3", adjoint="continuous", boundaries="periodic"),
        "model": line_model(),
        "survey": line_survey("u"),
        "weights": [{"u": np.full((3, NT), shot + 1.0)} for shot in range(4)],
        "preconditioner": "uniform",
        "wavelets": "estimate",
        "holdout": 1,
    }


def summation_by_parts():
    space = fw.SBP(2, interfaces=[64.0])
    system = eq.acoustic_first_order(1)
    return {
        "solver": fw.Solver(system, space=space, time="rk2", boundaries={"left": "free"}),
        "model": line_model(rho=1024.0),
        "survey": line_survey(),
        "weights": "energy",
        "wavelets": "invert",
    }


def triangles():
    lines = [20.0, [(0, 36), (60, 40)]]
    space = fw.DG(range(1, 2), "bernstein", "penalty", size=16.0, points=3.0, interfaces=lines)
    faces = {"top": "free", "bottom": fw.Sponge(16.0, reflection=0.125)}
    shot = fw.Shot(fw.Source("p", (20, 10), PULSE), fw.Receivers("p", [(45, 30)]))
    return {
        "solver": fw.Solver(eq.acoustic(), space=space, boundaries=faces),
        "model": fw.Model({"vp": np.full((16, 14), 4000.0)}, 4.0),
        "survey": fw.Survey([shot], DT, NT),
    }


def given_mesh():
    space = fw.DG([1] * 32, mesh=_line_mesh())
    return {
        "solver": fw.Solver(eq.acoustic(1), space=space, boundaries={"shore": "free"}),
        "model": line_model(),
        "survey": line_survey(),
    }


# These are stored in the middle of each stage, and at their end.
CONTINUED = [toolbox, own_functions, mesh_model, free_surface]
# These are stored after no iterations, so that their folders open without compiling a kernel.
RECOGNISED = [defaults, topography, own_equation, summation_by_parts, triangles, given_mesh]


def arguments(run, folder):
    """All arguments of a run's `invert`, with the observed traces that a folder holds."""
    with np.load(folder / "observed.npz") as file:
        arrays = dict(file)
    shots = zip(*arrays.values())
    observed = [dict(zip(arrays, traces)) for traces in shots]
    return {"observed": observed, "iterations": 0, "progress": False} | run()


def printed_equations():
    """The built-in systems as text, which is how a restart knows them."""
    builders = [eq.acoustic, eq.acoustic_density, eq.acoustic_first_order, eq.elastic, eq.sh]
    builders += [eq.elastic_vti, eq.electromagnetic, eq.maxwell]
    systems = {build.__name__: build() for build in builders}
    systems["maxwell TE"] = eq.maxwell(mode="TE")
    systems["elastic_tti"] = eq.elastic_tti()
    return {
        name: f"{list(s.equations)} {sorted(s.quantities.items())}" for name, s in systems.items()
    }
