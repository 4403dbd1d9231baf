"""Photoacoustic imaging: find the pressure that a flash of light leaves, from a ring of sensors.

Blood absorbs the light, expands, and starts a sound wave. The traces are linear in that initial
pressure, and the speed of sound is known. So this is least squares with a bound: no pressure is
negative.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.optimize import Bounds, minimize

from symfwi import equations
from symfwi.data.model import Model
from symfwi.data.noise import add_noise
from symfwi.data.records import Gather
from symfwi.data.survey import Receivers, Shot, Survey
from symfwi.modeling.solver import Solver
from symfwi.schemes.staggered import Staggered

MM = 1e-3
_RING = 9.5 * MM
_ITERATIONS = 25


@dataclass(frozen=True)
class Scan:
    """A slice of tissue in water within a ring of sensors, and its true initial pressure in Pa."""

    solver: Solver
    model: Model
    sensors: Receivers
    true: NDArray

    def survey(self, pressure: NDArray) -> Survey:
        """One shot that starts from a pressure, and lasts until that has left the ring."""
        return Survey(Shot([], self.sensors, initial={"p": pressure}), dt=4e-8, nt=330)

    def record(self) -> list[Gather]:
        """The sensors' traces, with a tenth of noise."""
        return add_noise(self.solver.simulate(self.model, self.survey(self.true)), snr=10)

    def reconstruct(self, observed: list[Gather], iterations: int = _ITERATIONS) -> NDArray:
        """The initial pressure that fits some traces best, from a start at zero."""
        shape = self.model.shape
        at_rest = self.solver.misfit(self.model, self.survey(np.zeros(shape)), observed)
        # SciPy's tolerances suit values and unknowns of about one.
        unit = np.abs(observed[0]["p"]).max()

        def misfit(vector: NDArray) -> tuple[float, NDArray]:
            survey = self.survey(unit * vector.reshape(shape))
            value, gradient = self.solver.gradient(self.model, survey, observed, parameters=[])
            return value / at_rest, unit * gradient.initial[0]["p"].ravel() / at_rest

        inside = np.hypot(*self.model.cells.centres) < 0.9 * _RING
        bounds = Bounds(0, np.where(inside, np.inf, 0).ravel())
        options = {"maxiter": iterations, "gtol": 0}
        found = minimize(misfit, np.zeros(inside.size), jac=True, bounds=bounds, options=options)
        return unit * found.x.reshape(shape)

    def error(self, pressure: NDArray) -> float:
        """The relative L2 difference from the true pressure."""
        return float(np.linalg.norm(pressure - self.true) / np.linalg.norm(self.true))


def scan() -> Scan:
    """A vessel that forks and two round absorbers, in tissue that is faster than the water."""
    axis = MM * np.linspace(-10, 10, 161)
    x, z = np.meshgrid(axis / MM, axis / MM, indexing="ij")
    radius = np.hypot(x, z)
    trunk = 1.5 * np.sin(x / 2.5)
    vessels = np.abs(z - trunk) < 0.3
    vessels |= (np.abs(z - trunk + 0.9 * x) < 0.25) & (x > 0)
    pressure = 1000.0 * (vessels & (radius < 6.5))
    pressure += 600 * (np.hypot(x + 3, z - 3) < 1.2) + 800 * (np.hypot(x + 2, z + 4) < 0.5)

    speed = gaussian_filter(np.where(radius < 7.5, 1560.0, 1480.0), 2)
    angles = np.linspace(0, 2 * np.pi, 128, endpoint=False)
    return Scan(
        solver=Solver(equations.acoustic(), space=Staggered(order=8)),
        model=Model({"vp": speed}, spacing=axis[1] - axis[0], origin=(axis[0], axis[0])),
        sensors=Receivers("p", _RING * np.column_stack([np.cos(angles), np.sin(angles)])),
        true=gaussian_filter(pressure, 1.2),
    )


def figure(setting: Scan, observed: list[Gather], found: NDArray) -> Figure:
    """The true and the recovered pressure, beside the traces."""
    drawn, (true, result, traces) = plt.subplots(1, 3, figsize=(12, 3.7), layout="constrained")
    x, z = (axis / MM for axis in setting.model.coordinates)
    for panel, title, pressure in ((true, "true", setting.true), (result, "recovered", found)):
        image = panel.pcolormesh(x, z, pressure.T, vmin=0, vmax=setting.true.max(), cmap="magma")
        panel.plot(*setting.sensors.positions.T / MM, "w.", markersize=2)
        panel.set(title=title, xlabel="x (mm)", ylabel="z (mm)", ylim=(z[-1], z[0]), aspect=1)
    drawn.colorbar(image, ax=[true, result], label="initial pressure (Pa)")

    samples = observed[0]["p"]
    limit = np.percentile(np.abs(samples), 99.5)
    angles = np.linspace(0, 360, len(samples), endpoint=False)
    times = 1e6 * setting.survey(found).times
    image = traces.pcolormesh(angles, times, samples.T, vmin=-limit, vmax=limit, cmap="RdBu_r")
    traces.set(title="recorded", xlabel="sensor (°)", ylabel="time (µs)", ylim=(times[-1], 0))
    drawn.colorbar(image, label="p (Pa)")
    return drawn


def run(folder: Path, iterations: int | None) -> None:
    setting = scan()
    print(f"Compiling, and recording with {len(setting.sensors)} sensors", flush=True)
    observed = setting.record()
    found = setting.reconstruct(observed, _ITERATIONS if iterations is None else iterations)
    np.save(folder / "true_p.npy", setting.true)
    np.save(folder / "result_p.npy", found)
    figure(setting, observed, found).savefig(folder / "pressure.png", dpi=130)
    print(f"The recovered pressure is {setting.error(found):.1%} off")
    print(f"Wrote the pressures and {folder / 'pressure.png'}")
