"""Acoustic inversion in 3D: folded beds, a channel and a lens, under a carpet of receivers."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from symfwi import equations
from symfwi.data.model import Model
from symfwi.data.survey import Receivers, Shot, Source, Survey
from symfwi.data.wavelets import ricker
from symfwi.discrete.boundaries.cpml import CPML
from symfwi.examples.study import Study
from symfwi.modeling.solver import Solver

# The depth of the model, of the stations and of the channel's floor, in metres.
_DEPTH = 1200.0
_STATIONS = 40.0
_CHANNEL = 420.0


def study(width: float = 4000.0, spacing: float = 20.0) -> Study:
    """A square of `width` metres, with a shot every 500 m and a receiver every 160 m.

    The defaults make 200 x 200 x 60 cells and 64 shots. The start has the trend with depth alone.
    """
    across = np.arange(0, width, spacing)
    x, y, z = np.meshgrid(across, across, np.arange(0, _DEPTH, spacing), indexing="ij")
    trend = 1800 + 0.7 * z
    free = z > 2 * _STATIONS
    vp = trend + free * _structure(x - width / 2, y - width / 2, z)

    def carpet(first: float, interval: float) -> list[tuple[float, float, float]]:
        places = np.arange(first, width - first / 2, interval)
        return [(east, north, _STATIONS) for east in places for north in places]

    dt = 0.008
    nt = 210
    receivers = Receivers("p", carpet(80, 160))
    guns = [Source("p", position, ricker(5, dt, nt)) for position in carpet(240, 500)]
    rim = round(width / 10 / spacing)
    return Study(
        solver=Solver(equations.acoustic(ndim=3), boundaries=CPML(8)),
        true=Model({"vp": vp}, spacing),
        start=Model({"vp": trend}, spacing),
        survey=Survey([Shot(gun, receivers) for gun in guns], dt, nt),
        bands=[4],
        iterations=5,
        bounds={"vp": (1500, 3100)},
        mask=free,
        window=np.s_[rim:-rim, rim:-rim],
    )


def run(folder: Path, iterations: int | None) -> None:
    # Windows lacks this module.
    import resource

    began = time.monotonic()
    task = study()
    result = task.run(folder, iterations)
    slices(task, result.model).savefig(folder / "slices.png", dpi=130)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(f"Wrote {folder / 'slices.png'}")
    print(f"It took {time.monotonic() - began:.0f} s, and at most {peak / 1e9:.1f} GB of memory")


def slices(task: Study, found: Model) -> Figure:
    """A plan through the channel and a section, of the true and of the found change."""
    x, y, z = (axis / 1e3 for axis in task.true.coordinates)
    level = np.searchsorted(z, 0.8 * _CHANNEL / 1e3)
    middle = len(y) // 2
    limit = np.abs(task.true["vp"] - task.start["vp"]).max()
    colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    figure = Figure(figsize=(10, 7), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=[y[-1], z[-1]])
    for (plan, section), title, model in zip(panels.T, ["True", "Found"], [task.true, found]):
        change = model["vp"] - task.start["vp"]
        plan.pcolormesh(x, y, change[:, :, level].T, **colours)
        plan.set(title=f"{title}, at z = {z[level]:g} km", ylabel="y (km)", aspect=1)
        image = section.pcolormesh(x, z, change[:, middle].T, **colours)
        section.set(title=f"At y = {y[middle]:g} km", xlabel="x (km)", ylabel="z (km)", aspect=1)
    panels[1, 0].invert_yaxis()
    figure.colorbar(image, ax=panels, label="vp minus the starting model's (m/s)", shrink=0.7)
    return figure


def _structure(x: NDArray, y: NDArray, z: NDArray) -> NDArray:
    """What the ground adds to its trend, in m/s. x and y are metres from the middle."""
    dome = 160 * np.exp(-((x - 300) ** 2 + (y + 200) ** 2) / 900**2)
    folded = z + dome * z / _DEPTH + 40 * np.sin(x / 500 + y / 800)
    beds = 70 * np.tanh(2 * np.sin(2 * np.pi * folded / 400))
    from_axis = x + 350 - 300 * np.sin(y / 400)
    channel = (from_axis / 220) ** 2 + ((z - _CHANNEL + 180) / 180) ** 2 < 1
    lens = 200 * np.exp(-((x - 550) ** 2 + y**2) / 350**2 - ((z - 380) / 120) ** 2)
    return np.where(channel & (z > _CHANNEL - 180), -180.0, beds + lens)
