"""An integrator, as a recurrence that evaluates the rates once in each run of a Step.

A Runge-Kutta step takes several runs of one Step, whose weights go through a cycle. So a kernel
holds the operator in space only once, and each stage reads its sources at its own time.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.discretisation import Clock
from symfwi.discrete.step import Cycle, Role, Term, Update
from symfwi.registry import Registry

# A register is the ending of a value's name. The state itself, at which rates are taken, has none.
STATE = ""
# What stands for the rate, times the step, among the parts of a register.
RATE = "rate"
# The most that any mode may grow over a record. Only RK2 needs that allowance.
GROWTH = 2.0


@dataclass(frozen=True)
class Rate:
    """The value that holds a state's change over a step, and where that state exists."""

    value: str
    strip: int | None = None
    zones: tuple[int | None, ...] = (None,)


@dataclass(frozen=True, eq=False)
class Integrator:
    """A method for `du/dt = rate(u)`, as the registers that it keeps for each state.

    Attributes:
        times: For each stage, the share of the step at which it takes the rate.
        registers: Each one as a sum of parts: a register or `RATE`, its lag, and its weight in
            each stage.
        carriers: The registers through which a state lasts beyond the last stage.
        response: The share of the step at which a source acts like a change of those.
    """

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
                        rate.value if source == RATE else state + source,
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
            new = {RATE: z[:, None] * state[STATE]}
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


INTEGRATORS: Registry[Integrator] = Registry("symfwi.discrete.integrators")
