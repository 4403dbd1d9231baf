"""Radar between holes, for the permittivity and the conductivity."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import constants, ndimage, signal

from symfwi.data.model import Model
from symfwi.errors import OptionError, SurveyError
from symfwi.io import Records, write_model
from symfwi.jobs.planning.boreholes import job
from symfwi.jobs.planning.boreholes.antennas import surface_refusal
from symfwi.jobs.planning.boreholes.crossing import cross
from symfwi.jobs.planning.boreholes.scales import measure_scales, stations
from symfwi.jobs.planning.draft import Draft, rounded
from symfwi.jobs.planning.findings import Findings
from symfwi.jobs.planning.holdout import hold_out
from symfwi.jobs.planning.intake.files import listed
from symfwi.jobs.planning.mends.clock import Clock
from symfwi.jobs.planning.mends.traces import set_dropped, union
from symfwi.jobs.planning.reading import drafted_records, unmended_shots
from symfwi.jobs.planning.recipes.protocol import RECIPES
from symfwi.jobs.planning.request import Request
from symfwi.processing import bandpass
from symfwi.starting.picking.gather import main_period
from symfwi.starting.quality.clipping import clipped_traces
from symfwi.starting.quality.gathers import Shot, shots_of
from symfwi.symbolic.system import System

# Steep rays run along the antennas and come early, which feigns a delay of this many periods.
_ANTENNA_BIAS = 0.1
# Beyond this dip in degrees, an antenna's length shapes its pulse, and a point cannot stand for it.
_STEEPEST = 50.0
# Neighbouring traces correlate by the signal's fraction of their energy; noise by less than this.
_COHERENT = 0.6
# A shot with fewer traces cannot tell its wavelet from the ground.
_FEWEST_TRACES = 4
# The relative permittivity of water, the highest in the ground.
_WATER = 81.0
# Rays misplace a bed by up to this fraction of a wavelength.
_BLUR = 0.15
# The conductivity stays within this factor of what the decay with distance gives.
_LOSS_RANGE = 20.0


@RECIPES.register("radar")
def plan(request: Request, records: Records, draft: Draft) -> Findings:
    """The job for antennas in two holes."""
    points = stations(records)
    if np.ptp(points[:, 1]) <= 0.3 * np.ptp(points[:, 0]) or len(records) == 1:
        raise surface_refusal(records)
    system, field = _set_physics(request, draft)
    is_timed = request.time_zero is not None or draft.get("data.delay") is not None
    if request.time_zero is not None:
        _set_time_zero(request.time_zero, records, draft)
    _drop_noise(draft)
    fitted = hold_out(drafted_records(draft), draft)
    crossing = cross(draft, fitted, bias=None if is_timed else _ANTENNA_BIAS)
    if not constants.c / 12 < np.median(crossing.model["vp"]) < constants.c:
        raise SurveyError(
            f"The first breaks travel at {np.median(crossing.model['vp']):.3g} m/s, which no radar "
            "wave in the ground does. Check that the positions are in metres, and --time-zero."
        )

    records = drafted_records(draft)
    scales = measure_scales(records.select(fitted), crossing, steepest=_STEEPEST)
    grid = scales.grid(stations(records))
    speeds = np.clip(crossing.speeds(grid), constants.c / np.sqrt(_WATER), constants.c)
    epsilon = 1 / (constants.mu_0 * speeds**2)
    start = job.set_start(
        draft, system, records.select(fitted), crossing, grid, {"epsilon": epsilon}
    )
    job.set_waves(draft, scales, speeds.max(), field, "the current along the antenna")
    job.set_inversion(draft, scales, crossing, ["epsilon"], ["sigma"])
    job.thin_shots(draft, records, fitted, scales.affordable_shots(grid, speeds.max(), 3))
    draft.set("solver.boundaries", {"all": {"width": 10}}, "the ground goes on beyond the grid")
    _set_bounds(draft, start, scales.wavelength)
    return Findings(records=records, picks=crossing.picks, start=start)


def _set_bounds(draft: Draft, start: Model, wavelength: float) -> None:
    """Rays go round what is slow, so the permittivity may rise up to water's, but hardly fall."""
    reach = 2 * round(_BLUR * wavelength / start.spacing[0]) + 1
    least = ndimage.minimum_filter(start["epsilon"], reach) / job.FASTER**2
    floor = Model(
        {"epsilon": np.maximum(least, 0.999 * constants.epsilon_0)}, start.spacing, start.origin
    )
    name = draft.attach("least-epsilon.h5", lambda path: write_model(path, floor, overwrite=True))
    sigma = float(np.median(start["sigma"]))
    bounds = {
        "epsilon": [name, rounded(1.01 * _WATER * constants.epsilon_0, 3)],
        "sigma": [rounded(sigma / _LOSS_RANGE), rounded(sigma * _LOSS_RANGE)],
    }
    reason = f"at most {job.FASTER:g} times as fast as the first breaks say, or as slow as water"
    draft.set("inversion.bounds", bounds, reason)


def _set_physics(request: Request, draft: Draft) -> tuple[System, str]:
    """The system, and the field that the antennas drive and feel."""
    name = request.system or "maxwell"
    field = request.component or draft.get("data.component")
    if request.component is None and not _names_its_field(draft):
        field = "Ey" if name == "electromagnetic" else "Ez"
    draft.set("data.component", field, "the electric field along the antennas")
    options = {"mode": "TM" if field == "Ey" else "TE"} if name == "maxwell" else {}
    reason = "Maxwell's equations, with E along the antennas"
    system = job.set_system(draft, name, options, "as you gave it" if request.system else reason)
    if not {"epsilon", "sigma"} <= set(system.parameters) or field not in system.fields:
        raise OptionError(
            f"Radar needs a system with epsilon, sigma and the field {field}, which {name!r} is "
            "not. Leave out --system and --component, for 'maxwell' and Ez."
        )
    return system, field


def _names_its_field(draft: Draft) -> bool:
    return unmended_shots(draft)[1][0].traces.components is not None


def _set_time_zero(time_zero: float, records: Records, draft: Draft) -> None:
    if not abs(time_zero) < records.nt * records.dt:
        raise OptionError(
            f"--time-zero {time_zero:g} lies outside the records, which last "
            f"{records.nt * records.dt:.3g} s. Give it in seconds, as in 12e-9."
        )
    Clock(unmended_shots(draft)[1], draft).set_by_hand(time_zero)


def _drop_noise(draft: Draft) -> None:
    """Antennas send little along their axes, so steep paths often hold nothing but noise."""
    records = drafted_records(draft)
    peak = 1 / main_period(records, range(len(records)), records.components[0])
    silent = [_likeness(shot, records.dt, peak) < _COHERENT for shot in shots_of(records)]
    clipped = [marks & ~noise for marks, noise in zip(clipped_traces(records), silent)]
    faults = {"mere noise": silent, "clipped": clipped}
    named = {kind: dict(zip(records.names, marks)) for kind, marks in faults.items()}
    dropped = union(named)
    used = [name for name in records.names if np.sum(~dropped[name]) >= _FEWEST_TRACES]
    if not used:
        raise SurveyError(
            "No shot has waves that go on from trace to trace. Look at the records with symfwi "
            "plot, and check that the positions are in the order of the traces."
        )
    if len(used) < len(records):
        others = listed([name for name in records.names if name not in used])
        indices = list(map(records.find, used))
        draft.set("data.shots", indices, f"all but {others}, with too few traces that hold a wave")
    set_dropped(
        {kind: {name: marks[name] for name in used} for kind, marks in named.items()}, draft
    )
    share = np.concatenate(silent).mean()
    if share > 0.25:
        draft.doubts.append(
            f"{share:.0%} of the traces hold more noise than signal. They were dropped, and do not "
            "count in the explained fraction."
        )


def _likeness(shot: Shot, dt: float, peak: float) -> NDArray:
    """Each trace's highest correlation with one beside it, within a period's lag."""
    if len(shot.traces) < 2:
        return np.zeros(len(shot.traces))
    order = np.argsort(shot.receivers[:, -1], kind="stable")
    waves = bandpass(shot.traces[order], dt, (peak / 2, min(2 * peak, 0.45 / dt)))
    sizes = np.linalg.norm(waves, axis=1, keepdims=True)
    waves /= np.where(sizes > 0, sizes, 1.0)
    products = signal.fftconvolve(waves[1:], waves[:-1, ::-1], axes=1)
    lags = dt * (np.arange(products.shape[1]) - waves.shape[1] + 1)
    pairs = products[:, np.abs(lags) <= 1 / peak].max(axis=1)
    return np.maximum(np.r_[0, pairs], np.r_[pairs, 0])[np.argsort(order)]
