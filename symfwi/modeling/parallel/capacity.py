"""How many shots can run side by side, in how much memory, and what that gains."""

from __future__ import annotations

import math
from dataclasses import dataclass

# The cells that a large GPU updates in the time that it takes to start a launch: some 4 µs, at
# 1.5 TB/s and 30 bytes for each.
_LAUNCH_CELLS = 200_000
# A batch has enough shots for that start to be a tenth of a launch, but no more than so many.
_FULL_DEVICE = 10 * _LAUNCH_CELLS
_LARGEST_BATCH = 32


@dataclass(frozen=True)
class Capacity:
    """What some cores can do on a grid of some cells, with up to some shots at once."""

    shots: int
    cores: int
    cells: int

    def budget(self, total: float, shared: float, at_once: int) -> float:
        """The part of a call's bytes that some shots may take, with those that they share."""
        return total

    def speedups(self, at_once: int) -> tuple[float, float]:
        """What some shots at once gain on one core: in their kernels, and in all else."""
        # Threads within a shot help less than shots side by side, and only on a large grid.
        within = (self.cores // at_once) ** 0.7 if self.cells > 1e5 else 1
        return at_once * within, at_once


@dataclass(frozen=True)
class DeviceCapacity(Capacity):
    """The same with some GPUs, each of which has some bytes. The shots go round those."""

    devices: int
    device_bytes: float

    def budget(self, total: float, shared: float, at_once: int) -> float:
        # Each device needs a copy of what is shared.
        per_shot = (self.device_bytes - shared) / self._batch(at_once)
        return min(total, shared + at_once * per_shot)

    def speedups(self, at_once: int) -> tuple[float, float]:
        """No GPU has been timed, so one shot on one device counts like one core."""
        one_launch = _LAUNCH_CELLS + self.cells
        shared_launch = _LAUNCH_CELLS + self._batch(at_once) * self.cells
        return at_once * one_launch / shared_launch, min(at_once, self.cores)

    def _batch(self, at_once: int) -> int:
        """The shots on the fullest device."""
        return math.ceil(at_once / self.devices)


def full_batch(cells: int) -> int:
    """The shots on a grid of some cells that fill a large GPU."""
    return min(math.ceil(_FULL_DEVICE / cells), _LARGEST_BATCH)
