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
# What stands for the rate, times the step, among the summands of a register.
RATE = "rate"
# The most that any mode may grow over a record. Only RK2 needs that allowance.
GROWTH = 2.0

# A summand of a register: a register or `RATE`, its lag, and its weight in each stage or in all.
Summand = tuple[str, int, tuple[float, ...]]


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
        times: For each stage, the fraction of the step at which it takes the rate.
        registers: The summands of each one, in the order in which a stage updates them.
        carriers: The registers through which a state lasts beyond the last stage.
        response: The fraction of the step at which a source acts like a change of those.
    """

    times: tuple[float, ...]
    registers: Mapping[str, tuple[Summand, ...]]
    carriers: tuple[str, ...]
    response: float

    def clock(self, fields: Iterable[str]) -> Clock:
        """The stages of a step, after which all fields have reached its end."""
        # Beside the state, a method of one stage has nothing to keep but earlier rates.
        self_starting = len(self.times) > 1 or len(self.registers) == 1
        offsets = dict.fromkeys(fields, 1.0)
        return Clock(self.times, offsets, self.carriers, self.response, self_starting)

    def updates(self, rates: Mapping[str, Rate]) -> Iterator[Update]:
        """One stage for all states, after rates that read them at a lag of one."""
        for register, summands in self.registers.items():
            for state, rate in rates.items():
                terms = []
                for zone in rate.zones:
                    terms += [_term(summand, state, rate, zone) for summand in summands]
                role = Role.STATE if rate.strip is None else Role.MEMORY
                yield Update(state + register, tuple(terms), role, rate.strip)

    def amplification(self, z: NDArray) -> NDArray:
        """By how much a step enlarges a mode whose eigenvalue, times the step, is z."""
        return np.abs(self.multipliers(z)).max(axis=1)

    def multipliers(self, z: NDArray) -> NDArray:
        """By what a step multiplies the modes of `du/dt = λ u`, for each `z = λ dt` in a row.

        A step is a small matrix on the registers, and these are its eigenvalues.
        """
        names = list(self.registers)
        # A register holds its row of that matrix for each z, and starts as the identity's.
        identity = np.eye(len(names))[:, None] * np.ones((len(z), 1), complex)
        old = dict(zip(names, identity))
        for stage in range(len(self.times)):
            new = {RATE: z[:, None] * old[STATE]}
            for register, summands in self.registers.items():
                new[register] = sum(
                    weights[stage % len(weights)] * (old if lag else new)[source]
                    for source, lag, weights in summands
                )
            old = new
        matrices = np.stack([old[name] for name in names], axis=1)
        return np.linalg.eigvals(matrices)

    @lru_cache(maxsize=256)  # noqa: B019
    def longest_step(self, outline: tuple[complex, ...], duration: float) -> float:
        """The longest step at which no eigenvalue on an outline grows too much over a duration.

        The eigenvalues λ are in 1/s, and the times in seconds. Bisection finds the step for which

            amplification(λ dt) ^ (duration / dt) ≤ GROWTH
        """
        eigenvalues = np.array(outline)
        largest = np.abs(eigenvalues).max()
        stable = 1e-4 / largest
        unstable = 3 / largest
        for _ in range(14):
            step = math.sqrt(stable * unstable)
            growth = math.log(self.amplification(step * eigenvalues).max())
            # A record of a few steps gives no licence to leave the stable region.
            allowed = math.log(GROWTH) * min(step / duration, 1e-3)
            if growth <= allowed:
                stable = step
            else:
                unstable = step
        return stable


def _term(summand: Summand, state: str, rate: Rate, zone: int | None) -> Term:
    """A summand of one state's register, as a term of a Step."""
    register, lag, weights = summand
    source = rate.value if register == RATE else state + register
    if len(weights) == 1:
        return Term(source, weight=weights[0], lag=lag, strip=rate.strip, zone=zone)
    return Term(source, (Cycle(weights),), lag=lag, strip=rate.strip, zone=zone)


INTEGRATORS: Registry[Integrator] = Registry("symfwi.discrete.integrators")
