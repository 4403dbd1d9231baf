"""A linear wave equation, checked and analysed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symfwi.errors import EquationError, choices
from symfwi.symbolic import adjoint
from symfwi.symbolic.analysis import Analysis
from symfwi.symbolic.checking.validity import Within, without_limits
from symfwi.symbolic.initial import impulses
from symfwi.symbolic.numeric import coordinate_symbol, parameter_symbol
from symfwi.symbolic.reading.divergence import restore_divergence_form
from symfwi.symbolic.reading.first_order import solve_for_rates
from symfwi.symbolic.reading.matching import match_fields
from symfwi.symbolic.reading.notation import read_notation
from symfwi.symbolic.structure.conditions import infer_conditions
from symfwi.symbolic.structure.staggering import by_stage, half_axes, infer_staggering
from symfwi.symbolic.terms import Notation, Term, parse
from symfwi.symbolic.translation.equations import translate
from symfwi.symbolic.translation.expressions import names_of


class System:
    """A linear system of wave equations, of first or second order in time, in 1 to 3 dimensions.

    A function of `t` and space is a field. A function of space alone, or a plain symbol, is a
    parameter. A parameter declared `positive=True` or `nonnegative=True` is checked for that in
    every model, and one declared `real=True` may have either sign.

    Args:
        equations: One SymPy `Eq` for each field. A bare expression is set equal to zero.
        conditions: Boundary conditions by name, each as the fields that vanish on the reflecting
            boundary, such as `{"free": ["p"], "rigid": ["vx", "vz"]}`. Those two are inferred if
            left out.
        quantities: Named linear expressions of the fields, for use in sources and receivers.

    Example:
        >>> p, c = sp.Function("p")(t, x, z), sp.Function("c")(x, z)
        >>> system = fw.System([sp.Eq(p.diff(t, 2) / c**2, p.diff(x, 2) + p.diff(z, 2))])
        >>> list(system.fields), list(system.parameters)
        (['p'], ['c'])
    """

    def __init__(
        self,
        equations: sp.Basic | Iterable[sp.Basic],
        *,
        conditions: Mapping[str, Iterable[str]] | None = None,
        quantities: Mapping[str, sp.Expr] | None = None,
    ) -> None:
        stated = _as_equations(equations)
        self.equations = adjoint.Equations(_mapped(eq, without_limits) for eq in stated)
        notation, self._parameters = read_notation(self.equations)
        residuals = [_residual(equation, notation) for equation in self.equations]
        names = match_fields(self.equations, residuals, notation)
        self._notation = replace(notation, fields={name: notation.fields[name] for name in names})
        self._residuals = dict(zip(names, residuals))
        self.analysis = self._analyse(stated)

        self.conditions = infer_conditions(self.analysis.rates, self.analysis.staggering, self.ndim)
        for kind, fields in (conditions or {}).items():
            self.conditions[kind] = frozenset(map(self._field_name, fields))
        self.quantities = {
            name: sp.sympify(expr, strict=True) for name, expr in (quantities or {}).items()
        }
        # Reading each quantity now refuses a bad one at once.
        for expr in self.quantities.values():
            self.analysis.terms(expr)

    @classmethod
    def from_devito(
        cls,
        equations: Any,
        *,
        subs: Mapping[Any, Any] | None = None,
        conditions: Mapping[str, Iterable[Any]] | None = None,
        quantities: Mapping[str, Any] | None = None,
    ) -> System:
        """Return the system of differential equations for those written with Devito's objects.

        Each `TimeFunction`, and each component of a vector or a tensor of them, is a field under
        its Devito name. Each `Function` and `Constant` is a parameter under its own. The grid's
        axes become `x`, `(x, z)` or `(x, y, z)` by their order, so in 2D `v_y` points along z.
        Stencils, staggering and the arrays' data are not read: the solver and the model give those.

        Args:
            equations: A list of `devito.Eq`, or of expressions that are zero. Each is a
                differential equation, or an update such as `Eq(u.forward, solve(pde, u.forward))`.
            subs: Numbers or expressions to put in place of Functions and Constants, by object or
                by name. `{"damp": 1}` takes out a damping mask.
            conditions: As for `System`, with the fields by name or as Devito's objects.
            quantities: As for `System`, in Devito's objects, such as `{"dilatation": div(v)}`.

        Returns:
            The system.

        Example:
            >>> import devito
            >>> grid = devito.Grid(shape=(4, 4))
            >>> u = devito.TimeFunction(name="u", grid=grid, time_order=2, space_order=4)
            >>> m = devito.Function(name="m", grid=grid)
            >>> list(fw.System.from_devito(m * u.dt2 - u.laplace).parameters)
            ['m']
        """
        translated, named = translate(equations, subs or {}, quantities or {})
        walls = {kind: names_of(fields) for kind, fields in (conditions or {}).items()}
        return cls(translated, conditions=walls, quantities=named)

    @property
    def ndim(self) -> int:
        """The number of space dimensions."""
        return len(self._notation.space)

    @property
    def fields(self) -> dict[str, sp.Expr]:
        """The fields by name, in the order of the equations that advance them."""
        return dict(self._notation.fields)

    @property
    def parameters(self) -> dict[str, sp.Expr]:
        """The parameters by name. A model gives a value for each."""
        return dict(self._parameters)

    @property
    def adjoint_fields(self) -> dict[str, sp.Expr]:
        """The unknowns of `adjoint()`, by the name of the field whose equation each multiplies."""
        return adjoint.adjoint_fields(self._notation)

    @property
    def staggering(self) -> dict[str, tuple[float, ...]]:
        """Each field's offset from the nodes on a staggered grid, in cells along each axis."""
        offsets = {}
        for name in self._notation.fields:
            between = half_axes(self.analysis.staggering.places[name])
            offsets[name] = tuple(0.5 if axis in between else 0.0 for axis in range(self.ndim))
        return offsets

    @property
    def update_order(self) -> list[list[str]]:
        """The groups of fields that leapfrog advances in turn."""
        groups = by_stage(self._notation.fields, self.analysis.staggering.stages)
        return [group for group in groups if group]

    def adjoint(self) -> list[sp.Eq]:
        """The adjoint equations, which run backwards in time from rest.

        They are shown without sources. With `h = lhs - rhs` for each equation and a misfit
        `∫ f dt`, the full equations are `h*(λ) = -∂f/∂field`.

        Returns:
            One SymPy equation for each field. A notebook typesets them.

        Example:
            >>> len(fw.equations.acoustic_first_order().adjoint())
            3
        """
        return adjoint.adjoint_equations(self._residuals, self._notation)

    def gradients(self, *, initial: bool = False) -> dict[str, sp.Expr]:
        """For each parameter m, the integrand `λ · ∂h/∂m` whose time integral is the gradient.

        With `initial`, the gradients for the initial fields follow, under names such as "p(0)" and
        "p_t(0)". Those are no integrands, but are to be taken at t = 0.

        Args:
            initial: Whether to add those of the initial fields.

        Returns:
            A SymPy expression by name. A notebook typesets them.

        Example:
            >>> list(fw.equations.acoustic().gradients(initial=True))
            ['vp', 'p(0)', 'p_t(0)']
        """
        integrands = adjoint.gradient_integrands(self._residuals, self._notation, self._parameters)
        if initial:
            starts = impulses(self._residuals, self.analysis.rates)
            integrands.update(adjoint.initial_gradients(starts, self._notation))
        return integrands

    def substitute(self, rules: Mapping[Any, Any]) -> System:
        """The same physics in other parameters.

        Each key is a parameter or its name. Its value is a number, or an expression of new or
        remaining parameters: `system.substitute({"vs": vp / sp.sqrt(3)})` ties vs to vp.

        Args:
            rules: The replacement of each parameter that is to go.

        Returns:
            A new system.

        Example:
            >>> slowness = sp.Function("slowness")(x, z)
            >>> list(fw.equations.acoustic().substitute({"vp": 1 / slowness}).parameters)
            ['slowness']
        """
        mapping = {}
        for key, value in rules.items():
            name = getattr(key, "name", key)
            if name not in self._parameters:
                raise EquationError(
                    f"{name!r} is not a parameter. {choices(name, self._parameters)}"
                )
            mapping[self._parameters[name]] = self._respell(value, keep=set(rules))
        return System(
            [_mapped(eq, lambda side: side.xreplace(mapping)) for eq in self.analysis.stated],
            conditions=self.conditions,
            quantities={name: expr.xreplace(mapping) for name, expr in self.quantities.items()},
        )

    def _analyse(self, stated: list[sp.Eq]) -> Analysis:
        """Solve the equations for their rates, in the symbols that a model gives values to."""
        symbols = {item: parameter_symbol(name) for name, item in self._parameters.items()}
        for axis, coordinate in enumerate(self._notation.space):
            symbols[coordinate] = coordinate_symbol(axis)
        rates = solve_for_rates(self._residuals, self._notation).substitute(symbols)
        limits = {limit.xreplace(symbols) for limit in sp.Tuple(*stated).atoms(Within)}
        return Analysis(
            stated=stated,
            ndim=self.ndim,
            notation=self._notation,
            symbols=symbols,
            rates=rates,
            impulses=[
                impulse._replace(term=impulse.term.substitute(symbols))
                for impulse in impulses(self._residuals, rates)
            ],
            staggering=infer_staggering(rates, self.ndim),
            parameters=self._parameters,
            limits=sorted(limits, key=str),
            parse=self._parse,
        )

    def _parse(self, quantity: str | sp.Expr) -> tuple[Term, ...]:
        """The terms of a field, a named quantity or a linear expression."""
        if isinstance(quantity, str):
            known = {**self.quantities, **self._notation.fields}
            if quantity not in known:
                raise EquationError(f"{quantity!r} is not a field. {choices(quantity, known)}")
            quantity = known[quantity]
        expr = without_limits(self._respell(quantity))
        coordinates = ["t", *map(str, self._notation.space)]
        known_names = {*self._parameters, *self._notation.fields, *coordinates}
        for atom in expr.atoms(AppliedUndef, sp.Symbol):
            if atom.name not in known_names:
                raise EquationError(
                    f"{expr} contains {atom.name!r}, which is neither a field nor a parameter."
                )
        return tuple(term.substitute(self.analysis.symbols) for term in parse(expr, self._notation))

    def _respell(self, value: Any, keep: Iterable[Any] = ()) -> sp.Expr:
        """An expression in this system's own objects, matched by name, but for those to `keep`."""
        if isinstance(value, str):
            raise EquationError(f"Give {value!r} as a SymPy expression; text is not evaluated.")
        expr = sp.sympify(value, strict=True)
        time = self._notation.time
        coordinates = {symbol.name: symbol for symbol in (time, *self._notation.space)}
        expr = _replace_by_name(expr, expr.free_symbols, coordinates)
        objects = {**self._parameters, **self._notation.fields}
        for key in keep:
            objects.pop(getattr(key, "name", key), None)
        return _replace_by_name(expr, expr.atoms(AppliedUndef, sp.Symbol) - {time}, objects)

    def _field_name(self, field: Any) -> str:
        name = getattr(field, "name", field)
        if name not in self._notation.fields:
            raise EquationError(f"{name!r} is not a field. {choices(name, self._notation.fields)}")
        return str(name)

    def __repr__(self) -> str:
        return "System([\n" + "".join(f"    {eq},\n" for eq in self.equations) + "])"

    def _repr_latex_(self) -> str:
        return self.equations._repr_latex_()


def _residual(equation: sp.Eq, notation: Notation) -> tuple[Term, ...]:
    """The terms of `lhs - rhs`."""
    terms = parse(equation.lhs, notation) + parse(-equation.rhs, notation)
    return restore_divergence_form(terms, notation)


def _replace_by_name(
    expr: sp.Expr, atoms: Iterable[sp.Expr], objects: Mapping[str, sp.Expr]
) -> sp.Expr:
    return expr.xreplace({atom: objects[atom.name] for atom in atoms if atom.name in objects})


def _mapped(equation: sp.Eq, function: Callable[[sp.Expr], sp.Expr]) -> sp.Eq:
    return sp.Eq(function(equation.lhs), function(equation.rhs), evaluate=False)


def _as_equations(equations: sp.Basic | Iterable[sp.Basic]) -> list[sp.Eq]:
    items = [equations] if isinstance(equations, sp.Basic | str) else list(equations)
    if not items:
        raise EquationError("A System needs at least one equation.")
    for item in items:
        if type(item).__module__.startswith("devito."):
            raise EquationError("These are Devito's equations. Give them to System.from_devito.")
        if not isinstance(item, sp.Eq | sp.Expr):
            raise EquationError(
                f"{item!r} is not an equation. Write sp.Eq(lhs, rhs); `lhs == rhs` only compares."
            )
    return [item if isinstance(item, sp.Eq) else sp.Eq(item, 0, evaluate=False) for item in items]
