"""Forward runs and gradients beside Deepwave, beside Devito's example, and against the machine."""

import ctypes
import statistics
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from cases import CASES, FREQUENCY, SPACING, Ours
from measure import best_times, difference, table

from symfwi.backend.toolchain import compiler
from symfwi.discrete.step import Kind, Stencil
from symfwi.modeling.prepare import prepare
from symfwi.modeling.shots.extent import ShotExtent


def against_deepwave(names, repeats_3d):
    from peer import Peer

    ratios = {"forward": [], "gradient": []}

    def row(name, cores):
        case = CASES[name]
        shots = 4 if cores == 2 and case.ndim == 2 else 1
        sides = {"ours": Ours(case, shots, cores), "peer": Peer(case, shots, cores)}
        Peer(replace(case, steps=10), shots, cores).gradient()
        sides["ours"].forward(), sides["ours"].gradient()
        jobs = {(s, work): getattr(side, work) for work in ratios for s, side in sides.items()}
        slow = repeats_3d if case.ndim == 3 else 3
        t = best_times(jobs, {job: slow if job[0] == "peer" else 3 for job in jobs})
        cells = []
        for work, found in ratios.items():
            found.append(t["peer", work] / t["ours", work])
            cells += [f"{t['ours', work]:.2f}", f"{t['peer', work]:.2f}", f"{found[-1]:.1f}"]
        return [name, cores, shots, *cells, f"{t['ours', 'gradient'] / t['ours', 'forward']:.2f}"]

    header = ["Case", "Cores", "Shots", "Forward, s", "Deepwave, s", "Ratio", "Gradient, s"]
    header += ["Deepwave, s", "Ratio", "Gradient / forward"]
    table(header, (row(name, cores) for name in names for cores in (1, 2)))
    for work, found in ratios.items():
        mean = statistics.geometric_mean(found)
        print(f"{work}: geometric mean {mean:.1f}, least {min(found):.1f}")


def agreement(names):
    """The evidence that both sides do the same work."""
    from peer import Peer

    def row(name):
        ours, peer = Ours(CASES[name], cores=2), Peer(CASES[name], cores=2)
        ours.observe(), peer.observe()
        exact = ours.exact_gradient()
        errors = [difference(peer.forward(), ours.forward())]
        errors += [difference(side.gradient(), exact) for side in (ours, peer)]
        return [name, *(f"{error:.0e}" for error in errors)]

    table(["Case", "Traces differ by", "Our gradient is off by", "Deepwave's"], map(row, names))


def two_cores():
    sides = {cores: Ours(CASES["K1"], 8, cores) for cores in (1, 2)}
    sides[2].gradient()
    t = best_times({cores: side.gradient for cores, side in sides.items()}, {1: 2, 2: 2})
    print(
        f"\nK1 gradient of 8 shots: {t[1]:.1f} s on one core, {t[2]:.1f} s on two, "
        f"ratio {t[1] / t[2]:.2f}"
    )


def against_devito():
    """K2 beside `AcousticWaveSolver`, which absorbs by plain damping and saves every step."""
    import devito
    from examples.seismic import AcquisitionGeometry, Model
    from examples.seismic.acoustic import AcousticWaveSolver

    devito.configuration["log-level"] = "ERROR"
    case, ours = CASES["K2"], Ours(CASES["K2"])
    vp, step = case.values()["vp"] / 1000, 1000 * case.dt
    model = Model(
        vp=vp,
        origin=(0, 0),
        shape=vp.shape,
        spacing=(SPACING,) * 2,
        space_order=case.order,
        nbl=case.layer,
        bcs="damp",
        dt=step,
    )
    positions = (SPACING * np.array(cells) for cells in (case.receivers(), case.sources(1)))
    geometry = AcquisitionGeometry(
        model, *positions, 0, step * (case.steps - 1), f0=FREQUENCY / 1000, src_type="Ricker"
    )
    solver = AcousticWaveSolver(model, geometry, space_order=case.order)

    def gradient():
        traces, field, _ = solver.forward(save=True)
        solver.gradient(traces, field)

    jobs = {
        "forward": ours.forward,
        "their forward": solver.forward,
        "gradient": ours.gradient,
        "their gradient": gradient,
    }
    t = best_times(jobs, dict.fromkeys(jobs, 4))
    rows = [
        [w, f"{t[w]:.2f}", f"{t['their ' + w]:.2f}", f"{t['their ' + w] / t[w]:.1f}"]
        for w in ("forward", "gradient")
    ]
    table(["K2, one core", "symfwi, s", "Devito's example, s", "Ratio"], rows)


PEAK = """
float peak(float a, long rounds) {
  float v[192];
  for (int i = 0; i < 192; i++) v[i] = i;
  for (long r = 0; r < rounds; r++) {
    #pragma GCC unroll 12
    for (int k = 0; k < 192; k += 16) {
      #pragma omp simd
      for (int i = 0; i < 16; i++) v[k + i] = v[k + i] * a + a;
    }
  }
  float total = 0;
  for (int i = 0; i < 192; i++) total += v[i];
  return total;
}
"""


def machine_limits():
    """One core's bytes per second from main memory, and its float32 operations per second."""
    a, b, rounds = np.ones(2**27, "f4"), np.ones(2**27, "f4"), 2 * 10**7
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "peak.so").write_bytes(compiler.build(PEAK, (*compiler.command(), "-O3")))
        peak = ctypes.CDLL(f"{folder}/peak.so").peak
    jobs = {
        "stream": lambda: np.add(a, b, out=a),
        "peak": lambda: peak(ctypes.c_float(0.5), ctypes.c_long(rounds)),
    }
    t = best_times(jobs, dict.fromkeys(jobs, 5))
    return 3 * a.nbytes / t["stream"], 2 * 192 * rounds / t["peak"]


def against_the_machine(names):
    """The least traffic and arithmetic of the updated cells, without the layers' extras."""
    bandwidth, arithmetic = machine_limits()
    print(
        f"\nOne core streams {bandwidth / 1e9:.1f} GB/s, and does {arithmetic / 1e9:.0f} GFLOP/s."
    )

    def row(name):
        ours = Ours(CASES[name])
        run = prepare(ours.solver, ours.model, ours.survey)
        medium, timeline = run.discrete, run.timeline
        course, program = ShotExtent(medium, timeline, ours.survey[0]), medium.engine.plain
        rate = course.cells.sum() / best_times({name: ours.forward}, {name: 3})[name]
        statements = [
            s
            for sweep in program.sweeps
            for loop in sweep.loops
            if loop.part == "between"
            for s in loop.statements
        ]
        terms = [term for statement in statements for term in statement.terms]
        stencils = {
            (f, term.source) for term in terms for f in term.factors if isinstance(f, Stencil)
        }
        operations = sum(len(f.taps) + len({k for *_, k in f.taps}) for f, _ in stencils) + len(
            terms
        )
        arrays = program.planes("state") + len(statements) + len(program.scales[Kind.MEDIUM])
        updated = course.cells.mean() / np.prod(medium.grid.shape)
        return [
            name,
            f"{updated:.0%}",
            f"{rate / 1e6:.0f}",
            f"{4 * arrays * rate / bandwidth:.0%}",
            f"{operations * rate / arithmetic:.0%}",
        ]

    table(
        [
            "Case",
            "Cells updated",
            "Million cells / s",
            "Of the bandwidth",
            "Of the arithmetic peak",
        ],
        map(row, names),
    )
