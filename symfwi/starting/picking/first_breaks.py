"""From records to picks."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from symfwi.data.units import with_unit
from symfwi.errors import OptionError, PickWarning, SurveyError, check_choice, check_kind
from symfwi.io.picks.picks import Picks
from symfwi.io.shots.records import Records
from symfwi.starting.picking.breaks import Breaks
from symfwi.starting.picking.doubts import agreed_by_others, on_first_wave
from symfwi.starting.picking.gather import PERIOD
from symfwi.starting.picking.picker import Picker
from symfwi.starting.picking.time_zero import common_delay
from symfwi.starting.picking.triggers import find_triggers

# The components on which a first arrival shows best, in the order of preference.
_PREFERRED = ("p", "pressure", "vz", "uz")
# Fewer picks than this fraction of the traces are worth a warning.
_FEW = 1 / 3


def first_breaks(
    records: Records, *, component: str | None = None, time_zero: float | None = None
) -> Picks:
    """The first arrival of each trace that shows one, with its error.

    Every window is a multiple of the first arrivals' period, which is measured. A pick lies where
    the first lobe reaches 18 % of its height. Doubtful picks are left out, and times count
    from when each shot was fired: `picks.time_zero` has that, and `picks.notes` says what was done.

    Args:
        records: With their true positions, and without mutes.
        component: The default is the only one, or else the pressure or the vertical motion.
        time_zero: When the waves of every shot set out, in seconds on the records. By default the
            picks tell: both the shots that triggered wrongly and a delay that all share.

    Returns:
        `Picks`, with times in seconds.

    Example:
        >>> len(fw.first_breaks(line).times) > 180
        True
    """
    return first_breaks_and_period(records, component, time_zero)[0]


def first_breaks_and_period(
    records: Records, component: str | None, time_zero: float | None
) -> tuple[Picks, float]:
    """Those of `first_breaks`, and the period of the first arrivals in seconds."""
    check_kind(records, Records, "Records, as read_records gives them", SurveyError)
    component = chosen_component(records, component)
    if time_zero is not None and not (
        isinstance(time_zero, int | float) and np.isfinite(time_zero)
    ):
        raise OptionError(f"time_zero={time_zero!r} must be a time in seconds.")
    picker = Picker(records, component)
    shots = [shot.select(on_first_wave(shot, picker.moveout)) for shot in _not_empty(picker.pick())]
    notes = [f"The first arrivals on {component} have a period of {with_unit(picker.period, 's')}."]
    if time_zero is None:
        shots, zeros = _from_time_zero(shots, picker, notes)
    else:
        zeros = dict.fromkeys(picker.shots, time_zero / picker.dt)
        shots = [replace(shot, times=shot.times - zeros[shot.shot]) for shot in shots]
    shots = _not_empty([shot.select(_recorded(shot, zeros[shot.shot])) for shot in shots])
    verdicts = agreed_by_others(shots)
    shots = _not_empty([shot.select(agreed) for shot, agreed in zip(shots, verdicts)])

    spreads = [records.receivers[shot][component] for shot in picker.shots]
    counts = [len(shot.rows) for shot in shots]
    total = sum(map(len, spreads))
    notes.append(f"{sum(counts)} of {total} traces were picked; the others are dead or doubtful.")
    if sum(counts) < _FEW * total:
        advice = "Look at them with plot.first_breaks, and check the positions and the noise."
        warnings.warn(f"{notes[-1]} {advice}", PickWarning, stacklevel=2)
    times = np.concatenate([np.maximum(shot.times, 0) for shot in shots])
    # A wave's shape drifts along its way, by about a sample in each period, as a random walk.
    errors = np.sqrt(np.concatenate([shot.errors for shot in shots]) ** 2 + times / PERIOD)
    indices = np.repeat([shot.shot for shot in shots], counts)
    picks = Picks(
        points=np.unique(np.vstack([records.sources[picker.shots], *spreads]), axis=0),
        sources=records.sources[indices],
        receivers=np.vstack([shot.receivers for shot in shots]),
        times=picker.dt * times,
        errors=picker.dt * errors,
        traces=np.c_[indices, np.concatenate([shot.rows for shot in shots])],
        time_zero={records.names[shot]: float(picker.dt * zero) for shot, zero in zeros.items()},
        notes=tuple(notes),
    )
    return picks, picker.period


def chosen_component(records: Records, component: str | None) -> str:
    """The component to pick."""
    known = records.components
    if not known:
        raise SurveyError("The records hold no shots. Select some.")
    if component is None:
        component = next((name for name in _PREFERRED if name in known), known[0])
    check_choice("component", component, known)
    return component


def _from_time_zero(
    shots: list[Breaks], picker: Picker, notes: list[str]
) -> tuple[list[Breaks], dict[int, float]]:
    """The picks from when their shots were fired, and those times. What was found is noted."""
    triggers = find_triggers(shots, picker.moveout)
    shots = [
        replace(
            shot,
            times=shot.times - shift,
            errors=np.hypot(shot.errors, np.hypot(error, triggers.mismatch)),
        )
        for shot, shift, error in zip(shots, triggers.shifts, triggers.errors)
    ]
    shifts = {shot.shot: shift for shot, shift in zip(shots, triggers.shifts) if shift}
    if shifts:
        names = picker.records.names
        listed = [f"{shift * picker.dt:+.3g} s in {names[shot]}" for shot, shift in shifts.items()]
        more = f", and {len(listed) - 10} more" if len(listed) > 10 else ""
        notes.append(f"Trigger errors were removed: {', '.join(listed[:10])}{more}.")
    delay, real = common_delay(shots, picker.dt)
    found = f"The nearest picks reach zero offset at {delay * picker.dt:.3g} s"
    if real:
        notes.append(f"{found}, which was taken for time zero.")
    elif abs(delay) > PERIOD / 2:
        notes.append(f"{found}. That was left to the ground; if it is a delay, give time_zero=.")
    delay = delay if real else 0.0
    zeros = {shot: delay + shifts.get(shot, 0.0) for shot in picker.shots}
    return [replace(shot, times=shot.times - delay) for shot in shots], zeros


def _recorded(shot: Breaks, zero: float) -> NDArray:
    """Which onsets come after the shot, and were not cut off by a record that began too late."""
    whole = (zero > -PERIOD / 8) | (shot.times + zero > PERIOD / 2)
    return whole & np.where(shot.offsets > 0, shot.times > 0, np.abs(shot.times) < PERIOD / 8)


def _not_empty(shots: list[Breaks]) -> list[Breaks]:
    picked = [shot for shot in shots if len(shot.rows)]
    if not picked:
        raise SurveyError(
            "No trace shows a first break that can be trusted. Look at the records: they may hold "
            "only noise, begin after the first arrivals, or have wrong positions."
        )
    return picked
