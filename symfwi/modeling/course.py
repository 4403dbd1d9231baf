"""The work that one shot needs: its steps, the cells of each, and the steps that are saved."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from symfwi.data.survey import Shot
from symfwi.discrete.grid import VECTOR
from symfwi.modeling import windows
from symfwi.modeling.medium import Medium
from symfwi.modeling.sampling import Sampling
from symfwi.modeling.spectrum import Spectrum
from symfwi.modeling.timeline import Timeline


class Course:
    """A shot's extent in time and space. It is cheap, so that a plan can look at every shot.

    Args:
        medium: The model on the grid.
        timeline: The time steps.
        shot: The sources and receivers.
        sampled: Whether a gradient may skip steps.
        everywhere: Whether the fields are wanted in all cells, and not only at the receivers.
    """

    def __init__(
        self,
        medium: Medium,
        timeline: Timeline,
        shot: Shot,
        *,
        sampled: bool = False,
        everywhere: bool = False,
    ) -> None:
        self.medium, self.timeline, self.shot, self._everywhere = medium, timeline, shot, everywhere
        spectrum = Spectrum([source.wavelet for source in shot.sources], timeline.interval)
        # In octaves, so that a small change of a wavelet leaves the absorbing layers alone.
        self.frequency = 2.0 ** round(math.log2(spectrum.mean))
        self.sampling = (
            Sampling.for_wavelets(spectrum, timeline.dt, timeline.steps) if sampled else Sampling()
        )
        # The runs of a kernel: one for each stage of each step.
        self.steps = range((timeline.steps + self.sampling.tail) * timeline.stages)

    @cached_property
    def windows(self) -> NDArray:
        """The cells to update. What is skipped is below float32's round-off, not float64's."""
        medium, grid, stages = self.medium, self.medium.grid, self.timeline.stages
        exact = self._everywhere or medium.engine.dtype != np.float32
        if exact or grid.faces.periodic or not grid.skips:
            return windows.whole_grid(medium.layout.span, len(self.steps))
        count = len(self.steps) // stages
        come = medium.fronts.reachable(np.array([s.position for s in self.shot.sources]), count)
        go = medium.fronts.reachable(np.vstack([g.positions for g in self.shot.receivers]), count)
        return np.repeat(windows.overlap(grid, come, go[::-1]), stages, axis=0)

    @cached_property
    def cells(self) -> NDArray:
        """The number of cells in each step's window, with rows of whole vectors."""
        counts = np.maximum(np.diff(self.windows)[..., 0] + 1, 0)
        counts[:, 0] = np.minimum(counts[:, 0], self.medium.layout.widest)
        counts[:, -1] += -counts[:, -1] % VECTOR
        return counts.prod(axis=1)

    @cached_property
    def saved_cells(self) -> NDArray:
        """`cells` at the steps that are saved, and zero at the others."""
        step, stage = np.divmod(self.steps, self.timeline.stages)
        # The discrete gradient has a share in every stage, and the continuous one needs only one.
        saved = (step % self.sampling.interval == 0) & (
            (stage == 0) | (not self.medium.engine.correlation)
        )
        return np.where(saved, self.cells, 0)
