"""Runge-Kutta and Adams-Bashforth, as recurrences that evaluate the rates once in each run.

A Runge-Kutta step takes several runs of one Step, whose weights go through a cycle. So a kernel
holds the operator in space only once, and each stage reads its sources at its own time.

Every simulation begins at rest, some steps before its wavelets do. The earlier rates that
Adams-Bashforth needs are then exactly zero, and it has its full order from the first step.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.scheme import Clock
from symfwi.discrete.step import Cycle, Role, Term, Update

# A register is the ending of a value's name: none for the state itself, at which rates are taken.
_RATE, _STATE, _TOTAL, _START, _NEXT, _LATER = "rate", "", " #total", " #start", " #next", " #later"
# The most that any mode may grow over a record. Only RK2 needs that allowance.
GROWTH = 2.0


@dataclass(frozen=True)
class Rate:
    """The value that holds a state's change over a step, and where that state exists."""

    value: str
    strip: int | None = None
    zones: tuple[int | None, ...] = (None,)


@dataclass(frozen=True, eq=False)
class Method:
    """An integrator. Each register is a sum of (register or rate, lag, weight in each stage)."""

    times: tuple[float, ...]
    registers: Mapping[str, tuple[tuple[str, int, tuple[float, ...]], ...]]
    carriers: tuple[str, ...]
    response: float

    def clock(self, fields: Iterable[str]) -> Clock:
        return Clock(self.times, dict.fromkeys(fields, 1.0), self.carriers, self.response)

    def updates(self, rates: Mapping[str, Rate]) -> Iterator[Update]:
        """One stage for all states, after rates that read them at a lag of one."""
        for register, parts in self.registers.items():
            for state, rate in rates.items():
                terms = (
                    Term(
                        rate.value if source == _RATE else state + source,
                        (Cycle(weights),) * (len(weights) > 1),
                        1.0 if len(weights) > 1 else weights[0],
                        lag,
                        rate.strip,
                        zone,
                    )
                    for zone in rate.zones
                    for source, lag, weights in parts
                )
                role = Role.STATE if rate.strip is None else Role.MEMORY
                yield Update(state + register, tuple(terms), role, rate.strip)

    def amplification(self, z: NDArray) -> NDArray:
        """By how much a step multiplies a mode whose eigenvalue, times the step, is z."""
        names = list(self.registers)
        state = dict(zip(names, np.eye(len(names))[:, None] * np.ones((len(z), 1), complex)))
        for stage in range(len(self.times)):
            new = {_RATE: z[:, None] * state[_STATE]}
            for register, parts in self.registers.items():
                new[register] = sum(
                    weights[stage % len(weights)] * (state if lag else new)[source]
                    for source, lag, weights in parts
                )
            state = new
        matrices = np.stack([state[name] for name in names], axis=1)
        return np.abs(np.linalg.eigvals(matrices)).max(axis=1)

    @lru_cache(maxsize=256)  # noqa: B019
    def longest_step(self, outline: tuple[complex, ...], duration: float) -> float:
        """The longest step at which no eigenvalue on an outline grows too much over a duration."""
        points = np.array(outline)
        low, high = 1e-4 / np.abs(points).max(), 3 / np.abs(points).max()
        for _ in range(14):
            step = math.sqrt(low * high)
            growth = math.log(self.amplification(step * points).max())
            # A record of a few steps gives no licence to leave the stable region.
            allowed = math.log(GROWTH) * min(step / duration, 1e-3)
            low, high = (step, high) if growth <= allowed else (low, step)
        return low


METHODS = {
    "rk2": Method(
        (0.0, 0.5),
        {
            _STATE: ((_TOTAL, 1, (1,)), (_RATE, 0, (0.5, 1))),
            _TOTAL: ((_TOTAL, 1, (1,)), (_RATE, 0, (0, 1))),
        },
        (_STATE, _TOTAL),
        1.0,
    ),
    "rk4": Method(
        (0.0, 0.5, 0.5, 1.0),
        {
            _START: ((_TOTAL, 1, (1, 0, 0, 0)), (_START, 1, (0, 1, 1, 1))),
            _STATE: (
                (_START, 0, (1, 1, 1, 0)),
                (_TOTAL, 1, (0, 0, 0, 1)),
                (_RATE, 0, (0.5, 0.5, 1, 1 / 6)),
            ),
            _TOTAL: ((_TOTAL, 1, (1,)), (_RATE, 0, (1 / 6, 1 / 3, 1 / 3, 1 / 6))),
        },
        (_STATE, _TOTAL),
        1.0,
    ),
    "ab3": Method(
        (0.0,),
        {
            _STATE: ((_STATE, 1, (1,)), (_NEXT, 1, (1,)), (_RATE, 0, (23 / 12,))),
            _NEXT: ((_LATER, 1, (1,)), (_RATE, 0, (-16 / 12,))),
            _LATER: ((_RATE, 0, (5 / 12,)),),
        },
        (_STATE,),
        0.5,
    ),
}
