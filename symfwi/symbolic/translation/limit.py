"""The differential equation that a formula in several time levels tends to as its step shrinks.

Each level is expanded about the present one,

    u(t + k dt) = sum((k dt)**j / j! * d**j u / dt**j)        (Taylor)

and the lowest power of dt that is left is the equation. That power must be the same for all terms.
Otherwise the formula means something else at each step size, and the solver takes its own.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from symfwi.errors import EquationError
from symfwi.symbolic.terms import Notation, Term, collect, parse

STEP = sp.Symbol("dt", positive=True)
STEP_AS_SYMBOL = "Write the step as the symbol grid.stepping_dim.spacing, not as a number"
# The highest power of the step in a series.
_DEPTH = 4
# Numbers cancel if their sum is this small beside them. They may have come in single precision.
_ROUND_OFF = 1e-6


class Level(NamedTuple):
    """A field, some steps after the present."""

    field: str
    steps: int


class _Leading(NamedTuple):
    """The lowest power of the step in a series, and its terms by rising order in time."""

    power: int
    terms: list[Term]


def continuous_limit(
    lhs: sp.Expr, rhs: sp.Expr, levels: Mapping[str, Level], notation: Notation
) -> sp.Eq:
    """An equation without time levels and without the step.

    `notation` has a field for each of the `levels`, which include the present one of each field.
    """
    on_left, on_right = (_levels_in(side, levels) for side in (lhs, rhs))
    if not any(level.steps for level in on_left | on_right) and not (lhs - rhs).has(STEP):
        return sp.Eq(lhs, rhs, evaluate=False)
    own = {level.field for level in on_left}
    is_update = isinstance(lhs, AppliedUndef) and any(level.field in own for level in on_right)
    if is_update and levels[lhs.name].steps < max(k for field, k in on_right if field in own):
        raise EquationError(
            f"The update of {lhs.name} runs backwards in time. Give the forward equation: symfwi "
            "derives the adjoint."
        )

    divisor = _divisor(rhs, notation) if is_update else sp.S.One
    residual = [term.times(divisor) for term in parse(lhs, notation) + parse(-rhs, notation)]
    parts = _leading_parts(residual, levels)
    name = f"The update of {lhs.name}" if is_update else f"The equation for {_label(own)}"
    if not parts:
        raise EquationError(f"{name} says nothing: all its terms cancel.")
    reference = _reference(parts, own)
    if is_update:
        _check_takes_a_step(parts, on_left | on_right, levels[lhs.name].field, name)
        _check_no_mask(parts, reference, rhs, name)
    _check_same_power(parts, reference, name, notation)
    terms = [term for part in parts for term in part.terms]
    _check_nothing_lost(residual, terms, name)

    if is_update:
        terms = _normalised(terms, reference, was_solved=divisor != 1)
    in_place = [term for term in terms if term.field in own and not term.axes]
    left = [term for term in in_place if term.order] or in_place
    right = [term.times(-1) for term in terms if term not in left]
    return sp.Eq(_written(left, notation), _written(right, notation), evaluate=False)


def _levels_in(expr: sp.Expr, levels: Mapping[str, Level]) -> set[Level]:
    return {levels[atom.name] for atom in expr.atoms(AppliedUndef) if atom.name in levels}


def _divisor(rhs: sp.Expr, notation: Notation) -> sp.Expr:
    """What an equation was divided by when it was solved for the next level.

    Multiplying by it restores the equation as it was written, and so the size of its sources.
    """
    factor = sp.Mul(*(part for part in sp.Mul.make_args(rhs) if not notation.has_field(part)))
    return 1 / factor if factor.has(STEP) else sp.S.One


def _leading_parts(residual: Iterable[Term], levels: Mapping[str, Level]) -> list[_Leading]:
    """The leading part of all that multiplies one space derivative of one field, for each such."""
    series: dict[Term, dict[tuple[int, int], list[sp.Expr]]] = defaultdict(dict)
    for term in residual:
        field, steps = levels[term.field]
        for choice in itertools.product(*(_powers(c).items() for c in term.coefficients)):
            powers, coefficients = zip(*choice)
            for piece in collect([Term(field, 0, term.axes, coefficients)]):
                outer, *inner = piece.coefficients
                entries = series[replace(piece, coefficients=(sp.S.One, *inner))]
                for j in range(_DEPTH + 1 if steps else 1):
                    weight = sp.Rational(steps**j, math.factorial(j))
                    entries.setdefault((sum(powers) + j, term.order + j), []).append(weight * outer)
    return [part for key, entries in series.items() if (part := _lowest(key, entries))]


def _lowest(key: Term, entries: Mapping[tuple[int, int], list[sp.Expr]]) -> _Leading | None:
    """The first power that does not cancel. `entries` has summands by power and order in time."""
    for power, places in itertools.groupby(sorted(entries), key=lambda place: place[0]):
        terms = [
            replace(key, order=order).times(sp.Add(*entries[power, order]))
            for _, order in places
            if not _cancel(entries[power, order])
        ]
        if terms:
            return _Leading(power, terms)
    return None


def _powers(expr: sp.Expr) -> dict[int, sp.Expr]:
    """The coefficient of each power of the step. What is free of the step keeps its form."""
    if not expr.has(STEP):
        return {0: expr}
    base, exponent = expr.as_base_exp()
    if base == STEP and exponent.is_Integer:
        return {int(exponent): sp.S.One}
    total: dict[int, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    if expr.is_Add:
        for power, coefficient in itertools.chain(*(_powers(a).items() for a in expr.args)):
            total[power] += coefficient
    elif expr.is_Mul:
        for choice in itertools.product(*(_powers(factor).items() for factor in expr.args)):
            powers, coefficients = zip(*choice)
            total[sum(powers)] += sp.Mul(*coefficients)
    else:
        for summand in sp.Add.make_args(_series(expr)):
            coefficient, power = summand.as_coeff_exponent(STEP)
            if coefficient.has(STEP) or not power.is_Integer:
                raise EquationError(
                    f"{expr} has no series in whole powers of the time step. Give the "
                    "differential equation, with .dt or .dt2, in place of the update."
                )
            total[int(power)] += coefficient
    return total


def _series(expr: sp.Expr) -> sp.Expr:
    """The first terms of a function of the step, or the function itself if it has no series."""
    try:
        return sp.expand_mul(sp.series(expr, STEP, 0, _DEPTH + 1).removeO(), deep=False)
    except (sp.PoleError, NotImplementedError):
        return expr


def _cancel(summands: list[sp.Expr]) -> bool:
    """Whether some expressions add up to zero, but for round-off."""
    if len(summands) == 1:
        return bool(summands[0] == 0)
    numbers = defaultdict(list)
    for summand in summands:
        for monomial in sp.Add.make_args(sp.expand(summand)):
            number, rest = monomial.as_coeff_Mul()
            numbers[rest].append(float(number))
    return all(abs(sum(group)) <= _ROUND_OFF * max(map(abs, group)) for group in numbers.values())


def _reference(parts: list[_Leading], own: set[str]) -> _Leading:
    """The part that sets the power of the step: at best a time derivative of an `own` field."""

    def rank(part: _Leading) -> tuple[bool, bool]:
        highest = part.terms[-1]
        return highest.field in own and not highest.axes, highest.order > 0

    return max(parts, key=rank)


def _check_takes_a_step(parts: list[_Leading], used: set[Level], field: str, name: str) -> None:
    """Refuse an update that is one of several passes over its field, or has its past elsewhere."""
    others = [part for part in parts if part.terms[0].field != field]
    if others and len({level.steps for level in used if level.field == field}) == 1:
        raise EquationError(
            f"{name} adds to the level that it writes. Give each field one update, from its "
            f"earlier levels to {field}.forward, with all terms in it."
        )
    lowest = min(part.power for part in parts)
    leading = [part.terms[-1] for part in parts if part.power == lowest]
    unscaled = {term.field for term in leading if not term.order and not term.axes}
    if field in unscaled and len(unscaled) > 1:
        raise EquationError(
            f"{name} mixes {_label(unscaled)} without a factor of the time step. Write an earlier "
            f"level as {field}.backward, not as a field of its own. {STEP_AS_SYMBOL}."
        )


def _check_no_mask(parts: list[_Leading], own: _Leading, rhs: sp.Expr, name: str) -> None:
    """Refuse an update that changes its field by a fraction that does not shrink with the step."""
    others = [part.power for part in parts if part is not own]
    if own.terms[-1].order and own.power >= min(others, default=own.power):
        return
    change = sp.Add(*(term.product for term in own.terms))
    fix = "Leave that factor out"
    for value, parameter in itertools.product((0, 1), sorted(_parameters([change]), key=str)):
        rule = {parameter: sp.Integer(value)}
        if change.xreplace(rule).is_zero and not rhs.xreplace(rule).has(sp.zoo, sp.nan):
            fix = f"Pass subs={{{parameter.name!r}: {value}}} to leave it out"
    missing_step = f" {STEP_AS_SYMBOL}." if others and not rhs.has(STEP) else ""
    raise EquationError(
        f"{name} scales the field once in each step, as a damping mask does, so its effect "
        f"depends on a time step that symfwi chooses anew. {fix}: the Solver adds absorbing layers "
        "around the model. Write a loss within the model as a term, such as rate * u or "
        f"rate * u.dt.{missing_step}"
    )


def _check_same_power(
    parts: list[_Leading], reference: _Leading, name: str, notation: Notation
) -> None:
    for part in parts:
        if part.power < reference.power:
            raise EquationError(
                f"{name} lacks a factor of the time step on {_written(part.terms, notation)}. "
                f"{STEP_AS_SYMBOL}; if a Constant s stands for it, pass "
                "subs={s: grid.stepping_dim.spacing}."
            )
        if part.power > reference.power:
            raise EquationError(
                f"{name} has a term, {_written(part.terms, notation)}, that vanishes with the time "
                "step. If it corrects the error of the steps, leave it out: symfwi takes its own, "
                "and corrects those."
            )


def _normalised(terms: list[Term], own: _Leading, *, was_solved: bool) -> list[Term]:
    """An update's terms, with a positive factor on its time derivative: one, if written by hand."""
    factor = own.terms[-1].product
    if factor.is_number and not was_solved:
        return [term.times(1 / factor) for term in terms]
    return [term.times(-1) for term in terms] if factor.could_extract_minus_sign() else terms


def _check_nothing_lost(before: list[Term], after: list[Term], name: str) -> None:
    had, has = (_parameters(term.product for term in terms) for terms in (before, after))
    if lost := {parameter.name for parameter in had - has}:
        raise EquationError(
            f"{name} holds {_label(lost)} only in a term that vanishes with the time step. "
            "Divide a difference in time by the step, or write it with .dt."
        )


def _parameters(exprs: Iterable[sp.Expr]) -> set[sp.Expr]:
    together = sp.Tuple(*exprs)
    functions = together.atoms(AppliedUndef)
    coordinates = {argument for function in functions for argument in function.args}
    return functions | (together.free_symbols - coordinates - {STEP})


def _written(terms: Iterable[Term], notation: Notation) -> sp.Expr:
    return sp.Add(*map(notation.write, terms))


def _label(names: Iterable[str]) -> str:
    return ", ".join(sorted(names))
