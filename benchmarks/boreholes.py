"""`init --data` and `invert` on made-up sites between holes, against their true models.

The records come from SBP differences and Runge-Kutta, on cells of their own. Each trace is then
turned into a point source's, delayed and given noise. `python benchmarks/boreholes.py FOLDER NAME`
keeps one site's run.
"""

import json
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import constants, special
from scipy.interpolate import RegularGridInterpolator

import symfwi as fw
from symfwi import io
from symfwi.cli import main


@dataclass(frozen=True)
class Site:
    """Lengths count in wavelengths of the usual speed at the peak frequency, and times in periods.

    A bed is (depth, thickness, dip, speed), and a lens (x, depth, half its width and height,
    speed). Their speeds are shares of the usual one.
    """

    name: str
    component: str
    speed: float
    frequency: float
    apart: float
    depths: tuple[float, float]
    beds: tuple = ()
    lenses: tuple = ()
    noise: float = 0.01
    delay: float = 0.0
    source: str | None = None
    is_free: bool = False

    @property
    def wavelength(self):
        return self.speed / self.frequency

    def speeds(self, x, z):
        """In m/s, at positions in metres. The holes are at x = 0 and beyond."""
        x, z = np.broadcast_arrays(x / self.wavelength, z / self.wavelength)
        share = np.ones(x.shape)
        for depth, thickness, dip, speed in self.beds:
            inside = thickness / 2 - np.abs(z - depth - dip * (x - self.apart / 2))
            share += (speed - share) * special.expit(inside / 0.03)
        for x0, z0, width, height, speed in self.lenses:
            inside = 1 - np.hypot((x - x0) / width, (z - z0) / height)
            share += (speed - share) * special.expit(inside / 0.08)
        return self.speed * share


SITES = [
    Site(
        "gravel", "Ez", 9e7, 1e8, 4.5, (2, 9), ((4, 0.7, 0.15, 0.88), (6.8, 1.2, 0.2, 1.1)), delay=2
    ),
    Site(
        "wet-bed",
        "Ez",
        1.2e8,
        2.5e8,
        3.5,
        (3, 9),
        ((5.5, 0.8, 0, 0.72),),
        ((2, 7.6, 0.8, 0.4, 1.12),),
        0.04,
        0.6,
    ),
    Site(
        "soil",
        "p",
        1600,
        400,
        5,
        (0.6, 8),
        ((3, 0.8, -0.1, 0.85), (9, 4, 0.1, 1.25)),
        noise=0.03,
        is_free=True,
    ),
    Site("cavity", "p", 4500, 3000, 6, (20, 28), (), ((2.5, 24, 0.9, 0.6, 0.8),), 0.05, 0.4),
    Site("sandstone", "vz", 3000, 150, 3, (10, 14.5), ((12, 0.6, 0.1, 0.88),), source="vz"),
]
_RATIO = 1.9
_CELLS = 14
_SAMPLES = 24


def conductivity(site, speeds):
    """Wetter ground is slower and conducts better. Q is 20 in the usual ground."""
    usual = 2 * np.pi * site.frequency / (constants.mu_0 * site.speed**2) / 20
    return usual * (site.speed / speeds) ** 3


def record(site, path, shots=14, receivers=29):
    """Write a site's records."""
    unit = site.wavelength
    spacing = unit / _CELLS / (1.5 if site.source else 1)
    origin = unit * np.array([-0.7, 0 if site.is_free else site.depths[0] - 0.7])
    shape = (
        (unit * np.array([site.apart, site.depths[1]]) + 0.7 * unit - origin) / spacing
    ).astype(int)
    v = site.speeds(*(origin[:, None, None] + spacing * np.indices(shape)))
    density = 2000 * (v / site.speed) ** 0.25
    if site.component == "Ez":
        system = fw.equations.maxwell(mode="TE")
        epsilon = 1 / (constants.mu_0 * v**2)
        values = {"epsilon": epsilon, "mu": constants.mu_0, "sigma": conductivity(site, v)}
    elif site.source:
        system, values = fw.equations.elastic(), {"vp": v, "vs": v / _RATIO, "rho": density}
    else:
        system, values = fw.equations.acoustic_first_order(), {"vp": v, "rho": density}
    faces = {"all": fw.CPML(width=10)} | ({"top": "free"} if site.is_free else {})
    solver = fw.Solver(system, space=fw.SBP(order=4), boundaries=faces)

    longest = np.hypot(site.apart, np.ptp(site.depths)) * (_RATIO if site.source else 1)
    dt = 1 / (_SAMPLES * site.frequency)
    nt = round(_SAMPLES * (1.15 * longest + 4 + site.delay))
    cycles = np.maximum(np.arange(nt) / _SAMPLES - site.delay, 0)
    wavelet = np.gradient(cycles**3 * np.exp(-4 * cycles) * np.sin(2 * np.pi * cycles))
    spread = unit * np.c_[np.full(receivers, site.apart), np.linspace(*site.depths, receivers)]
    sources = unit * np.c_[np.zeros(shots), np.linspace(*site.depths, shots)]
    ends = fw.Receivers(site.component, spread)
    field = site.source or site.component
    survey = fw.Survey([fw.Shot(fw.Source(field, at, wavelet), ends) for at in sources], dt, nt)
    data = solver.simulate(fw.Model(values, spacing, origin), survey)

    # Far from the source, G3 / G2 = sqrt(i ω / (2 π r v)).
    half_derivative = np.sqrt(1j * np.fft.rfftfreq(2 * nt))
    gathers = []
    for source, gather in zip(sources, data):
        traces = np.fft.irfft(np.fft.rfft(gather[site.component], 2 * nt) * half_derivative)
        gathers.append(traces[:, :nt] / np.sqrt(np.linalg.norm(spread - source, axis=1))[:, None])
    level = site.noise * np.median(np.abs(gathers).max(axis=-1))
    noisy = gathers / level + np.random.default_rng(0).normal(size=np.shape(gathers))
    io.write_traces(path, survey, [{site.component: traces} for traces in noisy], overwrite=True)


def errors(site, model):
    """The RMS of ln(found / true) between the holes, for the speed and any conductivity."""
    axes = (np.linspace(0, site.apart, 40), np.linspace(*site.depths, 80))
    at = site.wavelength * np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    true = site.speeds(at[..., 0], at[..., 1])
    if "epsilon" in model:
        pairs = {"v": (1 / np.sqrt(constants.mu_0 * model["epsilon"]), true)}
        pairs["sigma"] = (model["sigma"], conductivity(site, true))
    else:
        pairs = {"vp": (model["vp"], true)} | (
            {"vs": (model["vs"], true / _RATIO)} if "vs" in model else {}
        )
    found = {}
    for name, (values, truth) in pairs.items():
        between = RegularGridInterpolator(model.coordinates, np.broadcast_to(values, model.shape))
        found[name] = np.sqrt(np.mean(np.log(between(at) / truth) ** 2))
    return found


def row(site, folder):
    """Run the two commands, and give the site's line of the table."""
    folder.mkdir(parents=True, exist_ok=True)
    data = folder / "records.h5"
    if not data.exists():
        record(site, data)
    began = time.process_time()
    assert main(["init", str(folder), "--data", str(data), "--overwrite"]) == 0
    assert main(["invert", str(folder / "job.toml"), "--overwrite"]) == 0
    seconds = time.process_time() - began
    run = folder / "results/invert"
    explained = json.loads((run / "summary.json").read_text())["explained"]
    first, last = (errors(site, io.read_model(run / f"{m}.h5")) for m in ("model-start", "model"))
    changes = "; ".join(f"{name} {first[name]:.1%} to {last[name]:.1%}" for name in first)
    shares = " to ".join(f"{explained[when]['held_out']:.0%}" for when in ("start", "end"))
    return f"| {site.name} | {changes} | {shares} | {seconds:.0f} s |"


def report():
    with tempfile.TemporaryDirectory() as folder:
        rows = [row(site, Path(folder, site.name)) for site in SITES]
    print("| Site | RMS error | Explained, held out | CPU time |", "|---|---|---|---|", sep="\n")
    print(*rows, sep="\n")


if __name__ == "__main__":
    for chosen in (site for site in SITES if site.name in sys.argv[2:]):
        print(row(chosen, Path(sys.argv[1], f"borehole-{chosen.name}")))
