"""The stages of a land line's inversion, and what holds in all of them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from symfwi.data.model import Model
from symfwi.io import Records
from symfwi.jobs.planning.draft import Draft, rounded
from symfwi.jobs.planning.land.numerics import cell_updates
from symfwi.jobs.planning.land.start import Start
from symfwi.jobs.planning.land.window import Window
from symfwi.starting.layers.stack import LEAST_RATIO
from symfwi.starting.robust import station_interval
from symfwi.symbolic.system import System

# The top of each stage's band over the last one's. Higher modes skip a cycle at wider steps.
_LADDER = (0.53, 0.67, 0.8, 1.0, 1.0)
# A band needs this factor above the lowest usable frequency.
_NARROWEST = 1.5
# Steps are smoothed along the line over this fraction of a wave, and of the gap between shots.
_OF_A_WAVE = 0.8
_OF_A_GAP = 1 / 3
# The cell updates in the forward runs of all gradients, which two cores do in about ten minutes.
_WORK = 4.5e10
# What a stage's set-up and an iteration cost, in gradients of all shots.
_SET_UP = 3.5
_ITERATION = 1.3
# The fewest and the most iterations of a lower band. The first whole one gets this factor more.
_ITERATIONS = (3, 10)
_WHOLE_BAND = 2.4
# Sampled batches pay from this many shots on, and leave this fraction of the work.
_MANY_SHOTS = 16
_SAMPLED = 0.7


def choose_stages(
    records: Records, system: System, start: Start, window: Window, draft: Draft
) -> None:
    """Set [inversion] for the shots that are to be fitted."""
    speeds = [name for name in ("vp", "vs") if name in start.model]
    losses = [name for name in ("Qs",) if name in start.model]
    _set_objective(speeds, losses, start.model, draft)
    draft.set(
        "inversion.widen", True, "a stage takes only the band and offsets that it nearly fits"
    )
    draft.set("inversion.patience", 7, "a stage is kept only as far as the held-out shots gain")
    draft.set("inversion.coarsen", False, "coarser cells would blur the thin layers on top")
    work = len(records) * cell_updates(system, start.model, start.stretch, window.duration)
    if len(records) >= _MANY_SHOTS:
        draft.set("inversion.batches", "sampled", "neighbouring shots say much the same")
        work *= _SAMPLED

    low, high = window.band
    tops = [top for top in _LADDER if top == 1 or top * high >= _NARROWEST * window.usable[0]]
    width = max(_OF_A_WAVE * start.wavelength, _OF_A_GAP * station_interval(records.sources))
    for number, (top, iterations) in enumerate(zip(tops, _iterations(tops, work)), 1):
        is_last = number == len(tops)
        lowest = low if top == 1 else rounded(min(low, max(top * low, window.usable[0])))
        along = width / top / (2 if is_last else 1)
        keys: dict[str, Any] = {
            "band": [lowest, rounded(top * high)],
            "offset": window.offsets,
            "iterations": iterations,
            "smoothing": [rounded(along), rounded(start.wavelength / top**2 / 10)],
        }
        if is_last:
            reason = "finer features, the losses, and each geophone's coupling"
            draft.stage(reason, **keys, parameters=speeds + losses, coupling=True)
        elif top == 1:
            draft.stage("two octaves that hold the spectrum's peak", **keys)
        else:
            draft.stage("long waves first, which skip no cycles", **keys)


def _set_objective(speeds: list[str], losses: list[str], start: Model, draft: Draft) -> None:
    draft.set("inversion.parameters", speeds, "the density has too little say to be found")
    draft.set(
        "inversion.bounds",
        _bounds(start),
        "around the starting model; the fastest sets the time step",
    )
    draft.set(
        "inversion.misfit",
        "normalised-correlation",
        "the shapes of traces count, since a 2D model misses their sizes",
    )
    draft.set(
        "inversion.wavelets",
        {"method": "estimate", "damping": 1e-3},
        "each blow differs, and so gets a wavelet of its own",
    )
    priors: list[dict[str, object]] = [
        {"name": "first-breaks", "file": "picks.sgt"},
        {"name": "tikhonov", "weight": "auto", "order": 0},
    ]
    if losses:
        priors.append({"name": "total-variation", "weight": "auto", "parameters": losses})
    draft.set(
        "inversion.priors",
        priors,
        "the picks hold what the waveforms let drift, and what neither sees stays as it starts",
    )


def _bounds(model: Model) -> dict[str, list[float]]:
    """Speeds may fall by a half, but rise little above the start's fastest."""
    rock = {name: np.broadcast_to(model[name], model.shape)[~model.air] for name in model}
    bounds: dict[str, list[float]] = {}
    for name in ("vp", "vs"):
        if name in rock:
            bounds[name] = [rounded(0.5 * rock[name].min()), rounded(1.1 * rock[name].max(), 3)]
    if "vp" in rock:
        bounds["vs"][1] = rounded(max(bounds["vs"][1], bounds["vp"][1] / 1.5), 3)
        bounds["vp/vs"] = [rounded(0.95 * LEAST_RATIO), math.inf]
    if "Qs" in rock:
        bounds["Qs"] = [min(3.0, rock["Qs"].min()), max(200.0, rock["Qs"].max())]
    return bounds


def _iterations(tops: list[float], work: float) -> list[int]:
    """Those of each stage, such that all stay within what a user waits for."""
    shares = [1.0] * (len(tops) - 2) + [_WHOLE_BAND, 1.0]
    affordable = (_WORK / work - _SET_UP * len(tops)) / (_ITERATION * sum(shares))
    return [round(share * np.clip(affordable, *_ITERATIONS)) for share in shares]
