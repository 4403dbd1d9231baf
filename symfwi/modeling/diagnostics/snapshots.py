"""Pictures of a shot's fields, on the model's cells and at any time."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned.run import Run
from symfwi.discrete.discretisation import Port
from symfwi.discrete.interpolation import line_weights
from symfwi.modeling.shots.pauses import pauses
from symfwi.modeling.shots.shot import ShotRun
from symfwi.modeling.time.timeline import Timeline

# For each field, the frames to which one row of a run contributes, with its weight in each.
_Weights = dict[str, list[tuple[int, float]]]


def forward_snapshots(shot: ShotRun, times: NDArray) -> dict[str, NDArray]:
    """Every field at the times, indexed (time, *cell)."""
    engine = shot.discrete.engine
    (kernel,) = engine.kernels(shot.discrete.layout, forward=engine.plain)
    run = shot.forward(kernel)

    def read(part: str, row: int) -> NDArray:
        return shot.scale * run.value(part, row).astype(float)

    return _frames(shot, run, shot.steps, times, engine.discretisation.clock.offsets, read)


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
    return _frames(shot, run, shot.steps[::-1], times, offsets, read)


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
    read: Callable[..., NDArray],
) -> dict[str, NDArray]:
    """Take a run through its steps, and add up each field's frames on the way.

    `offsets` has the share of a step at which each field holds, and `read` gives one of its parts.
    """
    model = shot.discrete.model
    backward = steps.step < 0
    weights = _weights_by_row(shot.extent.timeline, times, offsets)
    frames = {field: np.zeros((len(times), *model.shape), run.kernel.dtype) for field in offsets}
    for row in pauses(run, steps, weights):
        shot.check(run)
        for field, uses in weights[row].items():
            values = shot.discrete.points.on_model(field, partial(read, row=row), backward)
            values = np.where(model.air, 0.0, values)
            for frame, weight in uses:
                frames[field][frame] += weight * values
    return frames


def _weights_by_row(
    timeline: Timeline, times: NDArray, offsets: Mapping[str, float]
) -> dict[int, _Weights]:
    """Cubic interpolation between the last stages of the four steps around each time."""
    by_row: dict[int, _Weights] = defaultdict(lambda: defaultdict(list))
    for field, offset in offsets.items():
        position = timeline.position(times, offset)
        steps, weights = line_weights(position, np.floor(position) - 1, np.floor(position) + 2)
        for frame, k in zip(*np.nonzero(weights)):
            row = (int(steps[frame, k]) + 1) * timeline.stages - 1
            by_row[row][field].append((frame, weights[frame, k]))
    return by_row
