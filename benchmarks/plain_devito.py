"""K6 and K7: forward runs with every cell live, beside what a Devito user writes by hand."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from cases import FREQUENCY, SPACING
from measure import best_times, table
from scipy.ndimage import gaussian_filter

import symfwi as fw
from symfwi.discrete import stencils

DURATION = 0.3
LAYER = 10


@dataclass(frozen=True)
class Cube:
    """A system on a rough model with `size` cells on a side."""

    physics: str
    order: int
    size: int

    def values(self):
        noise = gaussian_filter(np.random.default_rng(0).normal(size=(self.size,) * 3), 2)
        vp = (3000 + 100 * noise / noise.std()).astype("f4")
        if self.physics == "acoustic":
            return {"vp": vp}
        return {"vp": vp, "vs": vp / 1.75, "rho": 310 * vp**0.25}

    def points(self):
        """Six on a side, in metres."""
        line = SPACING * np.linspace(2, self.size - 3, 6).round()
        return np.array(list(product(line, repeat=3)))


CUBES = {"K6": Cube("acoustic", 8, 140), "K7": Cube("elastic", 4, 90)}


class Ours:
    """All the points are sources of one shot, and its receivers too."""

    def __init__(self, cube, cores):
        self.model = fw.Model(cube.values(), SPACING)
        self.solver = fw.Solver(
            getattr(fw.equations, cube.physics)(3),
            space=fw.Staggered(cube.order),
            boundaries=fw.CPML(LAYER),
            workers=cores,
        )
        field = "p" if cube.physics == "acoustic" else "vz"

        def survey(dt):
            nt = int(np.ceil(DURATION / dt))
            wavelet = fw.ricker(FREQUENCY, dt, nt, delay=1.1 / FREQUENCY)
            sources = [fw.Source("explosion", point, wavelet) for point in cube.points()]
            return fw.Survey(fw.Shot(sources, fw.Receivers(field, cube.points())), dt, nt)

        # As in the plain run, each step is a sample.
        self.survey = survey(self.solver.plan(self.model, survey(1e-2)).dt)
        self.silence = [{field: np.zeros((len(cube.points()), self.survey.nt), "f4")}]

    def forward(self):
        return self.solver.simulate(self.model, self.survey)

    def gradient(self):
        return self.solver.gradient(self.model, self.survey, self.silence)


class Plain:
    """One Operator with a damping array, one source and Devito's default optimiser."""

    def __init__(self, cube, cores):
        import devito

        devito.configuration["log-level"] = "ERROR"
        self._devito = devito
        self._cube = cube
        cells = cube.size + 2 * LAYER
        self._grid = devito.Grid((cells,) * 3, extent=((cells - 1) * SPACING,) * 3)
        dt = self._stable_step()
        steps = int(np.ceil(DURATION / dt))

        updates, field = getattr(self, f"_{cube.physics}")()
        source = devito.SparseTimeFunction(name="source", grid=self._grid, npoint=1, nt=steps + 1)
        source.coordinates.data[:] = cells * SPACING / 2
        source.data[:, 0] = fw.ricker(FREQUENCY, dt, steps + 1, delay=1.1 / FREQUENCY)
        self._operator = devito.Operator(
            updates + source.inject(field.forward, expr=source),
            subs=self._grid.spacing_map,
            language="openmp" if cores > 1 else "C",
        )
        self._arguments = {"dt": dt, "time_M": steps - 1}
        if cores > 1:
            self._arguments |= {"nthreads": cores, "nthreads_nonaffine": cores}

    def forward(self):
        self._operator.apply(**self._arguments)

    def _acoustic(self):
        devito = self._devito
        p = devito.TimeFunction(
            name="p", grid=self._grid, time_order=2, space_order=self._cube.order
        )
        slowness_squared = self._function("m", self._cube.values()["vp"] ** -2)
        damping = self._function("damping", 1e-5 * self._depth_in_layer() ** 2, pad=False)
        equation = slowness_squared * p.dt2 - p.laplace + damping * p.dt
        return [devito.Eq(p.forward, devito.solve(equation, p.forward))], p

    def _elastic(self):
        devito = self._devito
        vp, vs, rho = self._cube.values().values()
        mu = self._function("mu", rho * vs**2)
        lam = self._function("lam", rho * (vp**2 - 2 * vs**2))
        buoyancy = self._function("b", 1 / rho)
        damping = self._function("damping", 1 - 0.1 * self._depth_in_layer() ** 2, pad=False)
        shared = {"grid": self._grid, "time_order": 1, "space_order": self._cube.order}
        v = devito.VectorTimeFunction(name="v", **shared)
        tau = devito.TensorTimeFunction(name="tau", **shared)

        dt = self._grid.stepping_dim.spacing
        gradient = devito.grad(v.forward)
        rate = lam * devito.diag(devito.div(v.forward))
        rate += mu * (gradient + gradient.transpose(inner=False))
        updates = [
            devito.Eq(v.forward, damping * (v + dt * buoyancy * devito.div(tau))),
            devito.Eq(tau.forward, damping * (tau + dt * rate)),
        ]
        return updates, tau[0, 0]

    def _function(self, name, values, pad=True):
        function = self._devito.Function(name=name, grid=self._grid, space_order=self._cube.order)
        function.data[:] = np.pad(values, LAYER, "edge") if pad else values
        return function

    def _depth_in_layer(self):
        """From 0 in the model to 1 at the grid's faces."""
        line = np.pad(np.zeros(self._cube.size), LAYER, "linear_ramp", end_values=1)
        return np.maximum.reduce(np.meshgrid(line, line, line))

    def _stable_step(self):
        """Just below leapfrog's limit, 2 / (c k), where k is a stencil's largest wavenumber."""
        weights = stencils.weights(self._cube.order // 2, (1.0,))
        if self._cube.physics == "acoustic":
            centre, *others = np.abs(weights["curvature 0"])
            wavenumber = np.sqrt(3 * (centre + 2 * sum(others)))
        else:
            wavenumber = np.sqrt(3) * 2 * np.abs(weights["difference 0"]).sum()
        return 0.95 * 2 * SPACING / (wavenumber * self._cube.values()["vp"].max())


def all_cells_live():
    def row(name, cores):
        ours = Ours(CUBES[name], cores)
        jobs = {"ours": ours.forward, "plain": Plain(CUBES[name], cores).forward}
        jobs["gradient"] = ours.gradient
        best_times(jobs, 1)
        forward, plain, gradient = best_times(jobs, 3).values()
        figures = forward, plain, plain / forward, gradient / forward
        return name, cores, *(f"{figure:.2f}" for figure in figures)

    header = ["Case", "Cores", "Forward, s", "Plain Devito, s", "Ratio", "Gradient / forward"]
    table(header, (row(name, cores) for name in CUBES for cores in (1, 2)))
