"""The work that one shot needs: its steps, the cells of each, and the steps that are saved."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from symfwi.data.survey import Shot
from symfwi.discrete.grid import VECTOR
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.shots.sampling import Sampling
from symfwi.modeling.time.spectrum import Spectrum
from symfwi.modeling.time.started import StartedTimeline
from symfwi.modeling.time.timeline import Timeline

# Without wavelets, absorbing layers are tuned to waves of so many cells, whatever the fields hold.
# The traces then stay linear in those.
_WAVELENGTH = 40


class ShotExtent:
    """A shot's extent in time and space. It is cheap, so that a plan can look at every shot.

    Args:
        discrete: The model on the grid.
        timeline: The time steps.
        shot: The sources and receivers.
        sampled: Whether a gradient may skip steps.
        everywhere: Whether the fields are wanted in all cells, and not only at the receivers.

    Attributes:
        frequency: The wavelets' mean frequency in Hz, to which the absorbing layers are tuned.
        sampling: The steps that a gradient saves.
        steps: The runs of a kernel: one for each stage of each time step.
    """

    def __init__(
        self,
        discrete: DiscreteModel,
        timeline: Timeline,
        shot: Shot,
        *,
        sampled: bool = False,
        everywhere: bool = False,
    ) -> None:
        if shot.initial:
            # Initial fields fill the grid, and have no band that would let a gradient skip steps.
            timeline = StartedTimeline(timeline, discrete.discretisation)
            everywhere = True
            sampled = False
        self.discrete = discrete
        self.timeline = timeline
        self.shot = shot
        self._everywhere = everywhere

        spectrum = Spectrum([source.wavelet for source in shot.sources], timeline.interval)
        mean = spectrum.mean
        if not shot.sources:
            mean = discrete.speed / (_WAVELENGTH * discrete.grid.length)
        # In octaves, so that a small change of a wavelet leaves the absorbing layers alone.
        self.frequency = 2.0 ** round(math.log2(mean))
        self.sampling = Sampling()
        if sampled:
            self.sampling = Sampling.for_wavelets(spectrum, timeline.dt, timeline.steps)
        last_sample = timeline.position((timeline.samples - 1) * timeline.interval, 0.0)
        filter_ends = math.ceil(last_sample) + self.sampling.tail
        self.steps = range(max(timeline.steps, filter_ends) * timeline.stages)

    @cached_property
    def windows(self) -> NDArray:
        """The box of cells to update, indexed [step, axis, first or last].

        What is skipped is below float32's round-off, not float64's.
        """
        discrete = self.discrete
        stages = self.timeline.stages
        exact = self._everywhere or discrete.engine.dtype != np.float32
        if exact or discrete.wavefronts is None:
            whole = [[0, size - 1] for size in discrete.layout.span]
            return np.broadcast_to(whole, (len(self.steps), len(whole), 2))
        sources = np.array([source.position for source in self.shot.sources])
        receivers = np.vstack([group.positions for group in self.shot.receivers])
        boxes = discrete.wavefronts.windows(sources, receivers, len(self.steps) // stages)
        return np.repeat(boxes, stages, axis=0)

    @cached_property
    def cells(self) -> NDArray:
        """The number of cells in each step's window, with rows of whole vectors."""
        engine = self.discrete.engine
        if engine.target.portable:
            return np.full(len(self.steps), engine.domain(self.discrete.grid).cells)
        counts = np.maximum(np.diff(self.windows)[..., 0] + 1, 0)
        # An MPI rank holds only a slab of the first axis.
        counts[:, 0] = np.minimum(counts[:, 0], self.discrete.layout.widest)
        counts[:, -1] += -counts[:, -1] % VECTOR
        return counts.prod(axis=1)

    @cached_property
    def saved_cells(self) -> NDArray:
        """`cells` at the steps that are saved, and zero at the others."""
        step, stage = np.divmod(self.steps, self.timeline.stages)
        saved = step % self.sampling.interval == 0
        # The discrete gradient has a fraction in every stage, and the continuous one needs only
        # one.
        if self.discrete.engine.continuous is not None:
            saved &= stage == 0
        return np.where(saved, self.cells, 0)
