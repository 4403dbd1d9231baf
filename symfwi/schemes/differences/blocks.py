"""A system in blocks: values at one place in a cell, as a matrix times the inputs that they share.

The examples are from the elastic system in 2D, with x as axis 0 and z as axis 1:

    ∂t vx  = (∂x txx + ∂z txz) / ρ        ∂t txx = (λ + 2μ) ∂x vx + λ ∂z vz
    ∂t vz  = (∂x txz + ∂z tzz) / ρ        ∂t tzz = λ ∂x vx + (λ + 2μ) ∂z vz
                                          ∂t txz = μ (∂x vz + ∂z vx)
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from symfwi.symbolic.structure.staggering import Place


@dataclass(frozen=True)
class Atom:
    """A value, or its derivative of degree 1 or 2 along an axis.

    ∂z vx is `Atom("vx", axis=1, degree=1)`, and vx itself is `Atom("vx")`.
    """

    operand: str
    axis: int = -1
    degree: int = 0


@dataclass(frozen=True)
class Input:
    """A fixed combination of atoms of one degree, and where it lives.

    The shear strain rate ∂x vz + ∂z vx is one input, of two atoms with the weight 1. It lives half
    a cell from the nodes along both axes. A value without a derivative is an input by itself.

    Attributes:
        atoms: Pairs of a weight and an atom.
        place: Where the stencils of its atoms are centred.
    """

    atoms: tuple[tuple[float, Atom], ...]
    place: Place

    @property
    def degree(self) -> int:
        return self.atoms[0][1].degree

    @property
    def operand(self) -> str:
        """The value that the first atom reads, which is the only one at degree 0."""
        return self.atoms[0][1].operand


@dataclass(frozen=True)
class Block:
    """Rates of states, or fluxes, as `matrix @ inputs`.

    The elastic system has four blocks: vx, vz, txz, and the normal stresses,

        ∂t [txx]  =  [λ + 2μ       λ] [∂x vx]
           [tzz]     [     λ  λ + 2μ] [∂z vz]

    Attributes:
        names: The value of each row, here txx and tzz.
        place: Where they lie in a cell, here on the nodes.
        stage: The half of a leapfrog step in which they advance, 0 or 1.
        inputs: What each column multiplies, here ∂x vx and ∂z vz.
        matrix: The coefficients, as they are on the nodes.
        principal: The coefficient that carries waves through the block, here λ + 2μ.
        entangled: Whether its states share a source, or drive each other without a derivative.
    """

    names: tuple[str, ...]
    place: Place
    stage: int
    inputs: tuple[Input, ...]
    matrix: tuple[tuple[sp.Expr, ...], ...]
    principal: sp.Expr
    entangled: bool = False


@dataclass(frozen=True)
class Dynamics:
    """A system in blocks.

    A flux is whatever stands inside a derivative and is not a bare state. The elastic system above
    has none. Written for displacements, it has the stresses as its fluxes.

    Attributes:
        rates: The blocks that give the states' time derivatives.
        fluxes: The blocks that give the fluxes.
        places: Where each state and flux lies: vx half a cell along x, txx on the nodes.
        stages: When each advances: the velocities in stage 0, the stresses in stage 1.
        fields: The user's field behind each state.
        rate_of: For each state of second order in time, the state that is its time derivative.
        forcing: For a source in each field, its coefficient in the rate of each state. A force
            along x has `{"vx": 1 / ρ}`.
        like: For each flux, the atoms from which it inherits its symmetry about a wall.
    """

    rates: tuple[Block, ...]
    fluxes: tuple[Block, ...]
    places: Mapping[str, Place]
    stages: Mapping[str, int]
    fields: Mapping[str, str]
    rate_of: Mapping[str, str]
    forcing: Mapping[str, Mapping[str, sp.Expr]]
    like: Mapping[str, tuple[Atom, ...]]

    @property
    def blocks(self) -> tuple[Block, ...]:
        """The blocks of the rates and of the fluxes."""
        return (*self.rates, *self.fluxes)

    def differentiated(self, axis: int) -> set[str]:
        """The states and fluxes of which some block takes a derivative along an axis."""
        names = set()
        for block in self.blocks:
            for source in block.inputs:
                names |= {atom.operand for _, atom in source.atoms if atom.axis == axis}
        return names
