"""Error against cost for each scheme, and a DG step beside its sparse matrix."""

import sys
import time
import timeit
from functools import partial
from itertools import product, starmap

import numpy as np
from measure import best_time, best_times, difference, table
from scipy.special import hankel2

import symfwi as fw
from symfwi.examples import elements
from symfwi.modeling.prepare import prepare
from symfwi.schemes.dg.reference import reference_element

SOUND = fw.equations.acoustic_first_order()
SPEED = 2000.0
DENSITY = 1000.0
FREQUENCY = 10.0
# A scheme for a size of cell or element, the integrator, and the sizes to try, in metres.
SCHEMES = {
    "Staggered 4, leapfrog": (
        lambda h: fw.Staggered(4, surface="image"),
        "leapfrog",
        (20, 12.5, 8, 5, 3.125),
    ),
    "Staggered 8, leapfrog": (
        lambda h: fw.Staggered(8, surface="image"),
        "leapfrog",
        (20, 12.5, 8, 5, 3.125),
    ),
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
    """A shot in a square with free faces, and its exact traces from the source's images.

    At a distance r from an image of sign s, p(ω) = s ρ ω H₀⁽²⁾(ω r / c) w(ω) / 4.
    """
    wavelet = fw.ricker(FREQUENCY, dt, nt, delay=0.13)
    source = np.array([313.0, 228.0])
    receivers = np.array([(790.0, 640.0), (560.0, 870.0), (120.0, 730.0)])
    omega = 2 * np.pi * np.fft.rfftfreq(16 * nt, dt)[1:]
    mirrors = list(product((-2 * side, 0, 2 * side), (1, -1)))
    response = 0
    for (x, x_sign), (z, z_sign) in product(mirrors, repeat=2):
        image = (x + x_sign * source[0], z + z_sign * source[1])
        distances = np.linalg.norm(receivers - image, axis=1)
        response = response + x_sign * z_sign * hankel2(0, np.outer(distances, omega) / SPEED)
    green = np.pad(DENSITY * omega / 4 * response, ((0, 0), (1, 0)))
    traces = np.fft.irfft(green * np.fft.rfft(wavelet, 16 * nt))[:, :nt]
    shot = fw.Shot(fw.Source("p", source, wavelet), fw.Receivers("p", receivers))
    return fw.Survey(shot, dt, nt), traces


def error_and_cost():
    survey, exact = box_problem()

    def row(label):
        space, integrator, sizes = SCHEMES[label]
        solver = fw.Solver(SOUND, boundaries="free", workers=1)
        errors = []
        seconds = []
        for size in sizes:
            cells = round(1000 / size)
            model = fw.Model({"vp": SPEED, "rho": DENSITY}, 1000 / cells, shape=(cells + 1,) * 2)
            solver = solver.replace(space=space(size), time=integrator)
            errors.append(difference(solver.simulate(model, survey)[0]["p"], exact))
            seconds.append(best_time(partial(solver.simulate, model, survey), 3))
            print(f"{label}, {size} m: {errors[-1]:.1e} in {seconds[-1]:.3f} s", file=sys.stderr)
        return [label, *(time_to_reach(goal, errors, seconds) for goal in (3e-2, 1e-2, 2e-3))]

    table(["Scheme", "3 % in, s", "1 % in, s", "0.2 % in, s"], map(row, SCHEMES))


def time_to_reach(goal, errors, seconds):
    """The time for an error, interpolated in logarithms between falling errors."""
    if errors[-1] >= goal:
        return "not reached"
    logarithm = np.interp(np.log(goal), np.log(errors[::-1]), np.log(seconds[::-1]))
    return f"{np.exp(logarithm):.2g}"


def at_the_slides_size():
    """One shot of Marmousi on 47,000 triangles of degree 1, with RK2."""
    study = elements.marmousi_study()
    solver = study.solver.replace(space=fw.DG(1, size=36.3), time="rk2", workers=1)
    dt = 4e-3
    nt = 1000
    shot = study.survey[len(study.survey) // 2]
    source = fw.Source("p", shot.sources[0].position, fw.ricker(6, dt, nt))
    survey = fw.Survey(fw.Shot(source, shot.receivers), dt, nt)
    model = solver.mesh(study.true, survey)
    solver = solver.replace(space=fw.DG(1))
    ours, theirs, mismatch = step_beside_matrix(solver, model, survey)

    discrete = prepare(solver, model, survey).discrete
    programs = discrete.gradient_programs(solver.system.parameters)
    discrete.engine.kernels(discrete.layout, forward=programs.forward, adjoint=programs.adjoint)
    silence = [{"p": np.zeros((len(shot.receivers[0]), nt))}]
    seconds = best_time(partial(solver.gradient, model, survey, silence), 1)
    figures = {
        "Elements": len(model.mesh),
        "Step, ms": f"{1e3 * ours:.1f}",
        "CSR step, ms": f"{1e3 * theirs:.1f}",
        "Ratio": f"{theirs / ours:.1f}",
        "States differ by": f"{mismatch:.0e}",
        "Steps": solver.plan(model, survey).steps,
        "Gradient, s": f"{seconds:.0f}",
    }
    table(list(figures), [figures.values()])


def step_beside_matrix(solver, model, survey, begun=9000, count=50):
    """The seconds of an RK2 step by our kernel and by a CSR matrix, and their states' difference.

    Both start after `begun` stages, and take `count` steps at a time.
    """
    matrix = solver.semidiscrete(model).matrix
    matrix.data[np.abs(matrix.data) < 1e-20] = 0
    matrix.eliminate_zeros()
    matrix = matrix.astype(np.float32)
    matrix.indices = matrix.indices.astype(np.int32)
    matrix.indptr = matrix.indptr.astype(np.int32)

    prepared = prepare(solver, model, survey)
    discrete = prepared.discrete
    run = prepared.watched(0).forward(
        *discrete.engine.kernels(discrete.layout, forward=discrete.engine.plain)
    )
    # Ahead of the waves SciPy would meet subnormal numbers, which are slow, so let them spread.
    run.advance(range(begun))
    stages_done = begun

    def kernel_state():
        names = discrete.discretisation.rates
        return np.concatenate([run.value(name, stages_done - 1) for name in names])

    state = kernel_state()
    dt = np.float32(discrete.dt)

    def ours():
        nonlocal stages_done
        run.advance(range(stages_done, stages_done + 2 * count))
        stages_done += 2 * count

    def theirs():
        nonlocal state
        for _ in range(count):
            state = state + dt * (matrix @ (state + dt / 2 * (matrix @ state)))

    # The source has ended, so both take the same waves through the same steps.
    seconds = best_times({"ours": ours, "CSR": theirs}, 3)
    return seconds["ours"] / count, seconds["CSR"] / count, difference(kernel_state(), state)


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


def bases():
    """The products in a triangle's reference matrices, and one shot's time, in each basis."""
    model = fw.Model({"vp": 2000.0, "rho": 1000.0}, 10.0, shape=(101, 101))
    source = fw.Source("p", (400, 450), fw.ricker(5, 2e-3, 400))
    survey = fw.Survey(fw.Shot(source, fw.Receivers("p", [(700, 600)])), 2e-3, 400)

    def matrices(element):
        faces = [(face, element.degree) for face in range(3)]
        return [*element.derivatives, *starmap(element.trace, faces), *starmap(element.lift, faces)]

    def row(degree):
        products, seconds = [], []
        for basis in ("nodal", "bernstein"):
            products.append(
                sum(map(np.count_nonzero, matrices(reference_element(2, degree, basis))))
            )
            space = fw.DG(degree, basis, size=12.0 * degree)
            solver = fw.Solver(fw.equations.acoustic_first_order(), space=space, workers=1)
            solver.simulate(model, survey)
            seconds.append(
                min(timeit.repeat(partial(solver.simulate, model, survey), number=1, repeat=3))
            )
        return degree, *products, f"{seconds[1] / seconds[0]:.2f}"

    header = ["Degree", "Products, nodal", "Bernstein", "Time, Bernstein over nodal"]
    table(header, map(row, (1, 2, 3, 5)))
