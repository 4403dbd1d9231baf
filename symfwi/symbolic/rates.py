"""Solve equations for their highest time derivatives, as a system of first order in time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from symfwi.errors import EquationError
from symfwi.symbolic.terms import Notation, Term, collect


@dataclass(frozen=True)
class Rates:
    """`d(state)/dt = sum(terms[state]) + sum(forcing[f][state] * source on f)`.

    The states are the fields and, for each field of second order, its time derivative, which
    `derivative` names. `mass` multiplied the fields' highest time derivatives as they were written.
    A state's level counts how much smoother it is than the roughest one.
    """

    terms: Mapping[str, tuple[Term, ...]]
    forcing: Mapping[str, Mapping[str, sp.Expr]]
    derivative: Mapping[str, str]
    mass: sp.ImmutableMatrix
    levels: Mapping[str, int]

    def is_principal(self, state: str, term: Term) -> bool:
        """Whether a term sets wave speeds, and does not merely damp or couple."""
        return len(term.axes) + self.levels[state] - self.levels[term.field] == 1

    def is_mutual(self, state: str, term: Term) -> bool:
        """Whether the term's field is driven back by the state, through the same derivative."""
        if not self.is_principal(state, term) or term.field == state:
            return False
        return len(term.axes) != 1 or any(
            other.field == state and other.axes == term.axes for other in self.terms[term.field]
        )

    def common_factor(self, state: str) -> sp.Expr | None:
        """The one coefficient of all a state's derivative terms, like 1 / rho, if it has one."""
        terms = (term for term in self.terms[state] if term.axes and term.field != state)
        factors = {term.product.as_coeff_Mul()[1] for term in terms}
        return factors.pop() if len(factors) == 1 else None

    def field_of(self, state: str) -> str:
        """The field whose time derivative a state is, or else the state itself."""
        return next((f for f, rate in self.derivative.items() if rate == state), state)

    def substitute(self, rule: Mapping[sp.Expr, sp.Expr]) -> Rates:
        """The system with symbols replaced in every coefficient."""
        return replace(
            self,
            terms={s: tuple(t.substitute(rule) for t in ts) for s, ts in self.terms.items()},
            forcing={
                f: {s: c.xreplace(rule) for s, c in column.items()}
                for f, column in self.forcing.items()
            },
            mass=self.mass.xreplace(rule),
        )


def match_fields(
    equations: Sequence[sp.Eq], residuals: Sequence[Sequence[Term]], notation: Notation
) -> list[str]:
    """The field that each equation advances."""
    orders = _time_orders(residuals, notation)
    if len(equations) != len(orders):
        raise EquationError(
            f"There are {len(equations)} equations for the {len(orders)} fields "
            f"{', '.join(orders)}. Give one equation for each field. (A function of t counts as a "
            "field; a parameter depends on space alone.)"
        )
    leading = [{t.field: t for t in terms if t.order == orders[t.field]} for terms in residuals]

    def preference(row: int, field: str) -> tuple[bool, bool, bool]:
        answered = any(
            term.field in leading[other] and back.field == field and back.axes == term.axes
            for term in residuals[row]
            if term.axes
            for other in range(len(residuals))
            for back in residuals[other]
        )
        on_left = equations[row].lhs.has(notation.fields[field])
        return on_left, answered, leading[row][field].product.is_number

    owner: dict[str, int] = {}

    def claim(row: int, tried: set[str]) -> bool:
        wanted = sorted(leading[row], key=lambda f: (preference(row, f), f not in owner))
        for field in reversed(wanted):
            if field not in tried:
                tried.add(field)
                if field not in owner or claim(owner[field], tried):
                    owner[field] = row
                    return True
        return False

    for row, equation in enumerate(equations):
        if not claim(row, set()):
            raise EquationError(
                f"The equation {equation} advances no field of its own, so the system cannot be "
                "solved for the time derivatives. Differentiate it in time, or substitute it "
                "into the others."
            )
    return sorted(owner, key=owner.__getitem__)


def solve_for_rates(residuals: Mapping[str, Sequence[Term]], notation: Notation) -> Rates:
    """The first-order form of the equations `sum(residuals[field]) = source on field`."""
    orders = _time_orders(list(residuals.values()), notation)
    fields = list(residuals)
    derivative = {f: _unused(f"{f}_t", fields) for f in fields if orders[f] == 2}
    mass = sp.zeros(len(fields))
    rest: dict[str, list[Term]] = {f: [] for f in fields}
    for row, field in enumerate(fields):
        for term in residuals[field]:
            if term.order == orders[term.field]:
                mass[row, fields.index(term.field)] += term.product
            else:
                state = derivative[term.field] if term.order else term.field
                rest[field].append(replace(term, field=state, order=0).times(-1))
    inverse = _invert(mass, fields)

    terms: dict[str, tuple[Term, ...]] = {}
    forcing: dict[str, dict[str, sp.Expr]] = {f: {} for f in fields}
    for row, field in enumerate(fields):
        state = derivative.get(field, field)
        weights = {f: inverse[row, k] for k, f in enumerate(fields) if inverse[row, k] != 0}
        terms[state] = collect(t.times(w) for f, w in weights.items() for t in rest[f])
        if field in derivative:
            terms[field] = (Term(state),)
        for source, weight in weights.items():
            forcing[source][state] = weight

    spelling = dict(notation.fields)
    spelling.update({s: notation.fields[f].diff(notation.time) for f, s in derivative.items()})
    levels = _levels(terms, replace(notation, fields=spelling))
    return Rates(terms, forcing, derivative, sp.ImmutableMatrix(mass), levels)


def _time_orders(residuals: Sequence[Sequence[Term]], notation: Notation) -> dict[str, int]:
    terms = [term for terms in residuals for term in terms]
    orders = {f: max((t.order for t in terms if t.field == f), default=0) for f in notation.fields}
    for field, order in orders.items():
        if order == 0:
            raise EquationError(
                f"No equation contains a time derivative of {notation.fields[field]}, so the "
                "system cannot be solved for it. Differentiate its equation in time, or drop t "
                "from its arguments if it is a parameter."
            )
    for term in terms:
        if term.order > 2:
            raise EquationError(
                f"The term {notation.write(term)} is of order {term.order} in time. Introduce "
                "more fields, until no equation is above second order."
            )
        if term.order == orders[term.field] and term.axes:
            raise EquationError(
                f"The term {notation.write(term)} puts a space derivative on the highest time "
                f"derivative of {term.field}, so the system cannot be solved for it cell by cell."
            )
    return orders


def _invert(mass: sp.Matrix, fields: Sequence[str]) -> sp.Matrix:
    """The inverse, by substitution through the blocks that are truly coupled."""
    inverse = sp.zeros(len(fields))
    for group in mass.strongly_connected_components():
        block = mass[group, group]
        determinant = block[0] if len(group) == 1 else sp.factor(block.det(method="berkowitz"))
        if determinant == 0:
            names = ", ".join(fields[k] for k in group)
            raise EquationError(
                f"The equations cannot be solved for the time derivatives of {names}: their "
                f"coefficients {block.tolist()} form a singular matrix."
            )
        known = (sp.eye(len(fields)) - mass * inverse)[group, :]
        rows = block.adjugate().applyfunc(sp.factor) / determinant * known
        for k, row in enumerate(group):
            inverse[row, :] = rows[k, :]
    return inverse


def _levels(terms: Mapping[str, Sequence[Term]], notation: Notation) -> dict[str, int]:
    """Levels such that no term outruns the time derivative; waves have them, diffusion not."""
    edges = [(state, term) for state in terms for term in terms[state]]
    if not any(term.axes for _, term in edges):
        raise EquationError("The equations contain no space derivative, so they carry no waves.")
    levels = dict.fromkeys(terms, 0)
    offenders = [term for _, term in edges if len(term.axes) > 2]
    for _ in range(2 * len(terms) + 2):
        raised = []
        for state, term in edges:
            needed = levels[state] + len(term.axes) - 1
            if levels[term.field] < needed:
                levels[term.field] = needed
                raised.append(term)
        if not raised and not offenders:
            return levels
    worst = max(offenders or raised, key=lambda term: len(term.axes))
    raise EquationError(
        f"The term {notation.write(worst)} is diffusive or dispersive: it has too many space "
        "derivatives for a finite wave speed. Model losses by damping terms or memory variables."
    )


def _unused(name: str, taken: Sequence[str]) -> str:
    while name in taken:
        name += "_"
    return name
