"""Matched absorbing layers on a mesh.

In a layer across the axis a, each derivative along a is stretched (Komatitsch and Martin, 2007):

    ∂u → ∂u + ψ,        dψ/dt = -(d + α) ψ - d ∂u

The flux's fraction in that derivative is stretched with it, which keeps the layer stable (Duru,
Gabriel and Kreiss, 2019). The layers' elements form the last zone, which alone works out the
memories ψ.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete.coefficients import SPEED, STEP
from symfwi.discrete.integrators.integrator import Rate
from symfwi.schemes.dg.grid import ElementGrid
from symfwi.schemes.dg.operators import ElementOperators, Polynomial


class Memories:
    """Adds the layers' memories to a Step.

    Attributes:
        axes: Those that have a layer at either end.
        rates: What an integrator advances, for each coefficient of each memory.
        damping: The most by which they and the layers' own sponge damp anything, in 1/s.
        sponge: The multiaxial damping of the fields themselves, in 1/s.
    """

    def __init__(self, operators: ElementOperators, axes: list[int]) -> None:
        self._operators = operators
        self.axes = axes
        self.rates: dict[str, Rate] = {}
        self.sponge = sp.Add(*(self._profile("damping", axis) for axis in axes))
        self.damping = self.sponge + sp.Add(*(self._profile("fade", axis) for axis in axes))

    def stretched(self, whole: Polynomial, parts: Mapping[int, Polynomial]) -> Polynomial:
        """A sum of derivatives with the memory of each of its parts, which are given by axis."""
        operators = self._operators
        if not parts:
            return whole
        zone = max(operators.zones, key=lambda zone: zone or 0)
        summands = [operators.times(1, whole)]
        for axis, part in parts.items():
            name = f"memory #{len(operators.updates)}"
            memory = tuple(replace(term, zone=zone) for term in operators.state(name))
            in_layers = tuple(replace(term, zone=zone) for term in part)
            change = operators.define(
                f"rate of {name}",
                operators.times(-STEP * self._profile("fade", axis), memory),
                operators.times(-STEP * self._profile("pull", axis), in_layers),
            )
            for value, term in zip(operators.parts(name), change):
                self.rates[value] = Rate(term.source, zones=(zone,))
            summands.append(operators.times(1, memory))
        return operators.define("stretched", *summands)

    def _profile(self, name: str, axis: int) -> sp.Expr:
        return SPEED * self._operators.graph.given(_Profile(name, axis))


@dataclass(frozen=True)
class _Profile:
    """One of `ElementGrid.layer_profiles`."""

    name: str
    axis: int

    def values(self, grid: ElementGrid) -> NDArray:
        return grid.layer_profiles(self.axis)[self.name]
