"""`init --data` and `invert` on made-up land lines, against their true models.

Flat sites come from wavenumber integration, with a point source. The others come from SBP
differences and Runge-Kutta, and each trace is then turned into a point source's. All get noise, and
a gain for each geophone. `python benchmarks/land.py FOLDER NAME` keeps one site's run.
"""

import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from measure import table
from scipy import special

import symfwi as fw
from symfwi.starting.rays.objective import depths_below_ground

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import layered_sites
from trace_files import build_seg2


@dataclass(frozen=True)
class Site:
    """A layer is (bottom, vp, vs). A trough (x, half its width, depth) lowers the first bottom."""

    name: str
    layers: tuple
    quality: float
    peak: float
    receivers: np.ndarray
    sources: np.ndarray
    snr: float = 10.0
    trough: tuple | None = None

    def values(self, x, z):
        """vp, vs and the density, at depths below the ground."""
        bottoms, *speeds = np.transpose(self.layers)
        x, z = np.broadcast_arrays(x, z)
        if self.trough:
            middle, width, depth = self.trough
            lowered = depth * np.exp(-(((x - middle) / width) ** 2))
            z = z / (1 + lowered / bottoms[0])
        # A contact is a twentieth of its depth thick.
        below = special.expit((z[..., None] / bottoms[:-1] - 1) / 0.025)
        vp, vs = (np.exp(np.log(v[0]) + below @ np.diff(np.log(v))) for v in speeds)
        return {"vp": vp, "vs": vs, "rho": 1500 + 150 * np.log2(vs / 80)}


SITES = [
    Site(
        "wet-sand",
        ((1.5, 380, 170), (5, 600, 240), (np.inf, 1650, 330)),
        quality=25,
        peak=32,
        receivers=2.0 * np.arange(48),
        sources=np.arange(-3.0, 98, 10),
    ),
    Site(
        "soft-bed",
        ((4, 750, 380), (10, 620, 250), (np.inf, 2000, 800)),
        quality=15,
        peak=22,
        receivers=4.0 * np.arange(24),
        sources=np.arange(-6.0, 100, 13),
        snr=4,
    ),
    Site(
        "trough",
        ((3, 500, 220), (np.inf, 1300, 600)),
        quality=20,
        peak=28,
        receivers=1.5 * np.arange(40),
        sources=np.arange(-2.25, 62, 7.5),
        trough=(33, 7, 2.5),
    ),
]


def flat_records(site):
    bottoms, vp, vs = np.transpose(site.layers)
    rho = 1500 + 150 * np.log2(vs / 80)
    ground = layered_sites.Site(np.diff(bottoms[:-1], prepend=0), vp, vs, rho, site.quality)
    ground.reference = site.peak
    records = layered_sites.shoot(ground, site.sources, site.receivers, site.peak)
    return np.array([shot["vz"] for shot in records]), records.dt


def section_records(site):
    slowest = site.layers[0][2]
    spacing, length = slowest / site.peak / 20, np.ptp(site.sources)
    origin = np.array([site.sources.min() - 4 * spacing, 0])
    shape = round(length / spacing) + 10, round(length / 3 / spacing)
    values = site.values(*(origin[:, None, None] + spacing * np.indices(shape)))
    model = fw.Model(values | {"Qp": site.quality, "Qs": site.quality}, spacing, origin)
    system = fw.equations.viscoelastic(band=(site.peak / 3, 2.5 * site.peak), mechanisms=2)
    faces = {"top": "free", "all": fw.CPML(width=12)}
    solver = fw.Solver(system, space=fw.SBP(order=4), boundaries=faces)

    dt = 1 / (24 * site.peak)
    nt = round((3 / site.peak + 1.5 * length / slowest) / dt)
    cycles = site.peak * dt * np.arange(nt)
    blow = cycles**3 * np.exp(-5 * cycles) * np.sin(2 * np.pi * cycles)
    spread = fw.Receivers("vz", model.drape(site.receivers))
    shots = [fw.Shot(fw.Source("vz", (x, 0), blow), spread) for x in site.sources]
    traces = np.array([shot["vz"] for shot in solver.simulate(model, fw.Survey(shots, dt, nt))])
    # Far from the source, G3 / G2 = sqrt(i ω / (2 π r v)).
    half_derivative = np.sqrt(1j * np.fft.rfftfreq(2 * nt))
    traces = np.fft.irfft(np.fft.rfft(traces, 2 * nt) * half_derivative)[..., :nt]
    return traces / np.sqrt(np.abs(site.sources[:, None] - site.receivers))[..., None], dt


def record(site, folder):
    """Write a SEG-2 file for each shot. The noise is the same at all offsets."""
    traces, dt = section_records(site) if site.trough else flat_records(site)
    random = np.random.default_rng(0)
    traces = traces * random.lognormal(0, 0.2, len(site.receivers))[:, None]
    level = np.quantile(traces.std(axis=-1), 0.1) / site.snr
    traces = traces / level + random.normal(size=traces.shape)
    for number, (x, rows) in enumerate(zip(site.sources, traces)):
        places = {"SOURCE_LOCATION": x, "RECEIVER_LOCATION": list(site.receivers)}
        build_seg2(
            folder / f"{number:02}.seg2", rows.astype("<f4"), places | {"SAMPLE_INTERVAL": dt}
        )


def error(site, model):
    """The RMS of ln(found / true) of vs under the spread, down to the wavelength at the peak."""
    x = np.broadcast_to(model.coordinates[0][:, None], model.shape)
    z = depths_below_ground(model)
    deepest = site.layers[0][2] / site.peak
    inside = (x >= site.receivers[0]) & (x <= site.receivers[-1]) & (z <= deepest)
    return np.sqrt(np.mean(np.log(model["vs"] / site.values(x, z)["vs"])[inside] ** 2))


def row(site, folder):
    """Run the two commands, and give the site's line of the table."""
    folder.mkdir(parents=True, exist_ok=True)
    if not any(folder.glob("*.seg2")):
        record(site, folder)
    began = time.process_time()
    job = fw.write_job(folder, folder / "*.seg2", overwrite=True)
    result = fw.run_job(job, overwrite=True)
    minutes = (time.process_time() - began) / 60
    errors = [error(site, model) for model in (fw.read_model(folder / "start.h5"), result.model)]
    shares = [result.summary["explained"][when]["held_out"] for when in ("start", "end")]
    changes = (f"{first:.1%} to {last:.1%}" for first, last in (errors, shares))
    return [site.name, *changes, f"{minutes:.0f} min"]


def report(folder=None, names=()):
    """Run the sites with these names, or all, and keep their files if a folder is given."""
    with tempfile.TemporaryDirectory() as scratch:
        chosen = (site for site in SITES if site.name in names or not names)
        rows = (row(site, Path(folder or scratch, f"land-{site.name}")) for site in chosen)
        table(["Site", "Error of vs", "Explained, held out", "CPU time"], rows)


if __name__ == "__main__":
    report(sys.argv[1], sys.argv[2:])
