"""Write the space operators of a system into a Step: derivatives, averages, layers and walls."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy as sp

from symfwi.discrete import stencils
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.coefficients import LENGTH
from symfwi.discrete.discretisation import Tables
from symfwi.discrete.integrators.integrator import Rate
from symfwi.discrete.layers import profile
from symfwi.discrete.matrices import Recipe
from symfwi.discrete.step import Role, Sparse, Stencil, Term, Update
from symfwi.schemes.differences.blocks import Atom, Block, Dynamics, Input
from symfwi.schemes.differences.mirror import Mirror
from symfwi.schemes.differences.symmetry import parities
from symfwi.symbolic.structure.staggering import NODE, Place, half_axes, moved

# The term that reads a state, as the time scheme wants it at this point of the step.
Reader = Callable[[str], Term]


@dataclass(frozen=True)
class Column:
    """One input of a block: the term that reads it, and its coefficient in each row.

    The block of the normal stresses txx and tzz has a column for ∂x vx. Its `term` reads the
    difference of vx along x, and its `entries` are (λ + 2μ) / h and λ / h, for the grid's unit of
    length h. The rate of txx is the sum of `entries[0]` times `term` over the block's columns.

    Attributes:
        term: Reads the input at the block's place.
        entries: Its coefficient in each row, at the block's place.
        input: The combination of atoms that the term reads, if it reads one unchanged.
    """

    term: Term
    entries: tuple[sp.Expr, ...]
    input: Input | None = None

    def times(self, factor: sp.Expr) -> Column:
        """The column with every entry multiplied by a factor."""
        return replace(self, entries=tuple(factor * entry for entry in self.entries))


@dataclass(frozen=True)
class Correction:
    """What a source adds to a corrected input, in the cells of some walls.

    Attributes:
        value: The name of the corrected input.
        planes: The cells.
        entries: The coefficient of each source.
    """

    value: str
    planes: Recipe
    entries: tuple[sp.Expr, ...]


class _OnNodes(NamedTuple):
    """An input from another place, on the nodes, and the factor that it was weighted with."""

    term: Term
    weight: sp.Expr


class Operators:
    """Collects the updates of a Step, and the recipes of the sparse matrices that they use.

    With `integrated`, the memory variables of absorbing layers are states with `rates` of their
    own, which an integrator advances like all others.

    A scheme changes its derivatives by overriding `slope`, `_derivative`, `_derivatives` or
    `_ends`, its interpolation by `carry`, and its boundaries by `constrain`, `mask` and
    `unbounded`.

    Attributes:
        updates: The Step so far.
        rates: With `integrated`, the rate of each state so far.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        faces: Faces,
        radius: int,
        tables: Tables,
        *,
        integrated: bool = False,
    ) -> None:
        self.dynamics = dynamics
        self.faces = faces
        self.radius = radius
        self.tables = tables
        self.coefficients = tables.coefficients
        self.recipes = tables.recipes
        self.updates: list[Update] = []
        self.rates: dict[str, Rate] = {}
        self._integrated = integrated
        # What the Step holds already, so that nothing is computed twice.
        self._known: dict[Atom, Term] = {}
        self._known_inputs: dict[tuple[Input, int], Term] = {}
        self._known_fluxes: dict[str, Term] = {}
        self._known_on_nodes: dict[Term, Term] = {}

    def unbounded(self) -> Operators:
        """New operators for the same system with no boundary but the ground, to bound the step."""
        return Operators(self.dynamics, self.faces.opened(), self.radius, self.tables)

    def constrain(
        self, block: Block, columns: Sequence[Column], sources: Sequence[Sequence[sp.Expr]] = ()
    ) -> tuple[list[Column], list[Correction]]:
        """The columns of a block, corrected on its walls, and the corrections of its sources.

        Each of `sources` is one source's coefficient in every row of the block.
        """
        return list(columns), []

    def define(self, label: str, terms: Iterable[Term], role: Role = Role.TEMPORARY) -> Term:
        """Append a value with a name of its own, and return the term that reads it."""
        name = self.fresh(label)
        self.updates.append(Update(name, tuple(terms), role))
        return Term(name)

    def fresh(self, label: str) -> str:
        """A name for the next value."""
        return f"{label} #{len(self.updates)}"

    def times(self, coefficient: sp.Expr, term: Term) -> list[Term]:
        """A coefficient times a value, as no term or one."""
        if coefficient == 0:
            return []
        weight, factors = self.coefficients.scale(coefficient)
        return [term.then(*factors, weight=weight)]

    def combination(self, columns: Sequence[Column], row: int) -> list[Term]:
        """The terms of one row of a block."""
        terms = []
        for column in columns:
            terms += self.times(column.entries[row], column.term)
        return terms

    def sparse(self, recipe: Recipe) -> Sparse:
        """The factor that applies a recipe's matrix."""
        return Sparse(self.recipes.setdefault(recipe, f"matrix {len(self.recipes)}"))

    def columns(self, block: Block, chosen: Iterable[int], read: Reader) -> list[Column]:
        """The inputs of a block with the `chosen` indices, at its place with their coefficients."""
        columns = []
        remote = []
        for index in chosen:
            source = block.inputs[index]
            entries = tuple(row[index] for row in block.matrix)
            term = self._input(source, block.stage, read)
            column = Column(term, entries, source)
            if source.place == block.place:
                columns.append(self._local_column(block, column, source.degree))
            else:
                remote.append((self._on_nodes(source, term), entries, source.degree))
        return columns + self._remote_columns(block, remote)

    def averaged(self, block: Block, coefficient: sp.Expr, follows: bool = False) -> sp.Expr:
        """A coefficient at the block's place.

        The principal coefficient p is averaged harmonically, and any other c as a multiple of it:

            mean(c / p) / mean(1 / p)

        That gives arithmetic densities and harmonic shear moduli (Moczo et al., 2002), and losses
        that vanish with the modulus. A damping rate or a source weight is averaged alone if the
        principal one can be zero. With `follows`, as for a derivative's coefficient, it never is.

        Means of an entangled block's coefficients would belong to no medium, and could feed it with
        energy. So such a block takes the means of the parameters.
        """
        graph = self.coefficients
        principal = block.principal
        if block.place == NODE or coefficient == 0:
            return graph.named(coefficient)
        if block.entangled:
            symbols = sorted(coefficient.free_symbols, key=str)
            return graph.named(
                coefficient.xreplace({s: graph.mean(s, block.place) for s in symbols})
            )
        vanishing = sp.numer(principal).free_symbols - sp.numer(coefficient).free_symbols
        may_divide_by_zero = any(graph.varies(symbol) for symbol in vanishing)
        follows = follows or (graph.varies(coefficient) and not may_divide_by_zero)
        if not (follows and graph.varies(principal)):
            return graph.mean(coefficient, block.place)
        ratio = graph.mean(self._over(coefficient, principal), block.place)
        return ratio * graph.mean(principal, block.place, harmonic=True)

    def mask(self, name: str, *, weighted: bool) -> sp.Expr:
        """The factor that keeps a value out of the air; `weighted` also accounts for cut cells."""
        return sp.S.One

    def sources(self, block: Block) -> dict[str, list[sp.Expr]]:
        """For each field whose sources reach a block, their coefficient in each row."""
        sources: dict[str, list[sp.Expr]] = {}
        for field, weights in self.dynamics.forcing.items():
            if weights.keys().isdisjoint(block.names):
                continue
            sources[field] = []
            for name in block.names:
                weight = self.averaged(block, weights.get(name, sp.S.Zero))
                sources[field].append(weight * self.mask(name, weighted=True))
        return sources

    def amend(self, source: Input, stage: int, term: Term) -> None:
        """Let later readers of an input see the value that a wall has corrected."""
        self._known_inputs[source, stage] = term

    def known_slope(self, state: str, axis: int) -> Term | None:
        """The step's own first derivative of a state, with any correction on a wall."""
        atom = Atom(state, axis, 1)
        for (source, _), term in self._known_inputs.items():
            if source.atoms == ((1, atom),):
                return term
        return self._known.get(atom)

    def slope(self, operand: Term, state: str, taken: Sequence[int], axis: int) -> list[Term]:
        """A first derivative without absorbing layers, of a state's derivative along `taken`."""
        place = moved(self.dynamics.places[state], taken)
        half = axis in half_axes(place)
        odd = parities(self.dynamics, self.faces, state, axis, taken)
        stencil = stencils.difference(self.radius, axis, half)
        return [operand.then(stencil), *self._ends(operand, stencil, half, not half, odd)]

    def carry(self, term: Term, start: Place, end: Place) -> Term:
        """A value interpolated from one place to another."""
        for axis in half_axes(start ^ end):
            half = axis in half_axes(start)
            stencil = stencils.midpoint(self.radius, axis, half)
            walls = self._ends(term, stencil, half, not half, (False, False))
            term = self.define("midpoint", [term.then(stencil), *walls])
        return term

    def _input(self, source: Input, stage: int, read: Reader) -> Term:
        """The term that reads an input at its own place."""
        if source.degree == 0:
            return self._operand(source.operand, read)
        if (source, stage) not in self._known_inputs:
            terms = self._derivatives(source, read)
            label = " + ".join(f"d{atom.axis} {atom.operand}" for _, atom in source.atoms)
            self._known_inputs[source, stage] = self.define(label, terms)
        return self._known_inputs[source, stage]

    def _derivatives(self, source: Input, read: Reader) -> list[Term]:
        """The terms of an input that is a sum of derivatives."""
        terms = []
        for weight, atom in source.atoms:
            terms += [term.then(weight=weight) for term in self._derivative(atom, read)]
        return terms

    def _operand(self, name: str, read: Reader) -> Term:
        """The term that reads a state or a flux."""
        if name not in self.dynamics.like:
            return read(name)
        if name not in self._known_fluxes:
            block = next(block for block in self.dynamics.fluxes if name in block.names)
            columns = self.columns(block, range(len(block.inputs)), read)
            columns, _ = self.constrain(block, columns)
            for row, flux in enumerate(block.names):
                self._known_fluxes[flux] = self.define("flux", self.combination(columns, row))
        return self._known_fluxes[name]

    def _derivative(self, atom: Atom, read: Reader) -> list[Term]:
        """The terms of an atom of degree 1 or 2, with its boundaries and absorbing layers."""
        if atom in self._known:
            return [self._known[atom]]
        operand = self._operand(atom.operand, read)
        half = atom.axis in half_axes(self.dynamics.places[atom.operand])
        if atom.degree == 1:
            inside, *ends = self.slope(operand, atom.operand, (), atom.axis)
            to_half = not half
        else:
            inside, *ends = self._curvature(atom, operand, half)
            to_half = half
        terms = self._layered(atom, [inside], to_half) + ends
        self._known[atom] = self.define(f"d{atom.axis} {atom.operand}", terms)
        return [self._known[atom]]

    def _curvature(self, atom: Atom, operand: Term, half: bool) -> list[Term]:
        """A second derivative, with layers on the inner of the two, and then what its ends add."""
        stencil = stencils.curvature(self.radius, atom.axis)
        odd = parities(self.dynamics, self.faces, atom.operand, atom.axis)
        inside = operand.then(stencil)
        ends = self._ends(operand, stencil, half, half, odd)
        if self.faces.stretches(atom.axis):
            # A centred inner derivative is weaker than the curvature at every wavenumber, which
            # keeps the layer stable; a staggered one is not.
            slope = stencils.centred(self.radius, atom.axis)
            inner = self._memory(atom, [operand.then(slope)], half)
            inside = self.define("curvature", [inside, inner.then(slope)])
        return [inside, *ends]

    def _layered(self, atom: Atom, terms: list[Term], half: bool) -> list[Term]:
        """A derivative's terms, with those that absorbing layers add.

        In a layer, ∂u becomes ∂u / κ + ψ, with a memory variable ψ (Komatitsch and Martin, 2007).
        `half` says whether the derivative lies between the nodes of its axis.
        """
        axis = atom.axis
        if not self.faces.stretches(axis):
            return terms
        added = [self._memory(atom, terms, half)]
        if any(layer.kappa != 1 for layer in self.faces.layers):
            added += [term.then(profile("stretch", axis, half), strip=axis) for term in terms]
        return terms + added

    def _memory(self, atom: Atom, terms: list[Term], half: bool) -> Term:
        """The term ψ by which a layer changes a derivative ∂u. Its state m lives in the layer.

        With an integrator, dm/dt = ∂u - fade m and ψ = pull m. With leapfrog, each step makes
        m ← decay m + ∂u, and ψ = gain m.
        """
        axis = atom.axis
        name = self.fresh(f"memory {atom.operand}")
        driving = [replace(term, strip=axis) for term in terms]
        if self._integrated:
            fading = Term(name, (profile("fade", axis, half),), -1.0, lag=1, strip=axis)
            rate = self.define(f"rate of {name}", [fading, *driving])
            self.rates[name] = Rate(rate.source, axis)
            return Term(name, (profile("pull", axis, half),), lag=1, strip=axis)
        decayed = Term(name, (profile("decay", axis, half),), lag=1, strip=axis)
        self.updates.append(Update(name, (decayed, *driving), Role.MEMORY, axis))
        return Term(name, (profile("gain", axis, half),), strip=axis)

    def _ends(
        self, operand: Term, stencil: Stencil, half: bool, to_half: bool, odd: tuple[bool, bool]
    ) -> list[Term]:
        """What the boundaries at the ends of its axis add to a stencil.

        `half` and `to_half` say whether the operand and the result lie between the nodes, and `odd`
        whether the operand changes sign in the low and in the high face.
        """
        recipes: list[Recipe | None] = []
        if self.faces.reflects(stencil.axis):
            recipes.append(Mirror(stencil, half, to_half, odd))
        for side, boundary in enumerate(self.faces.sides[stencil.axis]):
            recipes.append(boundary.correction(stencil, side, half, to_half))
        return [operand.then(self.sparse(recipe)) for recipe in recipes if recipe is not None]

    def _local_column(self, block: Block, column: Column, degree: int) -> Column:
        """The column of an input at the block's own place, from its entries on the nodes."""
        means = [self.averaged(block, entry, follows=degree > 0) for entry in column.entries]
        entries = tuple(
            mean * self.mask(name, weighted=degree > 0) / LENGTH**degree
            for name, mean in zip(block.names, means)
        )
        return replace(column, entries=entries)

    def _remote_columns(
        self, block: Block, remote: Sequence[tuple[_OnNodes, Sequence[sp.Expr], int]]
    ) -> list[Column]:
        """The columns of inputs from other places, each given with its entries and its degree.

        A tilted medium has such inputs, since its shear strain drives the normal stresses. They
        meet their coefficients on the nodes, and the products move on to the block's place.
        """
        root_on_nodes, root_here = self._roots(block)
        row_weights = [root_here * sp.sqrt(self.mask(name, weighted=True)) for name in block.names]
        on_nodes = []
        for moved_input, entries, degree in remote:
            weight = moved_input.weight * root_on_nodes
            unweighted = tuple(self._over(entry, weight) / LENGTH**degree for entry in entries)
            on_nodes.append(Column(moved_input.term, unweighted))

        columns = []
        if block.place == NODE:
            for column in on_nodes:
                entries = [entry * weight for entry, weight in zip(column.entries, row_weights)]
                columns.append(Column(column.term, tuple(entries)))
            return columns
        for row, name in enumerate(block.names):
            products = self.combination(on_nodes, row)
            if products:
                term = self.carry(self.define(f"coupling of {name}", products), NODE, block.place)
                entries = [row_weights[row] if n == name else sp.S.Zero for n in block.names]
                columns.append(Column(term, tuple(entries)))
        return columns

    def _on_nodes(self, source: Input, term: Term) -> _OnNodes:
        """An input from another place, moved to the nodes.

        It is weighted by the root of the principal coefficient at home before it moves, and its
        reader undoes that on the nodes. The energy then stays positive at any contrast.
        """
        root = weight = sp.S.One
        home = self._home(source)
        if home is not None:
            root, weight = self._roots(home)
            weight *= sp.sqrt(self.mask(home.names[0], weighted=True))
        if not source.degree:
            root = self._over(sp.S.One, root)
            weight = self._over(sp.S.One, weight)
        if term not in self._known_on_nodes:
            weighted = self.define("weighted", self.times(weight, term))
            self._known_on_nodes[term] = self.carry(weighted, source.place, NODE)
        return _OnNodes(self._known_on_nodes[term], root)

    def _home(self, source: Input) -> Block | None:
        """The block at an input's own place that reads this derivative, or gives this value."""
        for block in self.dynamics.blocks:
            belongs = source in block.inputs if source.degree else source.operand in block.names
            if belongs and block.place == source.place:
                return block
        # A derivative that only states elsewhere read is the counterpart of a flux at its place.
        fluxes = self.dynamics.fluxes if source.degree else ()
        return next((block for block in fluxes if block.place == source.place), None)

    def _roots(self, block: Block) -> tuple[sp.Expr, sp.Expr]:
        """The root of a block's principal coefficient, on the nodes and at its own place.

        Both are 1 where they would cancel.
        """
        graph = self.coefficients
        if block.place == NODE or not graph.varies(block.principal):
            return sp.S.One, sp.S.One
        on_nodes = graph.named(block.principal)
        here = graph.mean(block.principal, block.place, harmonic=True)
        return (
            graph.named(sp.sqrt(sp.Abs(on_nodes)), guarded=True),
            graph.named(sp.sqrt(sp.Abs(here)), guarded=True),
        )

    def _over(self, numerator: sp.Expr, denominator: sp.Expr) -> sp.Expr:
        """A quotient that is guarded against a denominator of zero."""
        return self.coefficients.named(numerator / denominator, guarded=denominator != 1)
