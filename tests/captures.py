"""Captures of ultrasonic arrays, made of delayed pulses and written as MATLAB files."""

from dataclasses import dataclass

import numpy as np
from scipy.io import savemat


@dataclass(frozen=True, kw_only=True)
class Block:
    """A specimen under an array, in SI units. Its waves spread as a point source's do."""

    speed: float = 5900.0
    thickness: float | None = 0.025
    holes: tuple[tuple[float, float], ...] = ((0.003, 0.014),)
    frequency: float = 3e6
    elements: int = 32
    pitch: float = 0.0009
    delay: float = 0.9e-6
    seconds: float = 20e-6
    half: bool = False
    lateral: bool = True
    stated: float | None = None
    seed: int = 0

    def write(self, path):
        x = self.pitch * (np.arange(self.elements) - (self.elements - 1) / 2)
        pairs = np.triu_indices(self.elements) if self.half else np.indices([self.elements] * 2)
        tx, rx = (np.ravel(numbers) for numbers in pairs)
        times = np.arange(0, self.seconds, 1 / (8 * self.frequency))
        apart = np.abs(x[tx] - x[rx])
        wavelength = self.speed / self.frequency

        def wave(path, size, speed=self.speed, cycles=0.9):
            lag = self.frequency * (times - self.delay - path[:, None] / speed)
            pulse = np.exp(-((lag / cycles) ** 2)) * np.cos(2 * np.pi * lag + 1.0)
            return size * pulse / (1 + path[:, None] / wavelength)

        traces = wave(apart, 2.0, 0.5 * self.speed) + wave(apart, 0.2 * self.lateral)
        traces += wave(0 * apart, 3.0, cycles=3) * np.exp(-apart / self.pitch)[:, None]
        for bounce in (1, 2) if self.thickness else ():
            traces += wave(np.hypot(apart, 2 * bounce * self.thickness), 2 * (-0.8) ** bounce)
        for across, depth in self.holes:
            legs = np.hypot(x - across, depth)
            traces += wave(legs[tx] + legs[rx], 0.15)
        traces += 1e-3 * np.random.default_rng(self.seed).normal(size=traces.shape)
        capture = {
            "time_data": np.clip(traces, -1, 1).T,
            "time": times,
            "tx": tx + 1,
            "rx": rx + 1,
            "array": {"el_xc": x, "el_yc": 0 * x, "el_zc": 0 * x},
        }
        savemat(path, {"exp_data": capture | ({"ph_velocity": self.stated} if self.stated else {})})
        return path
