"""Marine lines that Deepwave has modelled, from SEG-Y to a model by `init --data` and `invert`.

    python benchmarks/marine.py [--folder FOLDER] [SITE ...]

The records are kept in the folder, beside each site's job and results.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from measure import table
from scipy.interpolate import RegularGridInterpolator

import symfwi as fw
from symfwi.examples.datasets import marmousi2


@dataclass(frozen=True, kw_only=True)
class Site:
    """A sea and its survey. Lengths are in metres, and `window` holds the x and z that count."""

    ground: object
    shots: np.ndarray
    channels: np.ndarray
    towed: bool = False
    depths: tuple[float, float]
    peak: float
    lowest: float
    delay: float
    phase: float
    seconds: float
    dt: float
    snr: float
    swell: float = 0.0
    window: tuple[tuple[float, float], tuple[float, float]]
    surface: bool = True
    point_sources: bool = False

    def survey(self):
        nt = round(self.seconds / self.dt)
        frequencies = np.fft.rfftfreq(4 * nt, self.dt)
        low_cut = np.sin(np.pi / 2 * np.clip(3 * (frequencies / self.lowest - 1), 0, 1)) ** 2
        ricker = np.fft.rfft(fw.ricker(self.peak, self.dt, 4 * nt, delay=self.delay))
        wavelet = np.fft.irfft(ricker * low_cut * np.exp(1j * self.phase))[:nt]
        wavelet *= np.minimum(2 * self.peak * self.dt * np.arange(nt), 1)
        shots = []
        for x in self.shots:
            spread = [(at, self.depths[1]) for at in self.channels + self.towed * x]
            gun = fw.Source("p", (x, self.depths[0]), wavelet)
            shots.append(fw.Shot(gun, fw.Receivers("p", spread)))
        return fw.Survey(shots, self.dt, nt)


def sediments(spacing, shape, floor, gradient, seed):
    """Folded beds with a fault and a slow lens, below a floor that runs between two depths."""
    x, z = np.meshgrid(*(spacing * np.arange(count) for count in shape), indexing="ij")
    length, depth = x.max(), z.max()
    below = z - np.interp(x, [0, length], floor)
    level = below + 0.05 * depth * np.sin(7 * x / length + seed) * below / depth * 2
    level += 0.04 * depth * (x > 0.55 * length + 0.5 * z) * (below > 0.15 * depth)
    random = np.random.default_rng(seed)
    tops = np.cumsum(random.uniform(0.04, 0.1, 40)) * depth
    vp = (1700 + gradient * below) * random.uniform(0.9, 1.1, 41)[np.searchsorted(tops, level)]
    vp *= 1 - 0.15 * (np.hypot((x / length - 0.4) / 0.09, (below / depth - 0.25) / 0.05) < 1)
    rho = fw.relations.brocher_density(vp, outside="clip")
    values = {"vp": np.where(below > 0, vp, 1485.0), "rho": np.where(below > 0, rho, 1030.0)}
    return fw.Model(values, spacing)


MARMOUSI = Site(
    ground=partial(marmousi2, "marine", 2),
    shots=40.0 * np.arange(15, 250, 20),
    channels=40.0 * np.arange(5, 245),
    depths=(40, 40),
    peak=5,
    lowest=3,
    delay=0.5,
    phase=0.7,
    seconds=5,
    dt=0.004,
    snr=10,
    window=((1000, 8960), (440, 2480)),
)
SITES = {
    "marmousi": MARMOUSI,
    "marmousi-towed": replace(
        MARMOUSI,
        ground=partial(marmousi2, "marine", 1),
        shots=np.arange(200.0, 5900, 200),
        channels=np.arange(120.0, 4100, 40),
        towed=True,
        depths=(20, 20),
        peak=8,
        delay=0.3,
        phase=-1.2,
        seconds=4,
        snr=5,
        swell=4,
        window=((1000, 7500), (440, 2000)),
    ),
    "slope": Site(
        ground=partial(sediments, 6.0, (300, 80), (60, 130), 2.5, 1),
        shots=np.arange(96.0, 1750, 144),
        channels=np.arange(30.0, 1770, 18),
        depths=(6, 12),
        peak=22,
        lowest=9,
        delay=0.09,
        phase=2.0,
        seconds=1.2,
        dt=0.001,
        snr=8,
        window=((250, 1550), (130, 380)),
    ),
    "point-sources": Site(
        ground=partial(sediments, 15.0, (240, 56), (230, 200), 1.4, 2),
        shots=np.arange(90.0, 1700, 135),
        channels=np.arange(90.0, 1900, 30),
        towed=True,
        depths=(15, 15),
        peak=10,
        lowest=4,
        delay=0.2,
        phase=0,
        seconds=1.8,
        dt=0.002,
        snr=10,
        window=((500, 2300), (230, 600)),
        point_sources=True,
    ),
}


def deepwave_shot(site, true, shot, dt):
    """One gather. Point sources lie on a rigid face, which mirrors half a volume into a whole."""
    import deepwave
    import torch

    vp, rho = (torch.tensor(true[name], dtype=torch.float32) for name in ("vp", "rho"))
    faces = ["pml", "pml", "free" if site.surface else "pml", "pml"]
    points = [np.array([shot.sources[0].position]), shot.positions["p"]]
    if site.point_sources:
        vp, rho = (values.expand(8, -1, -1).contiguous() for values in (vp, rho))
        faces = ["rigid", "pml", *faces]
        points = [np.c_[np.zeros(len(at)), at] for at in points]
    gun, spread = (torch.tensor(np.rint(at / true.spacing[0])).long()[None] for at in points)
    *_, pressure = deepwave.acoustic(
        vp,
        rho,
        true.spacing[0],
        dt,
        sources={"volume_rate": (torch.tensor(shot.sources[0].wavelet).float()[None, None], gun)},
        receivers={"p": spread},
        accuracy=8,
        boundary=faces,
        pml_width=[20 * (face == "pml") for face in faces],
        pml_freq=site.peak,
    )[: -vp.ndim]
    return {"p": pressure[0].numpy()}


def record(site, path):
    """Write the shots with white noise. Below the lowest frequency is only that, times `swell`."""
    true, survey = site.ground(), site.survey()
    with warnings.catch_warnings(action="ignore"):
        data = [deepwave_shot(site, true, shot, survey.dt) for shot in survey]
    kept = np.fft.rfftfreq(survey.nt, survey.dt) >= site.lowest
    gathers = []
    for clean, noisy in zip(data, fw.add_noise(data, site.snr)):
        whole, noise = np.fft.rfft([noisy["p"], noisy["p"] - clean["p"]])
        gathers.append({"p": np.fft.irfft(np.where(kept, whole, site.swell * noise), survey.nt)})
    fw.io.write_traces(path, survey, gathers)


def in_window(site, model):
    """vp at the true model's cells within the window, and their depths."""
    x, z = (
        at[(at >= low) & (at <= high)]
        for at, (low, high) in zip(site.ground().coordinates, site.window)
    )
    points = np.stack(np.meshgrid(x, z, indexing="ij"), axis=-1)
    return RegularGridInterpolator(model.coordinates, model["vp"])(points), z


def error(site, model):
    """The RMS error of vp in m/s."""
    return np.sqrt(np.mean((in_window(site, model)[0] - in_window(site, site.ground())[0]) ** 2))


def trend_error(site):
    """That of the straight line with depth that fits the truth best."""
    true, z = in_window(site, site.ground())
    return np.sqrt(np.mean((true - np.polyval(np.polyfit(z, true.mean(axis=0), 1), z)) ** 2))


def row(name, folder):
    site, records, job = SITES[name], folder / f"{name}.sgy", folder / name
    if not records.exists():
        record(site, records)
    before = sum(os.times()[2:4])
    for command in (["init", job, "--data", records], ["invert", job / "job.toml"]):
        subprocess.run([sys.executable, "-m", "symfwi", *command, "--overwrite"], check=True)
    minutes = (sum(os.times()[2:4]) - before) / 60
    paths = (job / "results/invert" / file for file in ("model-start.h5", "model.h5"))
    start, end = (error(site, fw.io.read_model(path)) for path in paths)
    trend = trend_error(site)
    errors = (f"{value:.0f}" for value in (trend, start, end))
    return [name, *errors, f"{end / trend:.2f}", f"{minutes:.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="*", default=list(SITES), help=", ".join(SITES))
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir(), "symfwi-marine"))
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    header = ["Site", "Best line, m/s", "Start", "Result", "Result / line", "Core minutes"]
    table(header, [row(name, arguments.folder) for name in arguments.sites])
