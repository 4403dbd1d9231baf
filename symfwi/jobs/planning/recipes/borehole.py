"""Seismic waves between holes: sound for hydrophones, and a solid for geophones."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import signal

from symfwi.errors import OptionError
from symfwi.io import Records
from symfwi.jobs.planning.boreholes import job
from symfwi.jobs.planning.boreholes.crossing import Crossing, cross
from symfwi.jobs.planning.boreholes.onsets import shot_of
from symfwi.jobs.planning.boreholes.scales import Scales, measure_scales, stations
from symfwi.jobs.planning.draft import Draft, rounded
from symfwi.jobs.planning.findings import Findings
from symfwi.jobs.planning.holdout import hold_out
from symfwi.jobs.planning.intake.sensors import asked_system
from symfwi.jobs.planning.mending import mend
from symfwi.jobs.planning.reading import drafted_records
from symfwi.jobs.planning.recipes.protocol import RECIPES
from symfwi.jobs.planning.request import Request
from symfwi.starting.quality.gathers import load
from symfwi.symbolic.system import System

_SYSTEMS = {
    "p": ("acoustic", "hydrophones in holes hear mostly P waves"),
    "vy": ("sh", "geophones across the section feel SH waves"),
}
_SOLID = ("elastic", "geophones feel P and S waves")
# Picks miss a shared time zero by up to this many periods.
_PICKING_BIAS = 0.03
# vp / vs where no S wave shows; the least that an S wave may show; and the bounds.
_USUAL_RATIO = 1.8
_LEAST_RATIO = 1.4
_RATIOS = (1.2, 20.0)
# First arrivals go round what is this many times slower.
_SLOWER = 2.0


@RECIPES.register("borehole")
def plan(request: Request, records: Records, draft: Draft) -> Findings:
    """The job for sources in one hole, or on the ground, and receivers in another."""
    component = records.components[0]
    name, reason = _SYSTEMS.get(component, _SOLID)
    asked = asked_system(request)
    is_solid = {"vp", "vs"} <= set(asked.parameters) if asked else name == "elastic"
    doubts = _mended(request, records, draft)
    fitted = hold_out(drafted_records(draft), draft)
    crossing = cross(draft, fitted, bias=_PICKING_BIAS if request.time_zero is None else None)

    records = drafted_records(draft)
    own = records.select(fitted)
    ratio = _shear_delay(own, crossing) if is_solid else None
    scales = measure_scales(own, crossing, (ratio or _USUAL_RATIO) if is_solid else 1.0)
    if request.system:
        name, reason = request.system, "as you gave it"
    band = [scales.bands[0][0], scales.bands[-1][1]]
    system = job.set_system(draft, name, {"band": band} if "visco" in name else {}, reason)
    speeds: list[str] = [name for name in ("vp", "vs") if name in system.parameters]
    if not speeds:
        raise OptionError(f"--system {name} has no vp or vs for the first breaks to set.")

    grid = scales.grid(stations(records), _set_boundaries(draft, records, scales, system))
    first = crossing.speeds(grid)
    values = dict(zip(speeds, (first, first / (ratio or _USUAL_RATIO))))
    start = job.set_start(draft, system, own, crossing, grid, values)
    if is_solid:
        how = "as late as the strongest arrivals come" if ratio else "assumed, as no S wave shows"
        start.origins["vs"] = f"vp / {ratio or _USUAL_RATIO:.2f}, {how}."
        doubts.append(
            f"The source was taken for {'a force' if ratio else 'an explosion'}, and the first "
            f"breaks for P waves. vs is {start.origins['vs']} Check source.field."
        )
    job.set_waves(draft, scales, first.max(), *_source(component, is_solid, ratio))
    job.set_inversion(draft, scales, crossing, speeds, [])
    fields = len(system.fields) + 1
    job.thin_shots(draft, records, fitted, scales.affordable_shots(grid, first.max(), fields))
    bounds: dict[str, Any] = {}
    for speed in speeds:
        least, most = values[speed].min() / _SLOWER, job.FASTER * values[speed].max()
        bounds[speed] = [rounded(least, 3), rounded(most, 3)]
    if is_solid:
        bounds["vp/vs"] = _RATIOS
    draft.set("inversion.bounds", bounds, "first breaks see what is fast, and miss what is slow")
    return Findings(records=records, picks=crossing.picks, start=start, doubts=doubts)


def _mended(request: Request, records: Records, draft: Draft) -> list[str]:
    """Mend the traces. Time zero waits, since a slow bed at the source looks like a late shot."""
    doubts = list(mend(replace(request, time_zero=request.time_zero or 0.0), records, draft).doubts)
    if request.time_zero is None:
        draft.set("data.delay", draft.get("data.delay"), "the first sample's time, as recorded")
    if records.components[0] in ("vx", "vz") and draft.get("data.processing.flip"):
        draft.set("data.processing.flip", {}, "a geophone's sign turns with the angle of the ray")
    return doubts


def _shear_delay(records: Records, crossing: Crossing) -> float | None:
    """vp / vs from the strongest arrival's time against the first's, if that is an S wave."""
    picks = crossing.picks
    assert picks.traces is not None
    ratios = []
    for shot in np.unique(shot_of(picks)):
        own = shot_of(picks) == shot
        envelopes = np.abs(signal.hilbert(load(records, shot).traces[picks.traces[own, 1]]))
        # An arrival is strongest about three quarters of a period after its onset.
        onsets = records.dt * envelopes.argmax(axis=1) - 0.75 * crossing.period
        ratios.append(onsets / picks.times[own])
    ratio = float(np.median(np.concatenate(ratios)))
    return ratio if _LEAST_RATIO < ratio < _RATIOS[1] / _SLOWER else None


def _source(component: str, is_solid: bool, ratio: float | None) -> tuple[str, str]:
    """The field that the source drives, and why."""
    if not is_solid:
        return component, "the source drives what the receivers feel"
    if ratio is None:
        return "pressure", "the first arrival is the strongest, as from a sparker or a charge"
    return "vz", "an S wave is the strongest, as from a hammer that is clamped in the hole"


def _set_boundaries(draft: Draft, records: Records, scales: Scales, system: System) -> float | None:
    """Enter the faces, and give the z of a free surface: zero, if its echo comes in time."""
    faces: dict[str, Any] = {"all": {"width": 10}}
    top = stations(records)[:, 1].min()
    echo = np.hypot(np.abs(records.sources[:, 0] - stations(records)[-1, 0]).min(), 2 * top)
    if not top >= 0 or echo > scales.farthest or "free" not in system.conditions:
        draft.set("solver.boundaries", faces, "no station is near a ground at z = 0")
        return None
    faces["top"] = "free"
    draft.set("solver.boundaries", faces, f"the ground, at z = 0, is {top:.3g} m above a station")
    return 0.0
