"""Forward runs and gradients beside Deepwave, beside Devito's example, and against the machine."""

import ctypes
import statistics
import tempfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from cases import CALLS, CASES, FIELD_CASES, FREQUENCY, SPACING, Ours
from measure import best_time, best_times, difference, table

import symfwi as fw
from symfwi.backend.toolchain import compiler
from symfwi.backend.tuned.program import STATE
from symfwi.discrete.step import Kind, Stencil
from symfwi.modeling.prepare import prepare
from symfwi.modeling.shots.extent import ShotExtent


def against_deepwave(names, repeats_3d):
    from peer import Peer

    ratios = {call: [] for call in CALLS}
    over_example = {}

    def row(name, cores):
        case = CASES[name]
        shots = 4 if cores == 2 and case.ndim == 2 else 1
        sides = {"ours": Ours(case, shots, cores), "peer": Peer(case, shots, cores)}
        if (name, cores) == ("K2", 1):
            sides["example"] = devito_example(case)
        Peer(replace(case, steps=10), shots, cores).gradient()
        sides["ours"].forward()
        sides["ours"].gradient()
        jobs = {}
        repeats = {}
        for call in ratios:
            for label, side in sides.items():
                jobs[label, call] = getattr(side, call)
                repeats[label, call] = repeats_3d if label == "peer" and case.ndim == 3 else 3
        seconds = best_times(jobs, repeats)
        figures = []
        for call in ratios:
            ours = seconds["ours", call]
            theirs = seconds["peer", call]
            ratios[call].append(theirs / ours)
            if "example" in sides:
                over_example[call] = seconds["example", call] / ours
            figures += [f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}"]
        gradient_cost = seconds["ours", "gradient"] / seconds["ours", "forward"]
        return [name, cores, shots, *figures, f"{gradient_cost:.2f}"]

    header = ["Case", "Cores", "Shots", "Forward, s", "Deepwave, s", "Ratio", "Gradient, s"]
    header += ["Deepwave, s", "Ratio", "Gradient / forward"]
    table(header, (row(name, cores) for name in names for cores in (1, 2)))
    for call, values in ratios.items():
        mean = statistics.geometric_mean(values)
        print(f"{call}: geometric mean {mean:.1f}, least {min(values):.1f}")
    for call, ratio in over_example.items():
        print(f"K2 {call} on one core: {ratio:.1f} times as fast as Devito's example")


def agreement(names):
    """The evidence that both sides do the same work. Ours keeps leapfrog's error, as theirs."""
    from peer import Peer

    def row(name):
        ours = Ours(CASES[name], cores=2, space=fw.Staggered(CASES[name].order, warp=False))
        peer = Peer(CASES[name], cores=2)
        ours.observe()
        peer.observe()
        exact = ours.exact_gradient()
        errors = [difference(peer.forward(), ours.forward())]
        errors += [difference(side.gradient(), exact) for side in (ours, peer)]
        return [name, *(f"{error:.0e}" for error in errors)]

    table(["Case", "Traces differ by", "Our gradient is off by", "Deepwave's"], map(row, names))


def two_cores():
    sides = {cores: Ours(CASES["K1"], 8, cores) for cores in (1, 2)}
    sides[2].gradient()
    seconds = best_times({cores: side.gradient for cores, side in sides.items()}, 2)
    print(
        f"\nK1 gradient of 8 shots: {seconds[1]:.1f} s on one core, {seconds[2]:.1f} s on two, "
        f"ratio {seconds[1] / seconds[2]:.2f}"
    )


def devito_example(case):
    """The calls of `AcousticWaveSolver`, which absorbs by plain damping and saves every step."""
    import devito
    from examples.seismic import AcquisitionGeometry, Model
    from examples.seismic.acoustic import AcousticWaveSolver

    devito.configuration["log-level"] = "ERROR"
    # Its units are km/s and ms.
    vp = case.values()["vp"] / 1000
    step = 1000 * case.dt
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

    gradient()
    return SimpleNamespace(forward=solver.forward, gradient=gradient)


def field_cases():
    """What a free surface and attenuation cost, beside the same ground under an absorbing top."""
    sides = {name: Ours(case) for name, case in FIELD_CASES.items()}
    jobs = {(name, call): getattr(side, call) for name, side in sides.items() for call in CALLS}
    best_times(jobs, 1)
    seconds = best_times(jobs, 3)

    def row(name):
        forward, gradient = (seconds[name, call] for call in CALLS)
        figures = forward, forward / seconds["absorbing", "forward"], gradient / forward
        return name, *(f"{figure:.2f}" for figure in figures)

    table(["Case", "Forward, s", "Over the absorbing top", "Gradient / forward"], map(row, sides))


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
    a = np.ones(2**27, "f4")
    b = np.ones_like(a)
    rounds = 2 * 10**7
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "peak.so").write_bytes(compiler.build(PEAK, (*compiler.command(), "-O3")))
        peak = ctypes.CDLL(f"{folder}/peak.so").peak
    jobs = {
        "stream": lambda: np.add(a, b, out=a),
        "peak": lambda: peak(ctypes.c_float(0.5), ctypes.c_long(rounds)),
    }
    seconds = best_times(jobs, 5)
    return 3 * a.nbytes / seconds["stream"], 2 * 192 * rounds / seconds["peak"]


def against_the_machine(names):
    """The least traffic and arithmetic of the updated cells, without the layers' extras."""
    bandwidth, arithmetic = machine_limits()
    print(
        f"\nOne core streams {bandwidth / 1e9:.1f} GB/s, and does {arithmetic / 1e9:.0f} GFLOP/s."
    )

    def row(name):
        ours = Ours(CASES[name])
        run = prepare(ours.solver, ours.model, ours.survey)
        extent = ShotExtent(run.discrete, run.timeline, ours.survey[0])
        rate = extent.cells.sum() / best_time(ours.forward, 3)
        accesses, operations = work_per_cell(run.discrete.engine.plain)
        updated = extent.cells.mean() / np.prod(run.discrete.grid.shape)
        return [
            name,
            f"{updated:.0%}",
            f"{rate / 1e6:.0f}",
            f"{4 * accesses * rate / bandwidth:.0%}",
            f"{operations * rate / arithmetic:.0%}",
        ]

    header = ["Case", "Cells updated", "Million cells / s"]
    header += ["Of the bandwidth", "Of the arithmetic peak"]
    table(header, map(row, names))


def work_per_cell(program):
    """The values that a step reads or writes in a cell between the layers, and its operations."""
    statements = []
    for traversal in program.traversals:
        for loop in traversal.loops:
            if loop.part == "between" and not loop.sampled:
                statements += loop.statements
    terms = [term for statement in statements for term in statement.terms]
    stencils = set()
    for term in terms:
        stencils.update((f, term.source) for f in term.factors if isinstance(f, Stencil))
    # An addition for each tap, and a multiplication for each weight and for each term.
    operations = len(terms)
    for stencil, _ in stencils:
        operations += len(stencil.taps) + len({weight for _, _, weight in stencil.taps})
    accesses = program.planes(STATE) + len(statements) + len(program.scales[Kind.MEDIUM])
    return accesses, operations
