"""Every misfit against a delay, and on a lens that least squares cannot find."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from measure import table

import symfwi as fw
from symfwi.inversion.misfits.protocol import MISFITS

FIGURE = Path(__file__).parents[1] / "docs" / "misfits.png"
NAMES = [
    "l2",
    "l1",
    "huber",
    "normalised-correlation",
    "instantaneous-phase",
    "envelope",
    "frequency-wavenumber",
    "traveltime",
    "transport",
    "adaptive",
]
DELAYS = np.linspace(-3, 3, 121)


def against_delays(misfit):
    """A misfit for each of DELAYS, in periods: common to 24 traces, and growing with offset."""
    offsets = np.linspace(0, 2, 24)

    def gather(delays):
        return {"p": np.array([fw.ricker(1, 0.05, 480, delay=delay) for delay in delays])}

    arrivals = 6 + 4 * offsets
    curves = [
        [misfit(gather(arrivals + delay * shape), gather(arrivals), 0.05)[0] for delay in DELAYS]
        for shape in (1, offsets)
    ]
    return np.array(curves) / np.max(curves)


def lens():
    """A lens 35 % faster than the start, in a ring of six shots and 48 receivers."""
    start = fw.Model({"vp": np.full((60, 60), 2000.0)}, 10.0)
    x, z = start.coordinates
    true = start.replace(
        vp=2000 + 700 * np.exp(-np.add.outer((x - 300) ** 2, (z - 300) ** 2) / 190**2)
    )

    def ring(count, turn):
        angles = 2 * np.pi * (np.arange(count) + turn) / count
        return 295 + 280 * np.c_[np.cos(angles), np.sin(angles)]

    receivers = fw.Receivers("p", ring(48, 0.5))
    shots = [fw.Shot(fw.Source("p", at, fw.ricker(18, 2e-3, 220)), receivers) for at in ring(6, 0)]
    solver = fw.Solver(fw.equations.acoustic(), boundaries=fw.CPML(8), workers=1)
    return solver, true, start, fw.Survey(shots, 2e-3, 220)


def report():
    """Print the share of the start's error that each misfit leaves, and draw the figure."""
    solver, true, start, survey = lens()
    observed = fw.add_noise(solver.simulate(true, survey), 10, coloured=True)
    figure, axes = plt.subplots(4, 5, figsize=(11.5, 8.4), layout="constrained")
    panels = [pair for k in (0, 2) for pair in zip(axes[k], axes[k + 1])]

    def left(model):
        return np.linalg.norm(model["vp"] - true["vp"]) / np.linalg.norm(start["vp"] - true["vp"])

    def row(name, curves, picture):
        stages = [fw.Stage(misfit=name), fw.Stage(misfit="l2")]
        with warnings.catch_warnings(action="ignore", category=fw.errors.CycleSkipWarning):
            result = fw.invert(
                solver, start, survey, observed, stages=stages, iterations=10, progress=False
            )
        common, growing = against_delays(MISFITS[name]())
        curves.plot(DELAYS, common, label="of all traces")
        curves.plot(DELAYS, growing, "--", label="growing with offset")
        curves.set(xlabel="mean delay (periods)", yticks=[])
        curves.set_title(name, size=10, weight="bold")
        image = picture.imshow(result.model["vp"].T, vmin=1800, vmax=2800, aspect="auto")
        picture.set(xticks=[], yticks=[], xlabel=f"{left(result.model):.0%} of the error left")
        if name == NAMES[-1]:
            figure.colorbar(image, ax=axes, shrink=0.4, label="vp (m/s)")
            figure.legend(*curves.get_legend_handles_labels(), loc="outside lower center", ncols=2)
        return [name, f"{left(result.stages[0]):.0%}", f"{left(result.model):.0%}"]

    header = ["Misfit", "Error left after its stage", "After one more of L2"]
    table(header, (row(name, *pair) for name, pair in zip(NAMES, panels)))
    figure.savefig(FIGURE, dpi=72)


if __name__ == "__main__":
    report()
