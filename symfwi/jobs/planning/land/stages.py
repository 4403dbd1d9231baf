"""The stages of a land line's inversion, and what holds in all of them."""

from __future__ import annotations

import math

import numpy as np

from symfwi.data.model import Model
from symfwi.io import Records
from symfwi.jobs.planning.draft import Draft, rounded
from symfwi.jobs.planning.land.physics import LAYER
from symfwi.jobs.planning.land.start import Start
from symfwi.jobs.planning.land.window import Window
from symfwi.starting.layers.stack import LEAST_RATIO
from symfwi.starting.robust import station_interval

# The top of each stage's band over the last one's, and its share of the iterations.
_LADDER = ((0.5, 1.0), (0.7, 1.0), (1.0, 1.5), (1.0, 1.5))
# A band needs this factor above the lowest usable frequency.
_NARROWEST = 1.5
# The cell updates in the forward runs of all gradients, which two cores do in a quarter of an hour.
_WORK = 0.9e11
# What a stage's set-up and an iteration cost, in gradients of all shots.
_SET_UP = 4.0
_ITERATION = 1.3
# The fewest and the most iterations of a first stage.
_ITERATIONS = (3, 12)
# Sampled batches pay from this many shots on.
_MANY_SHOTS = 16


def choose_stages(records: Records, start: Start, window: Window, draft: Draft) -> None:
    """Set [inversion] for the shots that are to be fitted."""
    model = start.model
    speeds = [name for name in ("vp", "vs") if name in model]
    losses = [name for name in ("Qs",) if name in model]
    draft.set("inversion.parameters", speeds + losses, "the density has too little say to be found")
    draft.set(
        "inversion.bounds", _bounds(model), "around the start; the fastest speed sets the time step"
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
    draft.set(
        "inversion.priors",
        [
            {"name": "first-breaks", "file": "picks.sgt"},
            {"name": "total-variation", "weight": "auto", "parameters": speeds},
        ],
        "the picks hold the speeds that the waveforms let drift, and speckle has a cost",
    )
    draft.set(
        "inversion.widen", True, "a stage takes only the band and offsets that it nearly fits"
    )
    draft.set("inversion.patience", 3, "a stage is kept only as far as the held-out shots gain")
    if len(records) >= _MANY_SHOTS:
        draft.set("inversion.batches", "sampled", "neighbouring shots say much the same")

    low, high = window.band
    ladder = [
        rung for rung in _LADDER if rung[0] == 1 or rung[0] * high >= _NARROWEST * window.usable[0]
    ]
    iterations = _iterations(len(records), start, window, [share for _, share in ladder])
    interval = np.median(
        [station_interval(at) for shot in records.receivers for at in shot.values()]
    )
    for number, (top, share) in enumerate(ladder, 1):
        is_last = number == len(ladder)
        wavelength = start.wavelength / top
        width = max(wavelength, interval / top) * (0.4 if is_last else 0.8)
        keys = {
            "band": [
                low if top == 1 else rounded(min(low, max(top * low, window.usable[0]))),
                rounded(top * high),
            ],
            "offset": window.offsets,
            "iterations": round(share * iterations),
            "smoothing": [rounded(width), rounded(wavelength / 10)],
        }
        if is_last:
            draft.stage("finer features, and each geophone's coupling", **keys, coupling=True)
        elif top == 1:
            draft.stage("two octaves that hold the spectrum's peak", **keys)
        else:
            draft.stage("long waves first, which skip no cycles", **keys, parameters=speeds)


def _bounds(model: Model) -> dict[str, list[float]]:
    """Speeds may fall by a half, but rise little above the start's fastest."""
    rock = {name: np.broadcast_to(model[name], model.shape)[~model.air] for name in model}
    bounds = {}
    for name in ("vp", "vs"):
        if name in rock:
            bounds[name] = [rounded(0.5 * rock[name].min()), rounded(1.1 * rock[name].max(), 3)]
    if "vp" in rock:
        bounds["vs"][1] = rounded(max(bounds["vs"][1], bounds["vp"][1] / 1.5), 3)
        bounds["vp/vs"] = [rounded(0.95 * LEAST_RATIO), math.inf]
    if "Qs" in rock:
        bounds["Qs"] = [min(3.0, rock["Qs"].min()), max(200.0, rock["Qs"].max())]
    return bounds


def _iterations(shots: int, start: Start, window: Window, shares: list[float]) -> int:
    """Those of a first stage, such that all stages stay within the work that a user waits for."""
    model = start.model
    fastest = np.max(model["vp" if "vp" in model else "vs"])
    steps = (
        window.duration
        * fastest
        * np.linalg.norm(1 / np.multiply(model.spacing, (1, start.stretch)))
        / 0.65
    )
    cells = (model.shape[0] + 2 * LAYER) * (model.shape[1] / start.stretch + 2 * LAYER)
    gradients = _WORK / (shots * cells * steps)
    affordable = (gradients - _SET_UP * len(shares)) / (_ITERATION * sum(shares))
    return int(np.clip(affordable, *_ITERATIONS))
