"""The tasks T1 and T2 as a script around Deepwave and SciPy's L-BFGS-B."""

import time

import deepwave
import numpy as np
import peer  # noqa: F401  It spares Deepwave its cautious bound on the step.
import torch
from scipy.optimize import minimize

# The sparsest sampling that divides the steps and stays within the bands.
SAMPLING = 10
# The unknowns are in units of this many m/s at the deepest row, less above it.
UNIT = 1000.0


class PeerInversion:
    """Inverts data that it has modelled itself, as symfwi does."""

    def __init__(self, name, study, cores=2):
        self.name = name
        self.study = study
        survey = study.survey
        self.spacing = study.true.spacing[0]
        torch.set_num_threads(cores)

        def cells(positions):
            return torch.tensor(np.rint(np.array(positions) / self.spacing).astype(int))

        self.sources = cells([[shot.sources[0].position] for shot in survey])
        self.receivers = cells([shot.receivers[0].positions for shot in survey])
        wavelets = np.array([[shot.sources[0].wavelet] for shot in survey])
        self.wavelets = torch.tensor(wavelets, dtype=torch.float32)
        self.observed = self._simulate({n: torch.tensor(a).float() for n, a in study.true.items()})

    def run(self, report):
        """Calls `report(seconds, evaluations, model)` after each iteration."""
        study = self.study
        began = time.perf_counter()
        self.evaluations = 0
        rows = np.flatnonzero(study.mask)
        self.scale = UNIT * np.sqrt(rows / rows[-1])
        self.first = np.stack([study.start[name][:, rows] for name in study.bounds])
        limits = np.array(list(study.bounds.values())).T[..., None, None]
        bounds = ((limits - self.first) / self.scale).reshape(2, -1).T
        vector = np.zeros(self.first.size)

        def progress(vector):
            values = {name: array.detach().numpy() for name, array in self._values(vector).items()}
            report(time.perf_counter() - began, self.evaluations, study.start.replace(values))

        for corner in study.bands:
            self.unit = None
            vector = minimize(
                self._objective,
                vector,
                args=(corner,),
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                callback=progress,
                options={"maxiter": study.iterations, "ftol": 0, "gtol": 0},
            ).x

    def _values(self, vector):
        values = {name: torch.tensor(array).float() for name, array in self.study.start.items()}
        changed = self.first + self.scale * vector.reshape(self.first.shape)
        for name, array in zip(self.study.bounds, changed):
            values[name][:, self.study.mask] = torch.tensor(array).float()
            values[name].requires_grad_()
        return values

    def _objective(self, vector, corner):
        values = self._values(vector)
        survey = self.study.survey
        length = 2048
        response = 1 / (1 + (torch.fft.rfftfreq(length, survey.dt) / corner) ** 8)
        residual = (self._simulate(values) - self.observed) / self.observed.abs().max()
        residual = torch.fft.irfft(torch.fft.rfft(residual, length) * response)[..., : survey.nt]
        loss = (residual**2).sum()
        self.unit = self.unit or float(loss.detach())
        (loss / self.unit).backward()
        self.evaluations += 1
        gradient = np.stack([values[n].grad.numpy()[:, self.study.mask] for n in self.study.bounds])
        return float(loss.detach()) / self.unit, (gradient * self.scale).ravel()

    def _simulate(self, values):
        options = {
            "pml_width": 20,
            "max_vel": 5000.0,
            "courant_number": 0.75,
            "model_gradient_sampling_interval": SAMPLING,
            "check_output_finite": False,
        }
        grid = self.spacing, self.study.survey.dt
        if self.name == "T1":
            return deepwave.scalar(
                values["vp"],
                *grid,
                source_amplitudes=self.wavelets,
                source_locations=self.sources,
                receiver_locations=self.receivers,
                accuracy=8,
                pml_freq=5.0,
                **options,
            ).receiver_amplitudes
        out = deepwave.elastic(
            *deepwave.vpvsrho_to_lambmubuoyancy(values["vp"], values["vs"], values["rho"]),
            *grid,
            sources={"pressure_rate": (self.wavelets, self.sources)},
            receivers=dict.fromkeys("yx", self.receivers),
            accuracy=4,
            pml_freq=3.0,
            **options,
        )
        return torch.stack([out.receiver_amplitudes_y, out.receiver_amplitudes_x])
