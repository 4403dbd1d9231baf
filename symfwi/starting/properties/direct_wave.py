"""What the direct wave along a streamer tells: the water's speed, and the source's wavelet."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.data.records import Gather
from symfwi.io.shots.records import Records
from symfwi.starting.surface_waves.spreads import live_traces, sampled_shots

FEWEST_TRACES = 8
_MOST_SHOTS = 40
# The frequencies that are used, over the dominant one.
_BAND = np.linspace(0.3, 2.5, 80)
# The speeds that are tried, over a first guess.
_SPEEDS = np.linspace(0.97, 1.03, 121)
# The fraction of the near traces' energy that a clear direct wave holds.
_CLEAR = 0.6
# The fraction of a wavelet's highest amplitude at which its spectrum is cut off.
_FLOOR = 0.015


class NearTraces(NamedTuple):
    """One shot's spectra by (trace, frequency), with their positions and offsets in metres."""

    spectra: NDArray
    source: NDArray
    receivers: NDArray
    offsets: NDArray

    def aligned(self, wavenumbers: NDArray) -> NDArray:
        """The spectra without the direct wave's delay, for its wavenumbers in cycles per metre."""
        return self.spectra * np.exp(2j * np.pi * np.outer(self.offsets, wavenumbers))


@dataclass(frozen=True)
class Streamer:
    """Hydrophones that are towed through the water, and their dominant frequency in Hz."""

    records: Records
    component: str
    frequency: float

    @property
    def frequencies(self) -> NDArray:
        """Those of the `near_traces`, in Hz."""
        return self.frequency * _BAND

    def near_traces(self, speed: float, reach: float) -> Iterator[NearTraces]:
        """The traces out to an offset in metres, in those of some shots that have enough."""
        records = self.records
        fourier = np.exp(
            -2j * np.pi * np.outer(records.dt * np.arange(records.nt), self.frequencies)
        )
        for index in sampled_shots(records, self.component, _MOST_SHOTS):
            traces, positions = live_traces(records, index, self.component)
            offsets = np.linalg.norm(positions - records.sources[index], axis=1)
            near = self._is_near(offsets, speed, reach)
            if near.sum() >= FEWEST_TRACES:
                spectra = traces[near] @ fourier
                yield NearTraces(spectra, records.sources[index], positions[near], offsets[near])

    def water_speed(self, guess: float, reach: float) -> float | None:
        """The speed in m/s at which the near traces stack best, or None if they hardly do.

        Under a free surface, the ghost all but cancels the direct wave.
        """
        speeds = guess * _SPEEDS
        semblances = []
        for shot in self.near_traces(guess, reach):
            unit = shot._replace(
                spectra=shot.spectra / np.linalg.norm(shot.spectra, axis=1)[:, None]
            )
            stacks = [unit.aligned(self.frequencies / speed).mean(axis=0) for speed in speeds]
            semblances.append(np.sum(np.abs(stacks) ** 2, axis=1))
        if not semblances or np.mean(semblances, axis=0).max() < _CLEAR:
            return None
        return float(speeds[np.mean(semblances, axis=0).argmax()])

    def sharpened(self, speed: float, reach: float) -> Records:
        """The records with each shot's wavelet turned to minimum phase, one period after zero.

        A wavelet without low frequencies may swell slowly. A weak refraction is then picked a cycle
        later than the strong direct wave, unless both set in at once.
        """
        records = self.records
        length = 2 * fft.next_fast_len(records.nt, real=True)
        frequencies = fft.rfftfreq(length, records.dt)

        def sharpen(index: int, gather: Gather) -> Gather:
            if self.component not in gather:
                return gather
            positions = records.receivers[index][self.component]
            offsets = np.linalg.norm(positions - records.sources[index], axis=1)
            spectra = fft.rfft(np.nan_to_num(gather[self.component], posinf=0, neginf=0), length)
            near = self._is_near(offsets, speed, reach)
            shot = NearTraces(spectra[near], records.sources[index], positions[near], offsets[near])
            wavelet = shot.aligned(frequencies / speed).sum(axis=0)
            if not wavelet.any():
                return gather
            turn = _minimum_phase(np.abs(wavelet)) - np.angle(wavelet)
            spectra *= np.exp(1j * turn - 2j * np.pi * frequencies / self.frequency)
            return {**gather, self.component: fft.irfft(spectra)[:, : records.nt]}

        return records.map(sharpen)

    def _is_near(self, offsets: NDArray, speed: float, reach: float) -> NDArray:
        """Within reach, but beyond the source's near field."""
        return (offsets > speed / self.frequency / 3) & (offsets < reach)


def _minimum_phase(amplitudes: NDArray) -> NDArray:
    """The phase of the causal wavelet with an amplitude spectrum, by its folded cepstrum."""
    cepstrum = fft.irfft(np.log(np.maximum(amplitudes, _FLOOR * amplitudes.max())))
    return 2 * fft.rfft(cepstrum[: len(cepstrum) // 2], len(cepstrum)).imag
