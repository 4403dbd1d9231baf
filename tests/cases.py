"""Small rough problems for every system and boundary."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
import sympy as sp
import systems

import symfwi as fw
from symfwi import equations as eq

ROCK = {
    **{"vp": 3000, "vs": 1500, "rho": 2000, "ρ": 2000, "K": 1.8e10, "lambda": 9e9, "shear": 4.5e9},
    **{"Q": 30, "Qp": 40, "Qs": 25, "γ": 20, "f": 60, "wind": 400, "slowness": 3.3e-4},
    **{"epsilon": 0.15, "delta": 0.08, "gamma": 0.1, "theta": 0.5, "phi": 0.3},
}
ROCK |= {"K_s": 2e10, "K_f": 2.5e9, "K_dry": 9e9, "G": 5e9, "rho_s": 2500, "rho_f": 1000}
ROCK |= {"porosity": 0.2, "tortuosity": 2, "permeability": 1e-9, "viscosity": 1e-3}
SOIL = {"epsilon": 5e-11, "mu": 1.3e-6, "sigma": 2e-3, "delta_epsilon": 3e-11, "tau": 1e-9}
FREE = {"top": "free"}
BAND = {"band": (5, 50), "mechanisms": 2}
WRAPPED = {"left": "periodic", "right": "periodic"}
IMAGE = fw.Staggered(surface="image")


class Scales(NamedTuple):
    """Typical parameters, with a spacing, a sampling interval and a top speed that suit them."""

    values: dict
    spacing: float
    dt: float
    max_speed: float


SEISMIC = Scales(ROCK, spacing=10, dt=1e-3, max_speed=5000)
RADAR = Scales(SOIL, spacing=0.1, dt=2e-10, max_speed=2e8)


def tied():
    """Slowness for vp, density tied to it by Brocher's relation, and one number for vp / vs."""
    vp = 1 / sp.Function("slowness")(fw.x, fw.z)
    ties = {"vp": vp, "vs": vp * sp.Symbol("theta"), "rho": fw.relations.brocher_density(vp)}
    return eq.elastic().substitute(ties)


# A system, its boundaries besides absorbing ones, and other options.
CASES = {
    "acoustic": (eq.acoustic, {}, {"order": 8}),
    "acoustic, walls": (eq.acoustic, {"top": "free", "left": "rigid", "right": "free"}, {}),
    "acoustic, topography": (eq.acoustic, {}, {"hills": True}),
    "acoustic_density": (eq.acoustic_density, FREE, {"order": 2}),
    "acoustic_first_order": (eq.acoustic_first_order, {**WRAPPED, "top": "rigid"}, {"kappa": 3}),
    "elastic": (eq.elastic, {}, {}),
    "elastic, water under a free top": (eq.elastic, FREE, {"water": True}),
    "elastic, box": (
        eq.elastic,
        {"all": "free", "bottom": "rigid", "left": fw.Wall(["vx", "txz"])},
        {},
    ),
    "elastic, topography": (eq.elastic, WRAPPED, {"hills": True, "order": 6}),
    "elastic, topography, layers": (eq.elastic, {}, {"hills": True}),
    "elastic, topography, cut cells": (eq.elastic, WRAPPED, {"hills": True, "space": IMAGE}),
    "elastic, topography, stretched": (
        eq.elastic,
        {},
        {"hills": True, "space": fw.Staggered(stretch=2)},
    ),
    "elastic, stretched": (eq.elastic, FREE, {"space": fw.Staggered(stretch=3)}),
    "elastic, image": (eq.elastic, FREE, {"space": IMAGE}),
    "elastic, tied": (tied, {"all": "rigid"}, {}),
    "electromagnetic": (eq.electromagnetic, {"top": "conductor"}, {}),
    "viscoacoustic": (partial(eq.viscoacoustic, **BAND), FREE, {}),
    "viscoelastic": (partial(eq.viscoelastic, **BAND), {**FREE, **WRAPPED}, {}),
    "viscoelastic, topography": (partial(eq.viscoelastic, **BAND), WRAPPED, {"hills": True}),
    "elastic_vti, topography": (eq.elastic_vti, WRAPPED, {"hills": True}),
    "elastic_vti": (eq.elastic_vti, {"all": "periodic"}, {}),
    "elastic_tti": (eq.elastic_tti, {**FREE, **WRAPPED}, {}),
    "sh": (eq.sh, FREE, {}),
    "sh, topography": (eq.sh, {"left": "rigid"}, {"hills": True}),
    "maxwell TM": (eq.maxwell, {"all": "magnetic"}, {}),
    "maxwell TE": (partial(eq.maxwell, mode="TE"), {"bottom": "conductor"}, {}),
    "maxwell_debye TE": (partial(eq.maxwell_debye, mode="TE"), {"top": "conductor"}, {}),
    "poroelastic": (eq.poroelastic, {**FREE, **WRAPPED}, {}),
    "acoustic_vti": (eq.acoustic_vti, FREE, {}),
    "acoustic_tti": (eq.acoustic_tti, FREE, {}),
    "1D acoustic": (partial(eq.acoustic, 1), {}, {"order": 16}),
    "1D viscoelastic": (partial(eq.viscoelastic, 1, **BAND), {"left": "free"}, {}),
    "1D maxwell": (partial(eq.maxwell, 1), {}, {}),
    "3D acoustic_first_order, topography": (
        partial(eq.acoustic_first_order, 3),
        {"all": "rigid"},
        {"hills": True},
    ),
    "3D elastic": (partial(eq.elastic, 3), FREE, {}),
    "3D elastic, topography": (partial(eq.elastic, 3), {}, {"hills": True}),
    "3D viscoelastic": (
        partial(eq.viscoelastic, 3, band=(5, 50), mechanisms=1),
        {"all": "periodic"},
        {"order": 2},
    ),
    "3D elastic_vti": (partial(eq.elastic_vti, 3), {"all": "free"}, {"order": 2}),
    "3D elastic_tti": (partial(eq.elastic_tti, 3), {"all": "periodic"}, {"order": 2}),
    "3D electromagnetic": (partial(eq.electromagnetic, 3), {"all": "conductor"}, {"order": 2}),
    "3D maxwell": (partial(eq.maxwell, 3), {"all": "conductor"}, {"order": 2}),
    "own: string, 1D": (systems.bedded_string, {"left": "free"}, {}),
    "own: wind, 1D": (systems.sound_in_wind, {}, {}),
    "own: relaxation, 3D": (systems.relaxing_sound_3d, FREE, {}),
    "own: Coriolis": (systems.rotating_fluid, {"all": "rigid", "top": "absorbing"}, {}),
    "own: displacement": (systems.displacement, {**FREE, **WRAPPED}, {}),
    "own: displacement, topography": (systems.displacement, WRAPPED, {"hills": True}),
    "own: mixed derivative": (systems.tilted_ellipse, {"all": "periodic"}, {}),
    "own: compliance": (systems.compliance, {"all": "free"}, {"order": 2}),
}


def make_case(build, walls, order=4, kappa=1, hills=False, water=False, layers=True, **options):
    """A rough model, with every field driven and recorded inside, on the top and in a corner."""
    system = build()
    random = np.random.default_rng(1)
    scales = RADAR if "sigma" in system.parameters else SEISMIC
    model = rough_model(system, scales, random, hills, water)

    corner = (np.array(model.shape) - 1) * model.spacing
    inside = random.uniform(0.45, 0.9, (3, system.ndim)) * corner
    top = model.drape(np.squeeze(0.4 * corner[:-1])) if system.ndim > 1 else np.zeros(1)
    sources = []
    for field in system.fields:
        sources += [fw.Source(field, at, random.normal(size=60)) for at in (inside[0], top)]
    receivers = fw.Receivers(list(system.fields), np.vstack([inside, top, corner]))
    solver = fw.Solver(
        system,
        **{"space": fw.Staggered(order)} | options,
        boundaries={"all": fw.CPML(width=5, kappa=kappa) if layers else "absorbing", **walls},
        dtype="float64",
        storage="full",
        max_speed=scales.max_speed,
    )
    return solver, model, fw.Survey([fw.Shot(sources, receivers)], scales.dt, 60)


def rough_model(system, scales, random, hills, water):
    """Parameters that vary by a tenth from cell to cell, on cells of unequal sides."""
    shape = {1: (40,), 2: (22, 19), 3: (11, 10, 12)}[system.ndim]
    arrays = {}
    for name, symbol in system.parameters.items():
        noise = random.uniform(-1, 1, shape if symbol.args else ())
        arrays[name] = scales.values[name] * (1 + 0.1 * noise)
    if water:
        arrays["vs"][:, :6] = 0
    elevation = None
    if hills:
        phase = np.indices(shape[:-1]).sum(axis=0) / 2
        elevation = -scales.spacing * (2.3 + 1.6 * np.sin(phase))
    spacing = np.array([1, 1.1, 0.9])[: system.ndim] * scales.spacing
    return fw.Model(arrays, spacing, elevation=elevation)


def inner_product(simulated, probe, dt):
    """A misfit that is linear in the traces, so that its wavelet gradient is the plain adjoint."""
    return sum(np.sum(simulated[name] * probe[name]) for name in probe), probe


def smoothed(survey, refinement=4):
    """The same shot with smooth wavelets, and sampled more finely."""
    dt = survey.dt / refinement
    nt = survey.nt * refinement
    wavelet = fw.ricker(2.5 / (dt * nt), dt, nt, delay=0.45 * dt * nt)
    sources = [fw.Source(s.field, s.position, s.wavelet[0] * wavelet) for s in survey[0].sources]
    return fw.Survey(fw.Shot(sources, survey[0].receivers), dt, nt)


def silence(survey):
    """Observed traces that are all zero."""
    gathers = []
    for shot in survey:
        gathers.append(
            {name: np.zeros((len(at), survey.nt)) for name, at in shot.positions.items()}
        )
    return gathers


def worst(found, expected):
    """The largest relative difference between two dicts of arrays."""
    assert found.keys() == expected.keys()
    return max(np.linalg.norm(found[n] - a) / np.linalg.norm(a) for n, a in expected.items())


def check_adjoint_and_gradient(solver, model, survey):
    """The dot test, and finite differences for every parameter."""
    random = np.random.default_rng(2)
    probe = {}

    def choose_probe(simulated, _, dt):
        for component, traces in simulated.items():
            size = np.sqrt(np.mean(traces**2))
            probe[component] = (traces / size + random.normal(size=traces.shape)) / size
        return inner_product(simulated, probe, dt)

    value, gradient = solver.gradient(
        model, survey, silence(survey), misfit=choose_probe, wavelets=True
    )
    returned = sum(s.wavelet @ w for s, w in zip(survey[0].sources, gradient.wavelets[0]))
    assert abs(returned / value - 1) < 1e-12

    def slope(parameter, change):
        def at(step):
            changed = model.replace({parameter: model[parameter] + step * change})
            return solver.gradient(changed, survey, [probe], misfit=inner_product)[0]

        return (8 * (at(1e-4) - at(-1e-4)) - (at(2e-4) - at(-2e-4))) / 12e-4

    # The cells of a source, of a receiver, the top and a corner, each with its own weight.
    places = survey[0].receivers[0].positions
    special = np.zeros(model.shape)
    special[tuple(np.rint(places / model.spacing).astype(int).T)] = [1.0, 0.7, 0.5, 1.3, 1.9]
    for parameter, found in gradient.items():
        assert found.shape == model[parameter].shape
        patterns = [random.uniform(0.5, 1.5, found.shape)]
        if found.ndim:
            patterns.append(special)
        for weights in patterns:
            # Along the gradient's own signs, so that no cancellation hides or inflates an error.
            change = weights * np.abs(model[parameter]) * np.where(found < 0, -1, 1)
            assert slope(parameter, change) == pytest.approx(np.sum(found * change), rel=1e-6)
        assert not found.ndim or not found[model.air].any()
