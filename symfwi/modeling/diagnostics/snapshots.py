"""Pictures of a shot's fields, on the model's cells and at any time."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.tuned.run import Run
from symfwi.discrete.interpolation import line_weights
from symfwi.modeling.shots.shot import ShotRun


def forward_snapshots(shot: ShotRun, times: NDArray) -> dict[str, NDArray]:
    """Every field at the times, indexed (time, *cell)."""
    engine = shot.discrete.engine
    run = shot.forward(*engine.kernels(forward=engine.plain))

    def read(part: str, row: int) -> NDArray:
        return shot.scale * run.value(part, row).astype(float)

    return _collect(shot, run, shot.steps, times, engine.discretisation.clock.offsets, read)


def adjoint_snapshots(
    shot: ShotRun, residuals: Mapping[str, NDArray], times: NDArray
) -> dict[str, NDArray]:
    """Each equation's multiplier: minus the misfit's derivative by a source density."""
    discrete, discretisation, clock = (
        shot.discrete,
        shot.discrete.discretisation,
        shot.discrete.discretisation.clock,
    )
    run = shot.adjoint(discrete.engine.kernels(adjoint=discrete.engine.transposed)[0], residuals)
    ports = {f: [p for p in found if p.planes is None] for f, found in discretisation.ports.items()}
    ports = {f: [p for p in found if p.offset == found[0].offset] for f, found in ports.items()}

    def read(part: str, row: int) -> NDArray:
        pairs = itertools.product(ports[part], clock.carriers)
        total = sum(
            discrete.coefficients.value(p.coefficient) * run.value(p.state + end, -row)
            for p, end in pairs
        )
        return -shot.adjoint_scale / discrete.dt * np.asarray(total)

    offsets = {
        f: clock.response or ports[own[0]][0].offset for f, own in discretisation.parts.items()
    }
    return _collect(shot, run, shot.steps[::-1], times, offsets, read)


def pauses(run: Run, steps: range, wanted: Iterable[int]) -> Iterable[int]:
    """Take a run through its steps, and pause after each of the wanted ones."""
    done = 0
    for step in sorted(set(wanted), key=steps.index):
        run.advance(steps[done : steps.index(step) + 1])
        done = steps.index(step) + 1
        yield step


def _collect(
    shot: ShotRun,
    run: Run,
    steps: range,
    times: NDArray,
    offsets: Mapping[str, float],
    read: Callable[..., NDArray],
) -> dict[str, NDArray]:
    """Interpolate each field between the four steps around each time."""
    model, timeline = shot.discrete.medium.model, shot.acquisition.timeline
    shares: dict[int, dict[str, list[tuple[int, float]]]] = {}
    for field, offset in offsets.items():
        position = timeline.position(times, offset)
        index, weights = line_weights(position, np.floor(position) - 1, np.floor(position) + 2)
        for frame, k in zip(*np.nonzero(weights)):
            row = (int(index[frame, k]) + 1) * timeline.stages - 1
            uses = shares.setdefault(row, {}).setdefault(field, [])
            uses.append((frame, weights[frame, k]))

    frames = {f: np.zeros((len(times), *model.shape), run.kernel.dtype) for f in offsets}
    for step in pauses(run, steps, shares):
        shot.check(run)
        for field, uses in shares[step].items():
            values = shot.discrete.points.on_model(field, partial(read, row=step), steps.step < 0)
            values = np.where(model.air, 0.0, values)
            for frame, weight in uses:
                frames[field][frame] += weight * values
    return frames
