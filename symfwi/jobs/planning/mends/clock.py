"""When each shot was fired, as the key `data.delay`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from symfwi.data.units import counted, with_unit
from symfwi.io import Picks
from symfwi.io.shots.alignment import OTHERS
from symfwi.io.shots.doubts import clock_errors
from symfwi.io.shots.evidence import Evidence, Spread
from symfwi.jobs.planning.draft import Draft

# A shot's own wavelet takes up a trigger error of this many periods.
_JITTER = 0.25


class Clock:
    """How far each shot's time zero has been moved along its record.

    Attributes:
        shifts: In seconds, by the shot's name.
    """

    def __init__(self, spreads: Sequence[Spread], draft: Draft) -> None:
        self._headers = {spread.name: spread.delay for spread in spreads}
        self._dt = spreads[0].traces.dt
        self._draft = draft
        self._had_delay = draft.get("data.delay") is not None
        self.shifts = dict.fromkeys(self._headers, 0.0)

    def set_by_hand(self, time_zero: float) -> None:
        """Every shot was fired at this time on its record."""
        self.shifts = dict.fromkeys(self.shifts, time_zero)
        self._write(f"the shots were fired {time_zero:g} s into their records, as you gave it")

    def set_roughly(self, evidence: Mapping[Spread, Evidence], shared: bool) -> None:
        """Bring back arrivals that lie before t = 0, where the picker would not see them."""
        timings = {spread: seen.timing for spread, seen in evidence.items() if seen.timing}
        common, errors = clock_errors(timings, wavelet_onset=0.0)
        early = {spread.name: errors.get(spread, common) for spread in evidence}
        if not shared:
            early = {name: error - common for name, error in early.items()}
        self.move({name: error for name, error in early.items() if error < 0})

    def set_by_picks(self, picks: Picks, period: float, shared: bool) -> dict[str, float]:
        """Apply what the wavelets cannot take up, and give that for each shot."""
        common = float(np.median(list(picks.time_zero.values())))
        assert picks.traces is not None
        counts = np.bincount(picks.traces[:, 0], minlength=len(picks.time_zero))
        # Where few of a shot's picks agreed with the others, they may lie on another lobe.
        least = period * np.where(counts < np.median(counts) / 2, 1.0, _JITTER)
        moves = {
            name: zero - common if abs(zero - common) > limit else 0.0
            for (name, zero), limit in zip(picks.time_zero.items(), least)
        }
        if shared and abs(common) > _JITTER * period:
            moves = {name: move + common for name, move in moves.items()}
        return self.move(moves)

    def move(self, moves: Mapping[str, float], *, whole: bool = True) -> dict[str, float]:
        """Move time zero later, and give how far. `whole` samples need no interpolation."""
        if whole:
            moves = {name: self._dt * round(move / self._dt) for name, move in moves.items()}
        for name, move in moves.items():
            self.shifts[name] += move
        if any(moves.values()):
            self._write(self._reason())
        return dict(moves)

    def cut_short(self, shots: Sequence[str], period: float) -> list[str]:
        """Those of some shots whose recording began well after they were fired."""
        began = {name: self._headers[name] - self.shifts[name] for name in shots}
        return [name for name, time in began.items() if self.shifts[name] and time > period / 2]

    def _reason(self) -> str:
        shifts = np.array(list(self.shifts.values()))
        common = np.median(shifts)
        errors = np.abs(shifts - common)
        findings = []
        if common:
            side = "after" if common > 0 else "before"
            time = with_unit(abs(common), "s")
            findings.append(f"the waves set out {time} {side} the headers' time zero")
        if errors.any():
            shots = counted(int(np.count_nonzero(errors)), "shot")
            findings.append(f"{shots} triggered up to {with_unit(errors.max(), 's')} off")
        return f"the time of the first sample: {', and '.join(findings) or 'as in the headers'}"

    def _write(self, reason: str) -> None:
        delays = {
            name: float(f"{self._headers[name] - shift:.9g}") + 0.0
            for name, shift in self.shifts.items()
        }
        values = list(delays.values())
        usual = max(values, key=values.count)
        moved = {name: delay for name, delay in delays.items() if self.shifts[name]}
        unusual = {name: delay for name, delay in delays.items() if delay != usual}
        if not unusual:
            self._draft.set("data.delay", usual, reason)
        elif self._had_delay or len(unusual) < len(moved):
            self._draft.set("data.delay", {OTHERS: usual} | unusual, reason)
        else:
            self._draft.set("data.delay", moved, reason)
