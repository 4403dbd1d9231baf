"""Error against cost for each scheme, and a DG step beside its sparse matrix."""

import sys
import time

import numpy as np
from measure import best_times, difference, table
from scipy.special import hankel2

import symfwi as fw
from symfwi.examples import elements
from symfwi.modeling.prepare import prepare

SOUND, SPEED, DENSITY, FREQUENCY = fw.equations.acoustic_first_order(), 2000.0, 1000.0, 10.0
# A scheme for a size of cell or element, the integrator, and the sizes to try, in metres.
SCHEMES = {
    "Staggered 4, leapfrog": (lambda h: fw.Staggered(4), "leapfrog", (20, 12.5, 8, 5, 3.125)),
    "Staggered 8, leapfrog": (lambda h: fw.Staggered(8), "leapfrog", (20, 12.5, 8, 5, 3.125)),
    "Staggered 8, RK2": (lambda h: fw.Staggered(8), "rk2", (25, 20, 12.5, 8)),
    "Staggered 8, AB3": (lambda h: fw.Staggered(8), "ab3", (25, 20, 12.5, 8)),
    "Staggered 8, RK4": (lambda h: fw.Staggered(8), "rk4", (25, 20, 12.5, 8)),
    "SBP 4, RK4": (lambda h: fw.SBP(4), "rk4", (20, 12.5, 8)),
    "SBP 6, RK4": (lambda h: fw.SBP(6), "rk4", (20, 12.5, 8)),
    "DG 1, RK2": (lambda h: fw.DG(1, size=h), "rk2", (25, 16, 10)),
    "DG 2, RK4": (lambda h: fw.DG(2, size=h), "rk4", (50, 35, 25, 18)),
    "DG 3, AB3": (lambda h: fw.DG(3, size=h), "ab3", (80, 55, 40, 30)),
    "DG 3, RK4": (lambda h: fw.DG(3, size=h), "rk4", (80, 55, 40, 30)),
    "DG 3, RK4, Bernstein": (lambda h: fw.DG(3, "bernstein", size=h), "rk4", (80, 55, 40, 30)),
}


def box_problem(side=1000.0, dt=8e-3, nt=100):
    """A shot in a square with free faces, and its exact traces from the source's images."""
    wavelet, source = fw.ricker(FREQUENCY, dt, nt, delay=0.13), np.array([313.0, 228.0])
    places = np.array([(790.0, 640.0), (560.0, 870.0), (120.0, 730.0)])
    omega = 2 * np.pi * np.fft.rfftfreq(16 * nt, dt)[1:]
    line = [(2 * k * side, sign) for k in (-1, 0, 1) for sign in (1, -1)]
    response = sum(
        a
        * b
        * hankel2(
            0,
            np.outer(np.linalg.norm(places - (x + a * source[0], z + b * source[1]), axis=1), omega)
            / SPEED,
        )
        for x, a in line
        for z, b in line
    )
    spectrum = np.pad(DENSITY * omega / 4 * response, ((0, 0), (1, 0))) * np.fft.rfft(
        wavelet, 16 * nt
    )
    shot = fw.Shot(fw.Source("p", source, wavelet), fw.Receivers("p", places))
    return fw.Survey(shot, dt, nt), np.fft.irfft(spectrum)[:, :nt]


def error_and_cost():
    survey, exact = box_problem()

    def row(label):
        space, integrator, sizes = SCHEMES[label]
        solver, found = fw.Solver(SOUND, boundaries="free", workers=1), []
        for h in sizes:
            cells = round(1000 / h)
            model = fw.Model({"vp": SPEED, "rho": DENSITY}, 1000 / cells, shape=(cells + 1,) * 2)
            solver = solver.replace(space=space(h), time=integrator)
            error = difference(solver.simulate(model, survey)[0]["p"], exact)
            seconds = best_times({h: lambda s=solver, m=model: s.simulate(m, survey)}, {h: 3})[h]
            found.append((error, seconds, h))
        print(
            label, ", ".join(f"{h} m: {e:.1e} in {s:.3f} s" for e, s, h in found), file=sys.stderr
        )
        errors, seconds, _ = np.log(found[::-1]).T
        return label, *(
            f"{np.exp(np.interp(np.log(goal), errors, seconds)):.2g}"
            if errors[0] < np.log(goal)
            else "not reached"
            for goal in (3e-2, 1e-2, 2e-3)
        )

    table(["Scheme", "3 % in, s", "1 % in, s", "0.2 % in, s"], map(row, SCHEMES))


def at_the_slides_size():
    """One shot of Marmousi on 47,000 triangles of degree 1, with RK2."""
    study = elements.marmousi_study()
    solver = study.solver.replace(space=fw.DG(1, size=36.3), time="rk2", workers=1)
    dt, nt, shot = 4e-3, 1000, study.survey[len(study.survey) // 2]
    source = fw.Source("p", shot.sources[0].position, fw.ricker(6, dt, nt))
    survey = fw.Survey(fw.Shot(source, shot.receivers), dt, nt)
    model = solver.mesh(study.true, survey)
    solver = solver.replace(space=fw.DG(1))
    matrix = solver.semidiscrete(model).matrix
    matrix.data[np.abs(matrix.data) < 1e-20] = 0
    matrix.eliminate_zeros()
    matrix = matrix.astype(np.float32)
    matrix.indices, matrix.indptr = (a.astype(np.int32) for a in (matrix.indices, matrix.indptr))

    prepared = prepare(solver, model, survey)
    medium, count = prepared.discrete, 50
    run = prepared.watched(0).forward(*medium.engine.kernels(forward=medium.engine.plain))
    # Ahead of the waves SciPy would meet subnormal numbers, which are slow, so let them spread.
    run.advance(range(begun := 9000))
    state = np.concatenate([run.value(part, begun - 1) for part in medium.discretisation.rates])
    turns, step = iter(range(begun, 10**6, 2 * count)), np.float32(medium.dt)

    def ours():
        run.advance(range(first := next(turns), first + 2 * count))

    def theirs():
        nonlocal state
        for _ in range(count):
            state = state + step * (matrix @ (state + step / 2 * (matrix @ state)))

    # The source has ended, so both take the same waves through the same steps.
    times = best_times({"ours": ours, "CSR": theirs}, {"ours": 3, "CSR": 3})
    ended = np.concatenate(
        [run.value(part, begun - 1 + 6 * count) for part in medium.discretisation.rates]
    )
    silence = [{"p": np.zeros((len(shot.receivers[0]), nt))}]
    for kernel in solver._kernels(model).values():
        kernel.compile()
    start = time.perf_counter()
    solver.gradient(model, survey, silence)
    seconds, plan = time.perf_counter() - start, solver.plan(model, survey)
    table(
        [
            "Elements",
            "Step, ms",
            "CSR step, ms",
            "Ratio",
            "States differ by",
            "Steps",
            "Gradient, s",
        ],
        [
            (
                len(model.mesh),
                *(f"{1e3 * t / count:.1f}" for t in times.values()),
                f"{times['CSR'] / times['ours']:.1f}",
                f"{difference(ended, state):.0e}",
                plan.steps,
                f"{seconds:.0f}",
            )
        ],
    )


def marmousi():
    """The same inversion with each integrator and basis."""
    observed = elements.marmousi_data()

    def row(options):
        study = elements.marmousi_study(*options)
        study.solver.gradient(study.start, study.survey[:1], observed[:1], parameters="vp")
        start = time.perf_counter()
        result = study.invert(observed, progress=False)
        seconds = time.perf_counter() - start
        first, last = (
            study.solver.misfit(m, study.survey, observed) for m in (study.start, result.model)
        )
        before, after = (study.errors(model)["vp"] for model in (study.start, result.model))
        errors = f"{before:.0f} to {after:.0f}, by {1 - after / before:.0%}"
        return (
            *options,
            f"{last / first:.2%}",
            errors,
            result.history[-1].evaluations,
            f"{seconds:.0f}",
        )

    variants = [("nodal", "rk2"), ("nodal", "rk4"), ("nodal", "ab3"), ("bernstein", "rk2")]
    table(
        ["Basis", "Time", "Misfit left", "Error, m/s", "Gradients", "Time, s"], map(row, variants)
    )
