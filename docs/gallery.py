"""Draw the pictures of gallery.md.

python docs/gallery.py physics             # a snapshot of each built-in system
python docs/gallery.py NAME FOLDER [N]     # picture N of the report in that folder
"""

import base64
import io
import re
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from scipy.constants import epsilon_0, mu_0

import symfwi as fw
from symfwi import equations

FOLDER = Path(__file__).with_name("gallery")
CELLS = 201


class Scene(NamedTuple):
    """A source in the middle of a square, whose lowest third may be another medium."""

    build: object
    above: dict
    below: dict
    source: str
    shown: str
    spacing: float = 5.0
    frequency: float = 25.0
    time: float = 0.24


FLUID = {"vp": 2000, "rho": 2000}
SOLID = {"vp": 2400, "vs": 1400, "rho": 2000}
THOMSEN = {"epsilon": 0.25, "delta": 0.05}
SAND = {"K_s": 2e10, "K_f": 2.2e9, "K_dry": 3e9, "G": 2.5e9, "rho_s": 2600, "rho_f": 1000}
SAND |= {"porosity": 0.3, "tortuosity": 1.5, "permeability": 1e-9, "viscosity": 0}
SOIL = {"epsilon": 6 * epsilon_0, "mu": mu_0, "sigma": 1e-3}
RADAR = {"spacing": 0.04, "frequency": 1.5e8, "time": 3.8e-8}
WET = {"epsilon": 14 * epsilon_0}
BAND = {"band": (8, 60), "mechanisms": 2}
TILT = {"theta": 0.6}
SCENES = {
    "acoustic": Scene(equations.acoustic, FLUID, {"vp": 3000}, "p", "p"),
    "acoustic_density": Scene(equations.acoustic_density, FLUID, {"rho": 4500}, "p", "p"),
    "acoustic_first_order": Scene(equations.acoustic_first_order, FLUID, {"vp": 3000}, "p", "vz"),
    "viscoacoustic": Scene(
        partial(equations.viscoacoustic, **BAND), FLUID | {"Q": 200}, {"Q": 8}, "p", "p"
    ),
    "elastic": Scene(equations.elastic, SOLID, {"vp": 3400, "vs": 2000}, "vz", "vz"),
    "viscoelastic": Scene(
        partial(equations.viscoelastic, **BAND),
        SOLID | {"Qp": 200, "Qs": 200},
        {"Qp": 8, "Qs": 8},
        "vx",
        "vx",
    ),
    "sh": Scene(equations.sh, {"vs": 1800, "rho": 2000}, {"vs": 2800}, "vy", "vy"),
    "elastic_vti": Scene(equations.elastic_vti, SOLID | THOMSEN, {}, "vz", "vz", time=0.2),
    "elastic_tti": Scene(equations.elastic_tti, SOLID | THOMSEN | TILT, {}, "vz", "vz", time=0.2),
    "acoustic_vti": Scene(
        equations.acoustic_vti, FLUID | THOMSEN | {"delta": 0.25}, {}, "explosion", "p"
    ),
    "acoustic_tti": Scene(
        equations.acoustic_tti, FLUID | THOMSEN | {"delta": 0.25} | TILT, {}, "explosion", "p"
    ),
    "poroelastic": Scene(equations.poroelastic, SAND, {}, "p", "p", time=0.23),
    "electromagnetic": Scene(equations.electromagnetic, SOIL, WET, "Ey", "Ey", **RADAR),
    "maxwell": Scene(partial(equations.maxwell, mode="TE"), SOIL, WET, "Ez", "Ez", **RADAR),
    "maxwell_debye": Scene(
        equations.maxwell_debye,
        SOIL | {"delta_epsilon": 0.01 * epsilon_0, "tau": 1e-9},
        {"delta_epsilon": 4 * epsilon_0},
        "Ey",
        "Ey",
        **RADAR,
    ),
}


def snapshot(scene):
    """The figure of one scene."""
    is_below = np.broadcast_to(np.arange(CELLS) >= 2 * CELLS // 3, (CELLS, CELLS))
    values = {
        name: np.where(is_below, scene.below.get(name, value), value)
        for name, value in scene.above.items()
    }
    model = fw.Model(values, scene.spacing)
    dt, middle = scene.time / 200, 2 * [scene.spacing * (CELLS // 2)]
    source = fw.Source(scene.source, middle, fw.ricker(scene.frequency, dt, 201))
    survey = fw.Survey(fw.Shot(source, fw.Receivers(scene.shown, [middle])), dt, 201)
    frames = fw.Solver(scene.build(), space=fw.Staggered(8)).snapshots(model, survey, [scene.time])
    figure = fw.plot.snapshots(model, frames, [scene.time], field=scene.shown)
    figure.set_size_inches(4.4, 3.6)
    return figure


def drawn(figure):
    """A figure's pixels."""
    picture = io.BytesIO()
    figure.savefig(picture, dpi=85, bbox_inches="tight")
    plt.close(figure)
    return Image.open(picture)


def reported(folder, index=0):
    """One picture of a run's report, which begins with the result for each parameter."""
    page = Path(folder, "report.html").read_text(encoding="utf-8")
    encoded = re.findall(r"data:image/png;base64,([^\"]*)", page)[int(index)]
    return Image.open(io.BytesIO(base64.b64decode(encoded)))


def save(picture, name):
    """Store a picture as a small PNG."""
    FOLDER.mkdir(exist_ok=True)
    reduced = picture.convert("RGB").quantize(200, Image.Quantize.MAXCOVERAGE)
    reduced.save(FOLDER / f"{name}.png", optimize=True)


if __name__ == "__main__":
    if sys.argv[1] == "physics":
        for name in sys.argv[2:] or SCENES:
            save(drawn(snapshot(SCENES[name])), name)
    else:
        save(reported(*sys.argv[2:]), sys.argv[1])
