"""A study's inversion as a script around Deepwave and SciPy's L-BFGS-B."""

import time

import deepwave
import numpy as np
import peer  # noqa: F401  It spares Deepwave its cautious bound on the step.
import torch
from scipy.fft import next_fast_len
from scipy.optimize import minimize

# The gradient takes every tenth step, or more to have this many in the wavelet's period.
SAMPLES = 4.9
# The unknowns are in units of this share of the highest speed at the deepest row, less above it.
UNIT = 0.2


class PeerInversion:
    """Inverts data that it has modelled itself, as symfwi does.

    Args:
        study: The task, whose sources and receivers lie on cells.
        layer: The cells of an absorbing layer.
        by_depth: Whether the unknowns are scaled by the square root of their depth.
        cores: The threads to use.
    """

    def __init__(self, study, layer=20, by_depth=True, cores=2):
        self.study = study
        self.layer = layer
        self.by_depth = by_depth
        survey = study.survey
        self.spacing = study.true.spacing[0]
        self.fastest = float(study.bounds["vp"][1])
        self.free = np.broadcast_to(study.mask, study.true.shape).copy()
        torch.set_num_threads(cores)

        def cells(by_shot):
            """Deepwave takes as many points for each shot, and skips those that are marked."""
            padded = np.full((len(by_shot), max(map(len, by_shot)), 2), deepwave.IGNORE_LOCATION)
            for row, positions in zip(padded, by_shot):
                row[: len(positions)] = np.rint(np.array(positions) / self.spacing)
            return torch.tensor(padded)

        self.sources = cells([[shot.sources[0].position] for shot in survey])
        self.receivers = cells([shot.receivers[0].positions for shot in survey])
        wavelets = np.array([[shot.sources[0].wavelet] for shot in survey])
        self.frequency = np.abs(np.fft.rfft(wavelets[0, 0])).argmax() / (survey.nt * survey.dt)
        longest = 1 / (SAMPLES * self.frequency * survey.dt)
        self.sampling = max(k for k in (1, 2, 5, 10) if k <= longest)
        self.wavelets = torch.tensor(wavelets, dtype=torch.float32)
        self.observed = self._simulate({n: torch.tensor(a).float() for n, a in study.true.items()})

    def run(self, report):
        """Calls `report(seconds, evaluations, model)` after each iteration."""
        study = self.study
        began = time.perf_counter()
        self.evaluations = 0
        # A cell of the top row is half a cell deep, or it could never change.
        rows = np.maximum(np.nonzero(self.free)[1], 0.5)
        self.scale = UNIT * self.fastest * (rows / rows.max()) ** (0.5 * self.by_depth)
        self.first = np.stack([study.start[name][self.free] for name in study.bounds])
        limits = np.array(list(study.bounds.values())).T[..., None]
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
            values[name][self.free] = torch.tensor(array).float()
            values[name].requires_grad_()
        return values

    def _objective(self, vector, corner):
        values = self._values(vector)
        survey = self.study.survey
        length = next_fast_len(round(1.6 * survey.nt), real=True)
        response = 1 / (1 + (torch.fft.rfftfreq(length, survey.dt) / corner) ** 8)
        residual = (self._simulate(values) - self.observed) / self.observed.abs().max()
        residual = torch.fft.rfft(residual, length) * response
        loss = (torch.fft.irfft(residual, length)[..., : survey.nt] ** 2).sum()
        self.unit = self.unit or float(loss.detach())
        (loss / self.unit).backward()
        self.evaluations += 1
        gradient = np.stack([values[n].grad.numpy()[self.free] for n in self.study.bounds])
        return float(loss.detach()) / self.unit, (gradient * self.scale).ravel()

    def _simulate(self, values):
        options = {
            "pml_width": self.layer,
            "pml_freq": self.frequency,
            "max_vel": self.fastest,
            "courant_number": 0.75,
            "model_gradient_sampling_interval": self.sampling,
            "check_output_finite": False,
        }
        grid = self.spacing, self.study.survey.dt
        if "vs" not in self.study.bounds:
            return deepwave.scalar(
                values["vp"],
                *grid,
                source_amplitudes=self.wavelets,
                source_locations=self.sources,
                receiver_locations=self.receivers,
                accuracy=8,
                **options,
            ).receiver_amplitudes
        out = deepwave.elastic(
            *deepwave.vpvsrho_to_lambmubuoyancy(values["vp"], values["vs"], values["rho"]),
            *grid,
            sources={"pressure_rate": (self.wavelets, self.sources)},
            receivers=dict.fromkeys("yx", self.receivers),
            accuracy=4,
            **options,
        )
        return torch.stack([out.receiver_amplitudes_y, out.receiver_amplitudes_x])
