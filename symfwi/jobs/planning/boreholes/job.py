"""The keys that all jobs between holes have."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from symfwi import io
from symfwi.data.model import Model
from symfwi.data.units import with_unit
from symfwi.jobs.keys import schema
from symfwi.jobs.physics import build_system
from symfwi.jobs.planning.boreholes.crossing import Crossing
from symfwi.jobs.planning.boreholes.scales import Scales
from symfwi.jobs.planning.draft import Draft, rounded
from symfwi.starting.model import StartingModel, starting_model
from symfwi.symbolic.system import System

# First arrivals see what is fast, so no ground is this many times faster than they say.
FASTER = 1.2
_ITERATIONS = 12
_LAST_ITERATIONS = 20
# Steps are smoothed over this fraction of the stage's shortest wavelength, and more along the beds.
_SMOOTHING = 0.13
_FLATNESS = 6.0
# Picks that are all off by their errors cost this fraction of a stage's first misfit.
_PICKS = 1.0
# Noise and short records need this water level in a wavelet's estimate.
_DAMPING = 1e-2


def set_system(draft: Draft, name: str, options: Mapping[str, Any], reason: str) -> System:
    """Enter a system, and build it."""
    draft.set("system.name", name, reason)
    if options:
        draft.set("system.options", options, "what this system needs to know of the survey")
    keys = {"name": name, "options": options}
    return build_system(schema.System.model_validate(keys, context={"folder": ""}))


def set_start(
    draft: Draft,
    system: System,
    fitted: io.Records,
    crossing: Crossing,
    grid: Model,
    values: Mapping[str, Any],
) -> StartingModel:
    """Attach the start. The first of its `values` is what the first breaks gave."""
    start = starting_model(fitted, system, picks=crossing.picks, values=values, like=grid)
    origin = (
        f"Tomography of {len(crossing.picks.times)} first breaks in beds, which it fits to "
        f"{with_unit(crossing.rms, 's')} RMS"
    )
    start.origins[next(iter(values))] = f"{origin}."
    cells = f"{grid.shape[0]} x {grid.shape[1]} cells of {with_unit(grid.spacing[0], 'm')}"
    name = draft.attach("start.h5", lambda path: io.write_model(path, start, overwrite=True))
    draft.set("model.file", name, f"{origin}; {cells}")
    draft.set("solver.order", 8, "carries waves down to half the starting model's slowest speed")
    return start


def set_waves(draft: Draft, scales: Scales, fastest: float, source: str, reason: str) -> None:
    """Enter the source's field and first wavelet, and the processing."""
    found = scales.spectra
    peak = rounded(found.peak)
    draft.set("source.field", source, reason)
    draft.set(
        "source.frequency", peak, "the peak of the spectrum; only a first guess of the wavelet"
    )
    draft.set("source.delay", rounded(1 / peak), "so that the guess sets in at time zero")
    draft.set(
        "data.processing.spreading",
        {"wave": "single-velocity", "speed": rounded(scales.speed)},
        "turns the point sources into the lines of a 2D model",
    )
    draft.set(
        "data.processing.band",
        [rounded(0.8 * scales.bands[0][0]), rounded(1.5 * scales.bands[-1][1])],
        f"without drift and hiss; signal from {with_unit((found.low, found.high), 'Hz')}",
    )
    taper = rounded(0.25 / peak)
    draft.set(
        "data.processing.mutes",
        [{"speed": rounded(FASTER * fastest), "delay": -taper, "taper": taper}],
        "no wave comes sooner, but the filter rings there",
    )
    draft.set("data.processing.dt", scales.dt, "six samples in the shortest period")
    draft.set("data.processing.duration", scales.duration, "holds the strongest arrivals")


def set_inversion(
    draft: Draft, scales: Scales, crossing: Crossing, speeds: list[str], losses: list[str]
) -> None:
    """Enter the stages, which fit the parameters that set the `speeds`, and any `losses`."""
    picks = draft.attach("picks.sgt", lambda path: crossing.picks.write(path, overwrite=True))
    draft.set(
        "inversion.priors",
        [
            {"name": "first-breaks", "file": picks, "weight": _PICKS},
            {"name": "tikhonov", "weight": "auto"},
        ],
        "the picks fix the mean speed, which a free wavelet does not; the update stays smooth",
    )
    draft.set("inversion.parameters", speeds + losses, "what the waves between holes feel")
    draft.set("inversion.misfit", "normalised-correlation", "gives weak traces the same say")
    wavelets = {"method": "estimate", "damping": _DAMPING}
    draft.set("inversion.wavelets", wavelets, "a source's pulse depends on the ground around it")
    draft.set("inversion.coupling", True, "so does a receiver's; used only if other shots gain")
    draft.set("inversion.iterations", _ITERATIONS, "at most, in each stage")
    draft.set("inversion.patience", 4, "a stage is kept only as far as the held-out shots gain")
    draft.set("inversion.coarsen", False, "a coarse grid would blur thin beds, and save little")
    for band in scales.bands:
        width = rounded(_SMOOTHING * scales.speed / band[1])
        keys: dict[str, Any] = {"band": band, "offset": [0, scales.farthest]}
        keys["smoothing"] = [rounded(_FLATNESS * width), width]
        if band == scales.bands[-1]:
            if losses:
                reason = "the traces' sizes tell the losses"
                draft.stage(reason, **keys, parameters=losses, misfit="shape-and-size")
                keys["parameters"] = speeds
            draft.stage("the waves' shapes in two octaves", **keys, iterations=_LAST_ITERATIONS)
        elif band == scales.bands[0]:
            reason = "one wavelet at first, so that no shot can hide a delay of the ground"
            draft.stage(reason, **keys, wavelets=wavelets | {"shared": True}, coupling=False)
        else:
            draft.stage(f"the waves' shapes from {with_unit(band, 'Hz')}", **keys)


def thin_shots(draft: Draft, records: io.Records, fitted: list[int], most: int) -> None:
    """Leave out some shots, evenly, if a gradient has time for no more than `most`."""
    if len(fitted) <= most:
        return
    down = sorted(fitted, key=lambda index: records.sources[index, -1])
    kept = {down[round(place)] for place in np.linspace(0, len(down) - 1, most)}
    left_out = {records.names[index] for index in fitted if index not in kept}
    stacks = draft.get("data.stack", [])
    names = [name for name in records.names if name not in left_out]
    names += [name for stack in stacks if stack[0] in names for name in stack[1:]]
    if stacks:
        draft.set("data.stack", [s for s in stacks if s[0] in names], "repeats at one place")
    draft.set("data.shots", names, f"{most} of {len(fitted)} are fitted, to finish in minutes")
