"""Decide whether parameter values make a physical medium for a system."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.errors import ModelError
from symfwi.symbolic.checking.speeds import Waves
from symfwi.symbolic.checking.stiffness import Stiffness, stiffnesses
from symfwi.symbolic.numeric import Values, evaluate, parameter_names, parameter_symbol
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.values import ModelValues

# How far below zero round-off may push a pivot, relative to its diagonal entry.
_PIVOT_TOLERANCE = 1e-9
# The fraction by which a loss's diagonal is raised before it is judged. A few relaxation times only
# approximate the stated losses, and a medium with none in one deformation must still pass.
_LOSS_SLACK = 0.04


class Verdict(NamedTuple):
    """The expressions that a condition rests on, the cells that break it, and what it asks for."""

    exprs: list[sp.Expr]
    bad: NDArray
    demand: str


class Within(sp.Function):
    """`Within(value, low, high)` is the value, which every model must keep within the limits."""

    nargs = 3


def without_limits(expr: sp.Expr) -> sp.Expr:
    """An expression with each `Within` replaced by its value."""
    return expr.replace(Within, lambda value, low, high: value)


class Validity:
    """The conditions on a system's parameters: signs, finite coefficients, and no free energy."""

    def __init__(
        self,
        rates: Rates,
        parameters: Mapping[str, sp.Expr],
        limits: Iterable[Within],
        waves: Waves,
    ) -> None:
        self._limits = [limit.args for limit in limits]
        self._squares = waves.distinct_squares
        by_term = [term.coefficients for _, term in rates.couplings()]
        self._coefficients = list(dict.fromkeys(itertools.chain(*by_term)))
        self._stiffnesses = list(stiffnesses(rates))
        self._damping = {
            state: -term.product
            for state, term in rates.couplings()
            if term.field == state and not term.axes
        }
        unsigned = _factors([*rates.mass.diagonal(), *self._squares, *self._damping.values()])
        self.positive = {name for name, parameter in parameters.items() if parameter.is_positive}
        self.nonnegative: set[str] = set()
        for name, parameter in parameters.items():
            undeclared = parameter.is_real is None
            if parameter.is_nonnegative or (undeclared and parameter_symbol(name) in unsigned):
                self.nonnegative.add(name)

    def check(self, values: ModelValues) -> None:
        """Raise a ModelError that names the parameters and marks the cells at fault."""
        broken = [k for k in map(self._first_broken, values.slabs()) if k is not None]
        if not broken:
            return

        def verdict(local: Values) -> Verdict:
            return next(itertools.islice(self._verdicts(local), min(broken), None))

        cells = values.mapped(lambda slab: verdict(slab).bad, bool)
        first = values.in_cells(np.unravel_index([cells.argmax()], cells.shape))
        raise _refusal(verdict(first), first, cells)

    def amplifies(self, values: Values) -> bool:
        """Whether a damping term is negative somewhere, which other losses may make up for."""
        return any(np.any(evaluate(rate, values) < 0) for rate in self._damping.values())

    def _first_broken(self, values: Values) -> int | None:
        verdicts = enumerate(self._verdicts(values))
        return next((number for number, verdict in verdicts if np.any(verdict.bad)), None)

    def _verdicts(self, values: Values) -> Iterator[Verdict]:
        """Each condition in turn, the simplest first."""
        for name in sorted(self.nonnegative):
            symbol = parameter_symbol(name)
            array = values[symbol]
            if name in self.positive:
                yield Verdict([symbol], array <= 0, f"{name!r} must stay positive.")
            yield Verdict([symbol], array < 0, f"{name!r} must stay clear of negative values.")
        for value, low, high in self._limits:
            array = evaluate(without_limits(value), values)
            yield Verdict(
                [value],
                (array < float(low)) | (array > float(high)),
                f"{_plain(value)} must stay between {low} and {high}, the range of a relation that "
                "the system uses; make that relation with outside='clip' to go beyond.",
            )
        for coefficient in self._coefficients:
            bad = ~np.isfinite(evaluate(coefficient, values))
            demand = f"The coefficient {_plain(coefficient)} must stay finite."
            yield Verdict([coefficient], bad, demand)
        for square in self._squares:
            bad = evaluate(square, values) < 0
            demand = f"The squared speed {_plain(square)} must stay clear of negatives."
            yield Verdict([square], bad, demand)
        for block in self._stiffnesses:
            yield from _energy_verdicts(block, values)


def _refusal(verdict: Verdict, values: Values, cells: NDArray) -> ModelError:
    """The error for a condition that some cells break, given the values in the first of them."""
    first = tuple(map(int, np.unravel_index(cells.argmax(), cells.shape)))
    names = parameter_names(*verdict.exprs)
    there = [f"{name} = {values[parameter_symbol(name)].item():g}" for name in names]
    where = f", where {', '.join(there)}" if there else ""
    return ModelError(
        f"{verdict.demand} It does not in {cells.sum()} of {cells.size} cells, first at "
        f"index {first}{where}.",
        cells,
    )


def _energy_verdicts(block: Stiffness, values: Values) -> Iterator[Verdict]:
    """Where a block stores negative energy, at once or in the end, or has a negative loss."""
    if block.instant.rows == 1 and block.relaxation is None:
        return
    instant = _evaluated(block.instant, values)
    signs = [np.sign(row[k]) for k, row in enumerate(instant)]
    yield Verdict(
        list(block.instant),
        _indefinite(instant),
        "The medium must store positive energy in every deformation; in an isotropic "
        "solid, that takes a shear speed well below the compressional one.",
    )
    if block.relaxation is None:
        return
    loss, relaxed = block.relaxation
    yield Verdict(
        list(loss),
        _against(signs, _evaluated(loss, values), _LOSS_SLACK),
        "The medium must lose energy in every deformation, and never create it. In an isotropic "
        "solid, lower the compressional quality factor or raise the shear one, until their ratio "
        "stays below the squared ratio of the two speeds, or three quarters of that in 3D.",
    )
    yield Verdict(
        list(relaxed),
        _against(signs, _evaluated(relaxed, values), 0.0),
        "The medium must store positive energy also once it has relaxed; that takes weaker "
        "losses, which is to say higher quality factors.",
    )


def _evaluated(matrix: sp.Matrix, values: Values) -> list[list[NDArray]]:
    arrays = {entry: evaluate(entry, values) for entry in set(matrix)}
    return [[arrays[entry] for entry in row] for row in matrix.tolist()]


def _against(signs: list[NDArray], matrix: list[list[NDArray]], slack: float) -> NDArray:
    """Where a matrix is not semidefinite with some signs, once its diagonal gains a fraction."""
    bad = np.zeros((), bool)
    for k, sign in enumerate(signs):
        bad = bad | (sign * matrix[k][k] < 0)
        matrix[k][k] = (1 + slack) * matrix[k][k]
    return bad | _indefinite(matrix)


@lru_cache(maxsize=1024)
def _plain(expr: sp.Expr) -> str:
    """An expression in the user's names, or only its parameters if it is too long to read."""
    if len(expr.atoms(sp.Add, sp.Mul)) > 12:
        return f"formed from {', '.join(parameter_names(expr))}"
    return str(expr).replace("parameter:", "")


def _factors(exprs: list[sp.Expr]) -> set[sp.Expr]:
    """The symbols that multiply or divide one of the expressions as a whole."""
    symbols = set()
    for expr in exprs:
        for factor in sp.Mul.make_args(sp.factor_terms(expr)):
            base, exponent = factor.as_base_exp()
            if base.is_Symbol and exponent.is_number:
                symbols.add(base)
    return symbols


def _indefinite(matrix: list[list[NDArray]]) -> NDArray:
    """Where elimination turns a pivot against the sign of its diagonal entry."""
    diagonal = [matrix[k][k] for k in range(len(matrix))]
    bad = np.zeros((), bool)
    for k, entry in enumerate(diagonal):
        pivot = matrix[k][k]
        bad = bad | (pivot * np.sign(entry) < -_PIVOT_TOLERANCE * np.abs(entry))
        safe = np.where(np.abs(pivot) > _PIVOT_TOLERANCE * np.abs(entry), pivot, np.inf)
        for i in range(k + 1, len(matrix)):
            ratio = matrix[i][k] / safe
            for j in range(k + 1, len(matrix)):
                matrix[i][j] = matrix[i][j] - ratio * matrix[k][j]
    return bad
