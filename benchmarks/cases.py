"""The kernel cases K1 to K5, K8 and K9, and symfwi's side of them."""

import warnings
from dataclasses import dataclass

import numpy as np

import symfwi as fw
from symfwi.examples.datasets import marmousi2

FREQUENCY = 7.0
SPACING = 20.0
CALLS = ("forward", "gradient")
WATER_ROWS = 22
warnings.simplefilter("ignore", fw.errors.ResolutionWarning)


@dataclass(frozen=True)
class Case:
    """A system on a grid. `layer` is in cells, as is `size`, the side of a 3D model.

    With a boundary for its `top`, a case is on land: Marmousi2 without its water.
    """

    physics: str
    ndim: int
    order: int
    steps: int
    dt: float
    layer: int
    size: int = 100
    top: str | None = None

    def system(self):
        if self.physics == "viscoelastic":
            return fw.equations.viscoelastic(self.ndim, band=(2, 20))
        return getattr(fw.equations, self.physics)(self.ndim)

    @property
    def parameters(self):
        others = {
            "acoustic": ["vp"],
            "acoustic_first_order": ["vp", "rho"],
            "viscoelastic": ["vp", "vs", "rho", "Qp", "Qs"],
        }
        return others.get(self.physics, ["vp", "vs", "rho"])

    def values(self, change=0.0):
        """Marmousi2, or in 3D a gradient with depth. `change` speeds up the deeper part."""
        if self.ndim == 2:
            values = dict(marmousi2("marine"))
        else:
            vp = np.broadcast_to(np.linspace(1800, 4500, self.size), (self.size,) * 3)
            values = {"vp": vp, "vs": vp / 1.75, "rho": 310 * vp**0.25}
        below = np.arange(values["vp"].shape[-1]) >= (WATER_ROWS if self.ndim == 2 else 6)
        values["vp"] = values["vp"] * (1 + change * below)
        if self.top:
            values = {name: array[:, WATER_ROWS:] for name, array in values.items()}
            values |= {"Qp": values["vp"] / 40, "Qs": values["vs"] / 40}
        return {name: values[name].astype("f4") for name in self.parameters}

    def sources(self, shots):
        """Cell indices: one shot in the middle, or several spread along the top."""
        if self.ndim == 3:
            return [(self.size // 2, self.size // 2, 2)] * shots
        return [(round(500 * (k + 0.5) / shots), 2) for k in range(shots)]

    def receivers(self):
        if self.ndim == 2:
            return np.array([(column, 2) for column in range(50, 450)])
        line = np.arange(20) * (self.size // 20) + 2
        return np.array([(x, y, 2) for x in line for y in line])

    def wavelet(self, shift=0.0):
        return fw.ricker(FREQUENCY, self.dt, self.steps, delay=1.1 / FREQUENCY + shift * self.dt)


CASES = {
    "K1": Case("elastic", 2, 4, 2000, 1.5e-3, 20),
    "K2": Case("acoustic", 2, 8, 2000, 1.5e-3, 20),
    "K3": Case("acoustic_first_order", 2, 4, 2000, 1.5e-3, 20),
    "K4": Case("acoustic", 3, 8, 300, 1.2e-3, 10),
    "K5": Case("elastic", 3, 4, 300, 1.2e-3, 10),
}
FIELD_CASES = {
    "absorbing": Case("elastic", 2, 4, 2000, 1.5e-3, 20, top="absorbing"),
    "K8": Case("elastic", 2, 4, 2000, 1.5e-3, 20, top="free"),
    "K9": Case("viscoelastic", 2, 4, 2000, 1.5e-3, 20, top="free"),
}


class Ours:
    """A pressure source, and receivers of pressure or of all velocities where the peer has them."""

    def __init__(self, case, shots=1, cores=1, **options):
        system = case.system()
        cells = case.receivers()
        fields = [f for f in system.fields if f[0] == "v"] if "elastic" in case.physics else ["p"]
        lines = [fw.Receivers(f, SPACING * (cells + system.staggering[f])) for f in fields]
        sources = [
            fw.Source("explosion", SPACING * np.array(at), case.wavelet())
            for at in case.sources(shots)
        ]
        self.case = case
        self.survey = fw.Survey([fw.Shot(source, lines) for source in sources], case.dt, case.steps)
        self.model = fw.Model(case.values(), SPACING)
        faces = {"all": fw.CPML(case.layer)} | ({"top": "free"} if case.top == "free" else {})
        options = {"space": fw.Staggered(case.order), "boundaries": faces, **options}
        self.solver = fw.Solver(system, workers=cores, **options)
        self.observed = [{f: np.zeros((len(cells), case.steps), "f4") for f in fields}] * shots

    def observe(self):
        """Record the data to be matched, in a model that is 2 % faster."""
        self.observed = self.solver.simulate(fw.Model(self.case.values(0.02), SPACING), self.survey)

    def forward(self):
        """The traces, indexed (shot, component, receiver, time)."""
        return np.array([list(g.values()) for g in self.solver.simulate(self.model, self.survey)])

    def gradient(self):
        return self.solver.gradient(self.model, self.survey, self.observed)[1]

    def exact_gradient(self):
        solver = self.solver.replace(storage="checkpoint", memory="3 GB")
        return solver.gradient(self.model, self.survey, self.observed)[1]
