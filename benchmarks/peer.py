"""Deepwave's side of the kernel cases, scaled so that its results are in symfwi's units."""

import deepwave
import deepwave._staggered_grid
import numpy as np
import torch
from cases import FREQUENCY, SPACING

# The sparsest sampling that divides the steps and leaves Deepwave's gradient as exact as ours.
SAMPLING = 10
# For Marmousi2's density contrasts Deepwave bounds the stable step at 1.37 ms, and would take two
# steps for each of the case's. 1.5 ms is stable, so it is spared that.
for name in ("elastic_stability_speed", "pressure_stability_speed"):
    setattr(deepwave._staggered_grid, name, lambda *_, **__: 4870.0)


class Peer:
    def __init__(self, case, shots=1, cores=1):
        self.case = case
        self.cores = cores
        self.sources = torch.tensor(case.sources(shots))[:, None]
        self.receivers = torch.tensor(case.receivers()).repeat(shots, 1, 1)
        self.values = case.values()
        self.observed = 0.0

    def observe(self):
        self.observed = self._run(self._tensors(self.case.values(0.02), False), 1)

    def forward(self):
        return self._run(self._tensors(self.values, False), 1).numpy()

    def gradient(self):
        model = self._tensors(self.values, True)
        residual = self._run(model, SAMPLING) - self.observed
        # A misfit near one keeps the adjoint field clear of float32's limits.
        size = float(residual.detach().abs().max()) ** 2
        (0.5 * (residual**2).sum() / size).backward()
        return {
            name: self.case.dt * size * t.grad.numpy().astype(float) for name, t in model.items()
        }

    def _tensors(self, values, differentiable):
        torch.set_num_threads(self.cores)
        return {name: torch.tensor(v, requires_grad=differentiable) for name, v in values.items()}

    def _run(self, model, sampling):
        case = self.case
        options = {
            "accuracy": case.order,
            "pml_width": case.layer,
            "pml_freq": FREQUENCY,
            "max_vel": 4870.0,
            # High enough that Deepwave takes the case's own step, and no substeps.
            "courant_number": 0.75,
            "model_gradient_sampling_interval": sampling,
            "check_output_finite": False,
        }

        def source(sign, shift):
            samples = torch.tensor(sign * case.wavelet(shift), dtype=torch.float32)
            return samples.repeat(len(self.sources), 1, 1), self.sources

        if case.physics == "acoustic":
            amplitudes, at = source(-1, 0)
            out = deepwave.scalar(
                model["vp"],
                SPACING,
                case.dt,
                source_amplitudes=amplitudes,
                source_locations=at,
                receiver_locations=self.receivers,
                **options,
            )
            traces = [out.receiver_amplitudes]
        elif case.physics == "acoustic_first_order":
            out = deepwave.acoustic(
                model["vp"],
                model["rho"],
                SPACING,
                case.dt,
                sources={"volume_rate": source(1, -0.5)},
                receivers={"p": self.receivers},
                **options,
            )
            traces = [out.receiver_amplitudes_p]
        else:
            # Its velocities are half a step early, so its wavelet must be a whole step early.
            axes = "zyx"[-case.ndim :]
            out = deepwave.elastic(
                *deepwave.vpvsrho_to_lambmubuoyancy(*model.values()),
                SPACING,
                case.dt,
                sources={"pressure_rate": source(1, -1)},
                receivers=dict.fromkeys(axes, self.receivers),
                **options,
            )
            traces = [getattr(out, f"receiver_amplitudes_{axis}") for axis in axes]
        return torch.stack(traces, dim=1) / np.float32(SPACING**case.ndim)
