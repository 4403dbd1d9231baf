"""The peak memory of an MPI rank on 1, 2 and 4 ranks. All ranks together stay under 4 GB."""

import argparse
import itertools
import os
import resource
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from measure import table

import symfwi as fw

HERE = Path(__file__).resolve()
RANKS = (1, 2, 4)
CALLS = ("simulate", "gradient")
SHAPES = {"3D": (160, 80, 60), "2D with hills": (3000, 500)}
SPACING, DT, NT = 20.0, 2e-3, 5


def report(beside=None, cases=tuple(SHAPES), backend="c"):
    """Print the largest rank's peak, for this checkout or for the one `beside` it."""
    checkout = Path(beside).resolve() if beside else HERE.parents[1]
    variables = {"PYTHONPATH": str(checkout), "SYMFWI_BACKEND": backend, "SYMFWI_MPI": "1"}

    def row(case, call):
        # This fills the cache, so that no measured rank has to write a kernel.
        _launch(1, case, call, "small", variables)
        peaks = [_launch(ranks, case, call, "large", variables) for ranks in RANKS]
        return [case, call, *(f"{peak / 1e6:.0f}" for peak in peaks)]

    header = ["Peak of a rank in MB", "Call", "1 rank", "2 ranks", "4 ranks"]
    table(header, itertools.starmap(row, itertools.product(cases, CALLS)))


def _launch(ranks, case, call, size, variables):
    """The largest peak of some fresh ranks, in bytes."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [shutil.which("mpiexec", path=path), "-n", str(ranks), sys.executable, HERE]
    command += ["--rank", case, call, size]
    return int(subprocess.check_output(command, env=os.environ | variables))


def _rank(case, call, size):
    """One rank's work. The first prints the largest peak."""
    from mpi4py import MPI

    warnings.simplefilter("ignore", fw.errors.ResolutionWarning)
    shape = SHAPES[case] if size == "large" else (20,) * len(SHAPES[case])
    model = _model(shape)
    survey = _survey(model)
    solver = _solver(model)
    if call == "simulate":
        solver.simulate(model, survey)
    else:
        solver.gradient(model, survey, [{"vz": np.zeros((len(survey[0].sources), NT))}])

    unit = 1 if sys.platform == "darwin" else 1024
    peaks = MPI.COMM_WORLD.gather(unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    if peaks:
        print(max(peaks))


def _model(shape):
    """Rough rock in float32, which every rank makes in full. In 2D it has hills."""
    vp = 2800 + 400 * np.random.default_rng(0).random(shape, np.float32)
    hills = 40 * np.sin(np.arange(shape[0]) / 9) - 40 if len(shape) == 2 else None
    return fw.Model({"vp": vp, "vs": vp / 1.75, "rho": 310 * vp**0.25}, SPACING, elevation=hills)


def _solver(model):
    """Without the warp a run has few steps, all of which a gradient saves."""
    return fw.Solver(
        fw.equations.elastic(model.ndim),
        space=fw.Staggered(warp=False),
        boundaries={"all": fw.CPML(10), "top": "absorbing" if model.elevation is None else "free"},
        storage="full",
        workers=1,
    )


def _survey(model):
    """Sources and receivers in opposite corners, so that no cell is skipped."""
    corners = np.array([[axis[0], axis[-1]] for axis in model.coordinates]).T
    corners[0, -1] = 4 * SPACING
    wavelet = np.hanning(NT)
    sources = [fw.Source("vz", corner, wavelet) for corner in corners]
    return fw.Survey(fw.Shot(sources, fw.Receivers("vz", corners)), DT, NT)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", help="measure another checkout of symfwi in place of this one")
    parser.add_argument("--cases", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--backend", default="c", help="the value of SYMFWI_BACKEND")
    parser.add_argument("--rank", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.rank:
        _rank(*options.rank)
    else:
        report(options.beside, options.cases, options.backend)
