"""Pictures of a shot's fields, on the model's cells and at any time."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned.run import Run
from symfwi.discrete.discretisation import Port
from symfwi.modeling.shots.pauses import pauses
from symfwi.modeling.shots.shot import ShotRun
from symfwi.modeling.time.spectrum import Spectrum


def forward_snapshots(shot: ShotRun, times: NDArray) -> dict[str, NDArray]:
    """Every field at the times, indexed (time, *cell)."""
    engine = shot.discrete.engine
    (kernel,) = engine.kernels(shot.discrete.layout, forward=engine.plain)
    run = shot.forward(kernel)

    def read(part: str, row: int) -> NDArray:
        return shot.scale * run.value(part, row).astype(float)

    # Initial fields may hold any frequency, like the spike that stands for no wavelets.
    sources = () if shot.initial else shot.extent.shot.sources
    wavelets = [source.wavelet for source in sources]
    offsets = engine.discretisation.clock.offsets
    return _frames(shot, run, shot.steps, times, offsets, read, wavelets)


def adjoint_snapshots(
    shot: ShotRun, residuals: Mapping[str, NDArray], times: NDArray
) -> dict[str, NDArray]:
    """Each equation's multiplier: minus the misfit's derivative by a source density."""
    discrete = shot.discrete
    discretisation = discrete.discretisation
    clock = discretisation.clock
    (kernel,) = discrete.engine.kernels(shot.discrete.layout, adjoint=discrete.engine.transposed)
    run = shot.adjoint(kernel, residuals)
    ports = {part: _main_ports(ports) for part, ports in discretisation.ports.items()}

    def read(part: str, row: int) -> NDArray:
        total = sum(
            discrete.coefficients.value(port.coefficient) * run.value(port.state + ending, -row)
            for port, ending in itertools.product(ports[part], clock.carriers)
        )
        return -shot.adjoint_scale / discrete.dt * np.asarray(total)

    offsets = {}
    for field, parts in discretisation.parts.items():
        first_port = ports[parts[0]][0]
        offsets[field] = clock.response or first_port.offset
    sources = list(itertools.chain(*residuals.values()))
    return _frames(shot, run, shot.steps[::-1], times, offsets, read, sources)


def _main_ports(ports: Sequence[Port]) -> list[Port]:
    """Those that a source enters in every cell, at the same moment as the first of them."""
    everywhere = [port for port in ports if port.planes is None]
    return [port for port in everywhere if port.offset == everywhere[0].offset]


def _frames(
    shot: ShotRun,
    run: Run,
    steps: range,
    times: NDArray,
    offsets: Mapping[str, float],
    read: Callable[[str, int], NDArray],
    sources: Sequence[NDArray],
) -> dict[str, NDArray]:
    """Take a run through its steps, and add up each field's frames on the way.

    `offsets` has the fraction of a step at which each field holds, `read` gives one of its parts in
    a row, and `sources` are the series that drive the run.
    """
    discrete = shot.discrete
    model = discrete.model
    timeline = shot.extent.timeline
    backward = steps.step < 0
    spectrum = Spectrum(sources, timeline.interval)

    # By row and field: the frames that it goes into, with its weight, and whether it is their last.
    uses: dict[int, dict[str, list[tuple[int, float, bool]]]] = defaultdict(dict)
    for (field, offset), (frame, time) in itertools.product(offsets.items(), enumerate(times)):
        around, weights = timeline.instant(time, offset, spectrum, adjoint=backward)
        rows = ((around + 1) * timeline.stages - 1).tolist()
        last = rows[0 if backward else -1]
        for row, weight in zip(rows, weights):
            uses[row].setdefault(field, []).append((frame, weight, row == last))

    frames = {field: np.zeros((len(times), *model.shape), run.kernel.dtype) for field in offsets}
    sums: dict[tuple[str, int], dict[str, NDArray]] = defaultdict(dict)
    for row in pauses(run, steps, uses):
        for field, shares in uses[row].items():
            parts = {part: read(part, row) for part in discrete.discretisation.parts[field]}
            for frame, weight, is_last in shares:
                total = sums[field, frame]
                total |= {part: total.get(part, 0) + weight * parts[part] for part in parts}
                if is_last:
                    shot.check(run)
                    done = sums.pop((field, frame))
                    values = discrete.points.on_model(field, done.__getitem__, backward)
                    frames[field][frame] = np.where(model.air, 0.0, discrete.grid.on_model(values))
    return frames
