"""The upwind flux of a system whose waves come in pairs of motion and traction.

On each face, neighbours exchange only what leaves them, `w = T - Z v`. The target of the motion is
then `-share * (w + w beyond) / (Z + Z beyond)`, as for the penalties of SBP. Two motions are turned
to the normal and the tangent. That is the exact upwind flux in isotropic media, and lets a fluid,
which has no tangential impedance, slide. In any other medium it is still consistent and stable.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.wall import target_share
from symfwi.schemes.dg.elements import Elements, Polynomial, added
from symfwi.schemes.dg.grid import ElementGrid
from symfwi.symbolic.characteristics import Pairs, Slope

# For each state, the polynomials that make up its rate, with their coefficients.
Rows = dict[str, list[tuple[sp.Expr, Polynomial]]]


def upwind_rows(
    elements: Elements, pairs: Pairs, faces: Faces, fields: Mapping[str, str], isotropic: bool
) -> Rows:
    """The derivative terms of all states. `fields` has the motions, in the order of the axes."""
    flux = _Flux(elements, pairs, faces, fields, isotropic)
    rows: Rows = {state: [] for state in pairs.gradients}
    for motion, traction in pairs.tractions.items():
        lifts = (
            elements.lifted(face, "push", [(elements.area(face), flux.pushes[face][motion])])
            for face in elements.faces
        )
        divergence = elements.define(f"div for {motion}", *elements.divergence(traction), *lifts)
        for state, row in pairs.divergences.items():
            rows[state] += [(row[motion], divergence)] if motion in row else []
    for column, numbers in _merged(pairs.gradients).items():
        gradient = flux.gradient(numbers)
        for state, coefficient in column:
            rows[state].append((coefficient, gradient))
        elements.slopes |= {slope: partial(flux.gradient, {slope: sp.S.One}) for slope in numbers}
    return rows


def _merged(
    gradients: Mapping[str, Mapping[Slope, sp.Expr]],
) -> dict[tuple[tuple[str, sp.Expr], ...], dict[Slope, sp.Expr]]:
    """Slopes whose coefficients are proportional in every row, which need only their sum."""
    merged: dict[tuple[tuple[str, sp.Expr], ...], dict[Slope, sp.Expr]] = {}
    for slope in dict.fromkeys(key for row in gradients.values() for key in row):
        column = [(state, row[slope]) for state, row in gradients.items() if slope in row]
        lead = column[0][1].as_coeff_Mul()[0]
        merged.setdefault(tuple((state, c / lead) for state, c in column), {})[slope] = lead
    return merged


class _Flux:
    """For each face and motion, the `gaps` of the motion and `pushes` of the traction to target."""

    def __init__(
        self,
        elements: Elements,
        pairs: Pairs,
        faces: Faces,
        fields: Mapping[str, str],
        isotropic: bool,
    ) -> None:
        self._elements, self._pairs, self._motions = elements, pairs, list(fields)
        self._turned = len(fields) == elements.ndim == 2
        channels = [
            self._channel(k, faces, tuple(fields.values()), isotropic) for k in range(len(fields))
        ]
        self.gaps, self.pushes = (
            [
                self._turned_back([own[kind][face] for own in channels], face)
                for face in elements.faces
            ]
            for kind in (0, 1)
        )

    def gradient(self, numbers: Mapping[Slope, sp.Expr]) -> Polynomial:
        """A sum of the motions' derivatives."""
        elements = self._elements
        sums = [
            [[term.then(weight=float(number)) for term in terms] for terms in part]
            for (motion, axis), number in numbers.items()
            for part in elements.slope(elements.state(motion), axis)
        ]
        for face, gaps in enumerate(self.gaps):
            parts = ((n * elements.area(face, axis), gaps[m]) for (m, axis), n in numbers.items())
            sums.append(elements.lifted(face, "gap", parts))
        return elements.define("gradient", *sums)

    def _frame(self, normal: Sequence[sp.Expr]) -> sp.Matrix:
        if not self._turned:
            return sp.eye(len(self._motions))
        return sp.Matrix([[normal[0], normal[1]], [-normal[1], normal[0]]])

    def _channel(
        self, channel: int, faces: Faces, fields: tuple[str, ...], isotropic: bool
    ) -> tuple[list[Polynomial], list[Polynomial]]:
        elements, graph = self._elements, self._elements.graph
        values, impedances, leaving = [], [], []
        for face in elements.faces:
            normal = elements.normal(face)
            shares = [
                pair for pair in zip(self._frame(normal).row(channel), self._motions) if pair[0]
            ]
            values.append(
                elements.mixed("motion", ((e, elements.trace(m, face)) for e, m in shares))
            )
            traction = elements.mixed("traction", ((e, self._traction(m, face)) for e, m in shares))
            along = [sp.S.One, sp.S.Zero][: elements.ndim] if isotropic else normal
            impedances.append(self._impedance(channel, along))
            own = graph.named(impedances[-1], guarded=True)
            leaving.append(added(elements.times(1, traction), elements.times(-own, values[-1])))

        gaps, pushes = [], []
        for face, (here, there) in enumerate(zip(*elements.exchanged("leaving", leaving))):
            # The neighbour's normal and tangent point the other way.
            both = elements.mixed(
                "meeting", [(sp.S.One, here), (sp.Integer(1 - 2 * self._turned), there)]
            )
            own = graph.named(impedances[face], guarded=True)
            beyond = elements.beyond(own if isotropic else impedances[face], face)
            share = graph.given(_Shares(faces, face, fields, channel, self._turned))
            gain = graph.named(share / (own + graph.named(beyond, guarded=True)), guarded=True)
            gaps.append(elements.mixed("gap", [(-gain, both), (sp.S.NegativeOne, values[face])]))
            pushes.append(elements.mixed("push", [(own, gaps[-1])]))
        return gaps, pushes

    def _traction(self, motion: str, face: int) -> Polynomial:
        elements, normal = self._elements, self._elements.normal(face)
        parts = self._pairs.tractions[motion].items()
        return elements.mixed(
            "traction", ((n * normal[a], elements.trace(f, face)) for (f, a), n in parts)
        )

    def _impedance(self, channel: int, normal: Sequence[sp.Expr]) -> sp.Expr:
        pairs, graph = self._pairs, self._elements.graph
        shares = list(zip(self._frame(normal).row(channel), self._motions))
        # Along an axis the root can be taken exactly, which keeps a fluid's zero a zero.
        simple = sp.factor if all(n.is_number for n in normal) else graph.named
        square = sp.Add(
            *(
                e * f * m * n * simple(pairs.mobility[s] * pairs.stiffness(s, a, (r, b)))
                for (e, s), (f, r) in itertools.product(shares, repeat=2)
                for (a, m), (b, n) in itertools.product(enumerate(normal), repeat=2)
                if e * f * m * n != 0
            )
        )
        mobilities = {pairs.mobility[motion] for e, motion in shares if e != 0}
        return sp.sqrt(square) * len(mobilities) / sp.Add(*mobilities)

    def _turned_back(self, channels: list[Polynomial], face: int) -> dict[str, Polynomial]:
        frame = self._frame(self._elements.normal(face))
        return {
            motion: self._elements.mixed("turned", zip(frame.col(k), channels))
            for k, motion in enumerate(self._motions)
        }


@dataclass(frozen=True)
class _Shares:
    """The share of one channel on a face. A wall holds the motion that lies nearest to it."""

    faces: Faces
    face: int
    fields: tuple[str, ...]
    channel: int
    turned: bool

    def values(self, grid: ElementGrid) -> NDArray:
        by_motion = [
            grid.by_condition(self.faces, lambda face, f=field: target_share(face, f), 1)[self.face]  # type: ignore[misc]
            for field in self.fields
        ]
        if not self.turned:
            return by_motion[self.channel]
        return np.choose(np.abs(grid.slopes[self.face]).argmax(axis=0) ^ self.channel, by_motion)
