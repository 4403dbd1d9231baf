"""The upwind flux of a system whose waves come in pairs of motion and traction.

On each face, neighbours exchange only the wave that leaves them, `w = T - Z v`, for a motion v, its
outward traction T and their impedance Z. The flux is that of the targets v* and T*, which solve the
Riemann problem there, as for the penalties of SBP (Jennings, Almquist and Dunham):

    v* = -s (w + w⁺) / (Z + Z⁺),    T* - T = Z (v* - v)

⁺ marks the neighbour. Beyond the mesh, w⁺ = 0 and Z⁺ = Z. The share s is 1 between elements and on
an absorbing face, 2 on a free face and 0 on a rigid one. A gradient of v gains the lifted gap
`n (v* - v)` of each face, and a divergence of T the lifted `T* - T`.

Two motions are turned to their normal and tangential components. That is the exact upwind flux in
isotropic media, and lets a fluid, which has no tangential impedance, slide. In any other medium it
is still consistent and stable.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.wall import target_share
from symfwi.schemes.dg.grid import ElementGrid
from symfwi.schemes.dg.layers import Memories
from symfwi.schemes.dg.operators import (
    Combination,
    ElementOperators,
    Polynomial,
    PolynomialTerms,
    added,
)
from symfwi.symbolic.structure.characteristics import Pairs, Slope

# The states that a derivative drives, each with its coefficient of it.
_Column = tuple[tuple[str, sp.Expr], ...]


class _Outgoing(NamedTuple):
    """One component on one face: its motion v, its impedance Z and the wave `w = T - Z v`."""

    motion: Polynomial
    impedance: sp.Expr
    wave: PolynomialTerms


class _Gaps(NamedTuple):
    """One component on one face: `v* - v` and `T* - T`."""

    motion: Polynomial
    traction: Polynomial


def upwind_terms(
    operators: ElementOperators,
    pairs: Pairs,
    faces: Faces,
    fields: Mapping[str, str],
    isotropic: bool,
    memories: Memories,
) -> dict[str, Combination]:
    """The derivative terms of all states. `fields` has the motions, in the order of the axes."""
    flux = _UpwindFlux(operators, pairs, faces, fields, isotropic)
    terms: dict[str, Combination] = {state: [] for state in pairs.gradients}
    for motion in pairs.tractions:
        parts = {axis: flux.divergence(motion, axis) for axis in memories.axes}
        divergence = memories.stretched(flux.divergence(motion), parts)
        for state, coefficients in pairs.divergences.items():
            if motion in coefficients:
                terms[state].append((coefficients[motion], divergence))
    for column, numbers in _merged(pairs.gradients).items():
        along = {a: {s: n for s, n in numbers.items() if s[1] == a} for a in memories.axes}
        parts = {axis: flux.gradient(slopes) for axis, slopes in along.items() if slopes}
        gradient = memories.stretched(flux.gradient(numbers), parts)
        for state, coefficient in column:
            terms[state].append((coefficient, gradient))
        for slope in numbers:
            operators.with_flux[slope] = partial(flux.gradient, {slope: sp.S.One})
    return terms


def _merged(
    gradients: Mapping[str, Mapping[Slope, sp.Expr]],
) -> dict[_Column, dict[Slope, sp.Expr]]:
    """Derivatives whose coefficients are proportional in every row, and so need only their sum.

    For each column of coefficients, this gives the number by which each of them enters that sum.
    """
    merged: dict[_Column, dict[Slope, sp.Expr]] = {}
    for slope in dict.fromkeys(itertools.chain(*gradients.values())):
        coefficients = {state: row[slope] for state, row in gradients.items() if slope in row}
        number, _ = next(iter(coefficients.values())).as_coeff_Mul()
        column = tuple((state, coefficient / number) for state, coefficient in coefficients.items())
        merged.setdefault(column, {})[slope] = number
    return merged


class _UpwindFlux:
    """The gaps to the targets on all faces, and the derivatives that they enter."""

    def __init__(
        self,
        operators: ElementOperators,
        pairs: Pairs,
        faces: Faces,
        fields: Mapping[str, str],
        isotropic: bool,
    ) -> None:
        self._operators = operators
        self._pairs = pairs
        self._faces = faces
        self._motions = list(fields)
        self._fields = tuple(fields.values())
        self._isotropic = isotropic
        self._turned = len(fields) == operators.ndim == 2

        by_component = [self._gaps(component) for component in range(len(fields))]
        by_face = list(zip(*by_component))
        # These are indexed [face][motion].
        self._motion_gaps = []
        for face, gaps in enumerate(by_face):
            self._motion_gaps.append(self._turned_back([gap.motion for gap in gaps], face))
        self._traction_gaps = []
        for face, gaps in enumerate(by_face):
            self._traction_gaps.append(self._turned_back([gap.traction for gap in gaps], face))

    def divergence(self, motion: str, axis: int | None = None) -> Polynomial:
        """The divergence of a motion's traction, or its part along an axis.

        That part has the share n² of each face's flux, for the normal's component n.
        """
        operators = self._operators
        traction = self._pairs.tractions[motion]
        slopes = {slope: n for slope, n in traction.items() if axis in (None, slope[1])}
        summands = operators.divergence(slopes) if slopes else []
        for face, gaps in enumerate(self._traction_gaps):
            share = 1 if axis is None else operators.normal(face)[axis] ** 2
            push = [(share * operators.area(face), gaps[motion])]
            summands.append(operators.lifted(face, "push", push))
        return operators.define(f"div for {motion}", *summands)

    def gradient(self, numbers: Mapping[Slope, sp.Expr]) -> Polynomial:
        """A sum of the motions' derivatives, each times its number."""
        operators = self._operators
        summands = []
        for (motion, axis), number in numbers.items():
            for summand in operators.derivative(operators.state(motion), axis):
                summands.append(_scaled(summand, float(number)))
        for face, gaps in enumerate(self._motion_gaps):
            on_face = [
                (number * operators.directed_area(face, axis), gaps[motion])
                for (motion, axis), number in numbers.items()
            ]
            summands.append(operators.lifted(face, "gap", on_face))
        return operators.define("gradient", *summands)

    def _gaps(self, component: int) -> list[_Gaps]:
        """One component's gaps on each face."""
        operators = self._operators
        graph = operators.graph
        outgoing = [self._outgoing(component, face) for face in operators.faces]
        waves = operators.exchanged("leaving", [on_face.wave for on_face in outgoing])
        # The neighbour's normal and tangent point the other way.
        sign = sp.S.NegativeOne if self._turned else sp.S.One

        gaps = []
        for face, (on_face, wave) in enumerate(zip(outgoing, waves)):
            both_waves = operators.combine("meeting", [(sp.S.One, wave.here), (sign, wave.beyond)])
            impedance = graph.named(on_face.impedance, guarded=True)
            # An impedance that depends on the normal takes this face's with the medium beyond.
            beyond = operators.beyond(impedance if self._isotropic else on_face.impedance, face)
            impedance_beyond = graph.named(beyond, guarded=True)
            shares = _TargetShares(self._faces, face, self._fields, component, self._turned)
            gain = graph.named(graph.given(shares) / (impedance + impedance_beyond), guarded=True)
            motion_gap = operators.combine(
                "gap", [(-gain, both_waves), (sp.S.NegativeOne, on_face.motion)]
            )
            traction_gap = operators.combine("push", [(impedance, motion_gap)])
            gaps.append(_Gaps(motion_gap, traction_gap))
        return gaps

    def _outgoing(self, component: int, face: int) -> _Outgoing:
        operators = self._operators
        normal = operators.normal(face)
        direction = self._direction(component, normal).items()
        motions = [(cosine, operators.trace(motion, face)) for motion, cosine in direction]
        motion = operators.combine("motion", motions)
        tractions = [(cosine, self._traction(motion, face)) for motion, cosine in direction]
        traction = operators.combine("traction", tractions)

        # An isotropic medium has the same impedances along any normal, so take the first axis.
        first_axis = [sp.S.One, sp.S.Zero][: operators.ndim]
        impedance = self._impedance(component, first_axis if self._isotropic else normal)
        named = operators.graph.named(impedance, guarded=True)
        wave = added(operators.times(1, traction), operators.times(-named, motion))
        return _Outgoing(motion, impedance, wave)

    def _traction(self, motion: str, face: int) -> Polynomial:
        """A motion's outward traction on a face."""
        operators = self._operators
        normal = operators.normal(face)
        summands = [
            (number * normal[axis], operators.trace(field, face))
            for (field, axis), number in self._pairs.tractions[motion].items()
        ]
        return operators.combine("traction", summands)

    def _impedance(self, component: int, normal: Sequence[sp.Expr]) -> sp.Expr:
        """The impedance of a component with the direction e, across a face with the normal n.

        With the mobility P and the stiffness Γ of `Pairs`, summed over motions i, j and axes a, b:

            Z = c / P,    c² = Σ eᵢ eⱼ n_a n_b Pᵢ Γ(i, a, j, b)

        If the motions' mobilities differ, P is their mean.
        """
        pairs = self._pairs
        e = self._direction(component, normal)
        n = normal
        # Along an axis the root can be taken exactly, which keeps a fluid's zero a zero.
        along_axis = all(cosine.is_number for cosine in normal)
        simplify = sp.factor if along_axis else self._operators.graph.named
        axes = range(len(normal))
        summands = []
        for i, j, a, b in itertools.product(e, e, axes, axes):
            cosines = e[i] * e[j] * n[a] * n[b]
            if cosines != 0:
                summands.append(
                    cosines * simplify(pairs.mobility[i] * pairs.stiffness(i, a, (j, b)))
                )
        mobilities = {pairs.mobility[motion] for motion in e}
        return sp.sqrt(sp.Add(*summands)) * len(mobilities) / sp.Add(*mobilities)

    def _frame(self, normal: Sequence[sp.Expr]) -> sp.Matrix:
        """The rotation from the motions to the components."""
        if not self._turned:
            return sp.eye(len(self._motions))
        return sp.Matrix([[normal[0], normal[1]], [-normal[1], normal[0]]])

    def _direction(self, component: int, normal: Sequence[sp.Expr]) -> dict[str, sp.Expr]:
        """The motions that have a part in a component, each with its direction cosine."""
        cosines = self._frame(normal).row(component)
        return {motion: cosine for motion, cosine in zip(self._motions, cosines) if cosine != 0}

    def _turned_back(self, components: list[Polynomial], face: int) -> dict[str, Polynomial]:
        frame = self._frame(self._operators.normal(face))
        return {
            motion: self._operators.combine("turned", zip(frame.col(k), components))
            for k, motion in enumerate(self._motions)
        }


def _scaled(polynomial: PolynomialTerms, number: float) -> PolynomialTerms:
    scaled = []
    for terms in polynomial:
        scaled.append([term.then(weight=number) for term in terms])
    return scaled


@dataclass(frozen=True)
class _TargetShares:
    """The share s of one component on a face. A wall holds the motion that lies nearest to it."""

    faces: Faces
    face: int
    fields: tuple[str, ...]
    component: int
    turned: bool

    def values(self, grid: ElementGrid) -> NDArray:
        by_motion = [self._of_motion(grid, field) for field in self.fields]
        if not self.turned:
            return by_motion[self.component]
        nearest_to_normal = np.abs(grid.share_gradients[self.face]).argmax(axis=0)
        nearest = nearest_to_normal if self.component == 0 else 1 - nearest_to_normal
        return np.choose(nearest, by_motion)

    def _of_motion(self, grid: ElementGrid, field: str) -> NDArray:
        shares = grid.by_boundary(
            self.faces, lambda boundary: target_share(boundary, field), inner=1
        )
        return shares[self.face]
