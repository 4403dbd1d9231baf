"""Forward runs and gradients beside Deepwave, beside Devito's example, and against the machine."""

import ctypes
import statistics
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from cases import CASES, FREQUENCY, SPACING, Ours
from measure import best_times, difference, table

from symfwi.backend import compiler
from symfwi.discrete.step import Kind, Stencil
from symfwi.modeling.course import Course


def against_deepwave(names, repeats_3d):
    """Times of both sides, and the evidence that they did the same work."""
    from peer import Peer

    ratios, evidence, ours_times = {"forward": [], "gradient": []}, [], {}

    def rows():
        for name in names:
            case = CASES[name]
            Peer(replace(case, steps=300, size=20) if case.ndim == 3 else case).forward()
            for cores in (1, 2):
                shots = 4 if cores == 2 and case.ndim == 2 else 1
                sides = {"ours": Ours(case, shots, cores), "peer": Peer(case, shots, cores)}
                checked = cores == (1 if case.ndim == 2 else 2)
                for side in sides.values() if checked else ():
                    side.observe()
                sides["ours"].forward(), sides["ours"].gradient()
                last = {}
                jobs = {
                    (side, work): lambda s=side, w=work: last.update(
                        {(s, w): getattr(sides[s], w)()}
                    )
                    for work in ratios
                    for side in sides
                }
                slow = repeats_3d if case.ndim == 3 else 3
                t = best_times(jobs, {job: slow if job[0] == "peer" else 3 for job in jobs})
                cells = []
                for work, found in ratios.items():
                    found.append(t["peer", work] / t["ours", work])
                    cells += [
                        f"{t['ours', work]:.2f}",
                        f"{t['peer', work]:.2f}",
                        f"{found[-1]:.1f}",
                    ]
                ours_times[name, cores] = t["ours", "forward"]
                yield [
                    name,
                    cores,
                    shots,
                    *cells,
                    f"{t['ours', 'gradient'] / t['ours', 'forward']:.2f}",
                ]
                if checked:
                    errors = [difference(last["peer", work], last["ours", work]) for work in ratios]
                    errors += [
                        difference(last[s, "gradient"], sides[s].exact_gradient()) for s in sides
                    ]
                    evidence.append([name, *(f"{error:.0e}" for error in errors)])

    header = [
        "Case",
        "Cores",
        "Shots",
        "Forward, s",
        "Deepwave, s",
        "Ratio",
        "Gradient, s",
        "Deepwave, s",
        "Ratio",
    ]
    table([*header, "Gradient / forward"], rows())
    for work, found in ratios.items():
        print(
            f"{work}: geometric mean {statistics.geometric_mean(found):.1f}, least {min(found):.1f}"
        )
    table(
        ["Case", "Traces differ by", "Gradients differ by", "Our sampling error", "Deepwave's"],
        evidence,
    )
    against_the_machine({name: ours_times[name, 1] for name in names})


def two_cores():
    sides = {cores: Ours(CASES["K1"], 8, cores) for cores in (1, 2)}
    sides[2].gradient()
    t = best_times({cores: side.gradient for cores, side in sides.items()}, {1: 2, 2: 2})
    print(
        f"\nK1 gradient of 8 shots: {t[1]:.1f} s on one core, {t[2]:.1f} s on two, ratio {t[1] / t[2]:.2f}"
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


def against_the_machine(seconds):
    """The least traffic and arithmetic of the cells that were updated, outside the layers' extras."""
    bandwidth, arithmetic = machine_limits()
    print(
        f"\nOne core streams {bandwidth / 1e9:.1f} GB/s and peaks at {arithmetic / 1e9:.0f} GFLOP/s."
    )

    def row(name):
        ours = Ours(CASES[name])
        medium, timeline = ours.solver._prepare(ours.model, ours.survey)
        course, program = Course(medium, timeline, ours.survey[0]), medium.engine.plain
        rate = course.cells.sum() / seconds[name]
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
        map(row, seconds),
    )
