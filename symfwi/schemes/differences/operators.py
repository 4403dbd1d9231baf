"""Write the space operators of a system into a Step: derivatives, averages, layers and walls."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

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
from symfwi.symbolic.staggering import NODE, Place, half_axes, moved

# The term that reads a state, as the time scheme wants it at this point of the step.
Reader = Callable[[str], Term]


@dataclass(frozen=True)
class Column:
    """One input of a block: the term that reads it, and its coefficient in each row.

    `input` is the combination of atoms that the term reads, if it reads one unchanged.
    """

    term: Term
    entries: tuple[sp.Expr, ...]
    input: Input | None = None


@dataclass(frozen=True)
class Correction:
    """What a source adds to a corrected input, in the cells of some walls."""

    value: str
    planes: Recipe
    entries: tuple[sp.Expr, ...]


class Operators:
    """Collects the updates of a Step, and the recipes of the sparse matrices that they use.

    With `integrated`, the memory variables of absorbing layers are states with `rates` of their
    own, which an integrator advances like all others.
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
        self._known: dict[object, Term] = {}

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
        return f"{label} #{len(self.updates)}"

    def times(self, coefficient: sp.Expr, term: Term) -> list[Term]:
        """A coefficient times a value, as no term or one."""
        if coefficient == 0:
            return []
        weight, factors = self.coefficients.scale(coefficient)
        return [term.then(*factors, weight=weight)]

    def combination(self, columns: Sequence[Column], row: int) -> list[Term]:
        return [term for c in columns for term in self.times(c.entries[row], c.term)]

    def sparse(self, recipe: Recipe) -> Sparse:
        return Sparse(self.recipes.setdefault(recipe, f"matrix {len(self.recipes)}"))

    def columns(self, block: Block, chosen: Iterable[int], read: Reader) -> list[Column]:
        """Some inputs of a block, brought to its place with their coefficients."""
        columns, remote = [], []
        for k in chosen:
            source = block.inputs[k]
            entries = [row[k] for row in block.matrix]
            term = self._input(source, block.stage, read)
            if source.place == block.place:
                local = [self.averaged(block, c, bool(source.degree)) for c in entries]
                scaled = self._scaled(block, local, source.degree)
                columns.append(Column(term, scaled, source))
            else:
                remote.append((*self._on_nodes(source, term), entries, source.degree))
        own_root, own_mean = self._roots(block) if block.place != NODE else (sp.S.One, sp.S.One)
        ends = [own_mean * sp.sqrt(self.mask(name, weighted=True)) for name in block.names]
        shares = [
            Column(term, tuple(self._over(c, root * own_root) / LENGTH**degree for c in entries))
            for term, root, entries, degree in remote
        ]
        if block.place == NODE:
            return columns + [
                replace(c, entries=tuple(e * end for e, end in zip(c.entries, ends)))
                for c in shares
            ]
        for row, name in enumerate(block.names):
            if products := self.combination(shares, row):
                term = self.carry(self.define(f"coupling of {name}", products), NODE, block.place)
                columns.append(Column(term, tuple(ends[row] * int(n == name) for n in block.names)))
        return columns

    def averaged(self, block: Block, coefficient: sp.Expr, follows: bool = False) -> sp.Expr:
        """A coefficient at the block's place.

        The principal coefficient is averaged harmonically, and any other as a multiple of it. That
        gives arithmetic densities, harmonic shear moduli, and losses that vanish with the modulus.
        A damping rate or a source weight is averaged alone if the principal one can be zero.
        """
        graph, principal = self.coefficients, block.principal
        if block.place == NODE or coefficient == 0:
            return graph.named(coefficient)
        vanishing = sp.numer(principal).free_symbols - sp.numer(coefficient).free_symbols
        shared = any(graph.varies(symbol) for symbol in vanishing)
        if not graph.varies(principal) or not (
            follows or (graph.varies(coefficient) and not shared)
        ):
            return graph.mean(coefficient, block.place)
        ratio = graph.mean(self._over(coefficient, principal), block.place)
        return ratio * graph.mean(principal, block.place, harmonic=True)

    def mask(self, name: str, *, weighted: bool) -> sp.Expr:
        """The factor that keeps a value out of the air; `weighted` also accounts for cut cells."""
        return sp.S.One

    def sources(self, block: Block) -> dict[str, list[sp.Expr]]:
        """For each field whose sources reach a block, their coefficient in each row."""
        return {
            field: [
                self.averaged(block, weights.get(name, sp.S.Zero)) * self.mask(name, weighted=True)
                for name in block.names
            ]
            for field, weights in self.dynamics.forcing.items()
            if not weights.keys().isdisjoint(block.names)
        }

    def amend(self, source: Input, stage: int, term: Term) -> None:
        """Let later readers of an input see the value that a wall has corrected."""
        self._known[source, stage] = term

    def known_slope(self, state: str, axis: int) -> Term | None:
        """The step's own first derivative of a state, with any correction on a wall."""
        atom = Atom(state, axis, 1)
        inputs = (k for k in self._known if isinstance(k, tuple) and isinstance(k[0], Input))
        return self._known.get(next((k for k in inputs if k[0].atoms == ((1, atom),)), atom))

    def slope(self, operand: Term, state: str, taken: Sequence[int], axis: int) -> list[Term]:
        """A first derivative without absorbing layers, of a state's derivative along `taken`."""
        place = moved(self.dynamics.places[state], taken)
        half = axis in half_axes(place)
        odd = parities(self.dynamics, self.faces, state, axis, taken)
        stencil = stencils.difference(self.radius, axis, half)
        return [operand.then(stencil), *self._ends(operand, stencil, half, not half, odd)]

    def _scaled(self, block: Block, entries: list[sp.Expr], degree: int) -> tuple[sp.Expr, ...]:
        return tuple(
            c * self.mask(name, weighted=degree > 0) / LENGTH**degree
            for name, c in zip(block.names, entries)
        )

    def _input(self, source: Input, stage: int, read: Reader) -> Term:
        if source.degree == 0:
            return self._operand(source.atoms[0][1].operand, read)
        if (source, stage) not in self._known:
            terms = [
                term.then(weight=weight)
                for weight, atom in source.atoms
                for term in self._derivative(atom, read)
            ]
            label = " + ".join(f"d{atom.axis} {atom.operand}" for _, atom in source.atoms)
            self._known[source, stage] = self.define(label, terms)
        return self._known[source, stage]

    def _operand(self, name: str, read: Reader) -> Term:
        if name not in self.dynamics.like:
            return read(name)
        if name not in self._known:
            block = next(block for block in self.dynamics.fluxes if name in block.names)
            columns = self.columns(block, range(len(block.inputs)), read)
            columns, _ = self.constrain(block, columns)
            for row, flux in enumerate(block.names):
                self._known[flux] = self.define("flux", self.combination(columns, row))
        return self._known[name]

    def _derivative(self, atom: Atom, read: Reader) -> list[Term]:
        if atom in self._known:
            return [self._known[atom]]
        operand, axis = self._operand(atom.operand, read), atom.axis
        half = axis in half_axes(self.dynamics.places[atom.operand])
        if atom.degree == 1:
            inside, *ends = self.slope(operand, atom.operand, (), axis)
        else:
            stencil = stencils.curvature(self.radius, axis)
            odd = parities(self.dynamics, self.faces, atom.operand, axis)
            inside, ends = operand.then(stencil), self._ends(operand, stencil, half, half, odd)
            if self.faces.stretches(axis):
                # The inner of the two derivatives. A centred one is weaker than the curvature at
                # every wavenumber, which keeps the layer stable; a staggered one is not.
                slope = stencils.centred(self.radius, axis)
                inner = self._memory(atom, [operand.then(slope)], half)
                inside = self.define("curvature", [inside, inner.then(slope)])
        terms = self._layered(atom, [inside], half != (atom.degree == 1)) + ends
        self._known[atom] = self.define(f"d{axis} {atom.operand}", terms)
        return [self._known[atom]]

    def _layered(self, atom: Atom, terms: list[Term], half: bool) -> list[Term]:
        """A derivative's terms, with those that absorbing layers add."""
        if not self.faces.stretches(axis := atom.axis):
            return terms
        added = [self._memory(atom, terms, half)]
        if any(layer.kappa != 1 for layer in self.faces.layers):
            added += [term.then(profile("stretch", axis, half), strip=axis) for term in terms]
        return terms + added

    def _memory(self, atom: Atom, terms: list[Term], half: bool) -> Term:
        """The term by which a layer changes a derivative."""
        axis, name = atom.axis, self.fresh(f"memory {atom.operand}")
        if self._integrated:
            fading = Term(name, (profile("fade", axis, half),), -1.0, lag=1, strip=axis)
            driving = (replace(term, strip=axis) for term in terms)
            self.rates[name] = Rate(self.define(f"rate of {name}", [fading, *driving]).source, axis)
            return Term(name, (profile("pull", axis, half),), lag=1, strip=axis)
        decayed = Term(name, (profile("decay", axis, half),), lag=1, strip=axis)
        driven = (replace(term, strip=axis) for term in terms)
        self.updates.append(Update(name, (decayed, *driven), Role.MEMORY, axis))
        return Term(name, (profile("gain", axis, half),), strip=axis)

    def _ends(
        self, operand: Term, stencil: Stencil, half: bool, to_half: bool, odd: tuple[bool, bool]
    ) -> list[Term]:
        """What the boundaries at the ends of its axis add to a stencil."""
        recipes: list[Recipe | None] = []
        if self.faces.reflects(stencil.axis):
            recipes.append(Mirror(stencil, half, to_half, odd))
        for side, boundary in enumerate(self.faces.sides[stencil.axis]):
            recipes.append(boundary.correction(stencil, side, half, to_half))
        return [operand.then(self.sparse(recipe)) for recipe in recipes if recipe is not None]

    def _on_nodes(self, source: Input, term: Term) -> tuple[Term, sp.Expr]:
        """An input from another place, on the nodes, and the factor that it was weighted with.

        It is weighted by the root of the principal coefficient at home before it moves, and its
        reader undoes that on the nodes. The energy then stays positive at any contrast.
        """
        operand, blocks = source.atoms[0][1].operand, (*self.dynamics.rates, *self.dynamics.fluxes)
        homes = [b for b in blocks if b.place == source.place]
        homes = [b for b in homes if (source in b.inputs if source.degree else operand in b.names)]
        root = weight = sp.S.One
        if homes:
            if source.place != NODE:
                root, weight = self._roots(homes[0])
            weight *= sp.sqrt(self.mask(homes[0].names[0], weighted=True))
        if not source.degree:
            root, weight = self._over(sp.S.One, root), self._over(sp.S.One, weight)
        key = (term, "on nodes")
        if key not in self._known:
            weighted = self.define("weighted", self.times(weight, term))
            self._known[key] = self.carry(weighted, source.place, NODE)
        return self._known[key], root

    def _roots(self, block: Block) -> tuple[sp.Expr, sp.Expr]:
        """The root of a block's principal coefficient, on the nodes and at its own place."""
        graph = self.coefficients
        if not graph.varies(block.principal):
            return sp.S.One, sp.S.One
        values = (
            graph.named(block.principal),
            graph.mean(block.principal, block.place, harmonic=True),
        )
        node, own = (graph.named(sp.sqrt(sp.Abs(value)), guarded=True) for value in values)
        return node, own

    def carry(self, term: Term, start: Place, end: Place) -> Term:
        """A value interpolated from one place to another."""
        for axis in half_axes(start ^ end):
            half = axis in half_axes(start)
            stencil = stencils.midpoint(self.radius, axis, half)
            walls = self._ends(term, stencil, half, not half, (False, False))
            term = self.define("midpoint", [term.then(stencil), *walls])
            start = moved(start, [axis])
        return term

    def _over(self, numerator: sp.Expr, denominator: sp.Expr) -> sp.Expr:
        return self.coefficients.named(numerator / denominator, guarded=denominator != 1)
