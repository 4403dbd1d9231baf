"""Rewrite an expression of Devito's objects in plain SymPy, in symfwi's coordinates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.core.function import Application, AppliedUndef

from symfwi.errors import EquationError, choices
from symfwi.symbolic.coordinates import SPACE_NAMES, t, x, y, z
from symfwi.symbolic.terms import Notation
from symfwi.symbolic.translation.limit import STEP, STEP_AS_SYMBOL, Level

_SPACE = {1: (x,), 2: (x, z), 3: (x, y, z)}
# Of SymPy's classes, these say nothing about what an object computes.
_ABSTRACT = (sp.Basic, sp.Expr, sp.Function, Application)


class Translator:
    """Translates the expressions of one Devito grid, and notes the fields that it meets.

    The grid's axes become symfwi's by their order, and the time step becomes `STEP`. Each time
    level of a field is a function of its own, with a name such as `u.forward`.

    Attributes:
        levels: For the name of each such function, its field and its level.
    """

    def __init__(self, exprs: list[sp.Expr], subs: Mapping[Any, Any]) -> None:
        nodes = [node for expr in exprs for node in sp.preorder_traversal(expr)]
        grid = _common_grid(nodes)
        self._axes = dict(zip(grid.dimensions, _SPACE[len(grid.dimensions)]))
        self._step = grid.time_dim.spacing.name
        self._spacings = {axis.spacing.name for axis in grid.dimensions}
        self.levels: dict[str, Level] = {}

        self._subs: dict[str, sp.Expr] = {}
        named = [node for node in nodes if node.is_Symbol or _is_array(node)]
        known = {node.name for node in named if not getattr(node, "is_Dimension", False)}
        self._subs = self._read_subs(subs, known | self._spacings)

    @property
    def notation(self) -> Notation:
        """The coordinates, and each level of each field that has been met."""
        space = tuple(self._axes.values())
        return Notation(t, space, {name: sp.Function(name)(t, *space) for name in self.levels})

    def __call__(self, node: Any) -> sp.Expr:
        """The plain form of an expression."""
        if isinstance(node, sp.Indexed):
            raise EquationError(
                f"{node} is indexed explicitly. Write the function itself, with .dt, .dx and "
                ".forward; conditions at the edges come from Solver(boundaries=...)."
            )
        if isinstance(node, sp.Derivative):
            return self._derivative(node)
        if _is_array(node):
            return self._array(node)
        if node.is_Symbol:
            return self._symbol(node)
        if node.is_Float:
            return _exact_if_short(node)
        if isinstance(node, AppliedUndef) and set(node.args) <= set(self._axes.values()):
            return node  # A parameter in symfwi's own notation.
        plain = _sympy_class(node)
        if not node.args:
            return node
        result = plain(*map(self, node.args))
        if node.is_Add and result == 0:
            self._check_is_no_difference(node)
        return result

    def _read_subs(self, subs: Mapping[Any, Any], known: set[str]) -> dict[str, sp.Expr]:
        if not isinstance(subs, Mapping):
            raise EquationError(f"subs must be a dict, such as {{'damp': 1}}, not {subs!r}.")
        values = {}
        for key, value in subs.items():
            for name in names_of(key):
                if name not in known:
                    raise EquationError(
                        f"subs names {name!r}, which is not in the equations. "
                        f"{choices(name, sorted(known - self._spacings))}"
                    )
                values[name] = self(as_expression(value, f"subs[{name!r}]"))
        return values

    def _derivative(self, node: Any) -> sp.Expr:
        """A derivative, whatever its side, shift and order of accuracy."""
        _check_is_plain_derivative(node)
        expr = self(node.expr)
        for dimension, count in node.variable_count:
            variable = t if getattr(dimension, "is_Time", False) else self._axes.get(dimension)
            if variable is None:
                raise EquationError(
                    f"{node} differentiates along {dimension}, which is not one of the grid's "
                    f"dimensions {tuple(self._axes)}."
                )
            if count:
                expr = sp.Derivative(expr, (variable, count)) if expr.has(variable) else sp.S.Zero
        return expr

    def _array(self, node: Any) -> sp.Expr:
        """A field for a TimeFunction, and a parameter for a Function."""
        if node.name in self._subs:
            if node.is_TimeFunction and self._subs[node.name] != 0:
                raise EquationError(f"subs can set the field {node.name!r} to 0, and to no more.")
            return self._subs[node.name]
        self._check_dimensions(node)
        shifts = _shifts(node)
        steps = shifts.pop(node.time_dim) if node.is_TimeFunction else sp.S.Zero
        # A parameter may be read beside its node, where a staggered field needs it.
        reach = 0 if node.is_TimeFunction else 1
        is_near = all(shift.is_number and abs(shift) <= reach for shift in shifts.values())
        if not steps.is_Integer:
            raise EquationError(f"{node} is not a whole number of steps away. {STEP_AS_SYMBOL}.")
        if not is_near:
            raise _by_hand(f"{node} is read at a shifted or a fixed index")
        name = _unreserved(node.name)
        if not node.is_TimeFunction:
            return sp.Function(name)(*self._axes.values())
        label = name + (".forward" if steps > 0 else ".backward") * abs(int(steps))
        self.levels |= {name: Level(name, 0), label: Level(name, int(steps))}
        return sp.Function(label)(t, *self._axes.values())

    def _symbol(self, node: Any) -> sp.Expr:
        """The time step, or else a parameter that is one number."""
        if node.name in self._subs:
            return self._subs[node.name]
        if node.name == self._step:
            return STEP
        if node.name in self._spacings:
            raise _by_hand(f"The equations contain the grid's spacing {node}")
        if getattr(node, "is_Dimension", False):
            raise EquationError(
                f"The equations use the index {node} as a number. Put what varies in space into "
                "a Function, and give what varies in time as a Source."
            )
        name = _unreserved(node.name)
        # One of SymPy's own keeps its sign, if it was declared with one.
        return node if type(node) is sp.Symbol else sp.Symbol(name)

    def _check_dimensions(self, node: Any) -> None:
        """Refuse an array that is not a field on the whole grid, or a parameter on its axes."""
        if getattr(node, "is_SparseFunction", False):
            raise EquationError(
                f"{node.name!r} is a sparse function. Leave it out, and give the survey a Source "
                "or Receivers in its place."
            )
        if any(axis.is_Conditional for axis in node.dimensions):
            raise EquationError(
                f"{node.name!r} is subsampled, on {node.dimensions}. Leave its equation out: "
                "Solver.snapshots gives the fields at any times."
            )
        axes = set(node.dimensions)
        if node.is_TimeFunction:
            fits = axes - {node.time_dim} == set(self._axes)
        else:
            fits = axes <= set(self._axes)
        if not fits:
            raise EquationError(
                f"{node.name!r} has the dimensions {node.dimensions}. A field is a TimeFunction "
                f"on all of {tuple(self._axes)}, and a parameter a Function on those. Give a "
                "wavelet as a Source."
            )

    def _check_is_no_difference(self, node: sp.Expr) -> None:
        """Refuse a sum that cancels only because its parameters were moved onto their nodes."""
        for part in filter(_is_array, sp.preorder_traversal(node)):
            if not part.is_TimeFunction and any(_shifts(part).values()):
                raise _by_hand(f"{node} is a difference between neighbouring cells")


def as_expression(value: Any, name: str) -> sp.Expr:
    """A number or a scalar expression that the user gave as `name`."""
    try:
        expr = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expr = None
    if not isinstance(expr, sp.Expr) or isinstance(expr, sp.MatrixBase):
        raise EquationError(f"{name} must be a number or a scalar expression, not {value!r}.")
    return expr


def names_of(item: Any) -> list[str]:
    """The name of an object, or those of all components of a vector, a tensor or a list."""
    if isinstance(item, sp.MatrixBase | list | tuple | set | frozenset):
        return [name for member in item if member != 0 for name in names_of(member)]
    return [str(getattr(item, "name", item))]


def _is_array(node: Any) -> bool:
    return bool(getattr(node, "is_DiscreteFunction", False))


def _common_grid(nodes: list[Any]) -> Any:
    """The grid of the TimeFunctions among some objects."""
    functions = (node.function if isinstance(node, sp.Indexed) else node for node in nodes)
    fields = [item for item in functions if _is_array(item) and item.is_TimeFunction]
    grids = [field.grid for field in fields if field.grid is not None]
    if not grids:
        raise EquationError(
            "The equations contain no devito.TimeFunction on a Grid. Equations in plain SymPy go "
            "to System(equations)."
        )
    if any(getattr(grid, "is_SubDomain", False) for grid in grids):
        raise EquationError("A field lives on a subdomain. Define all fields on the whole Grid.")
    if len({grid.dimensions for grid in grids}) > 1 or len(grids[0].dimensions) not in _SPACE:
        raise EquationError("The fields must share one Grid, of one to three dimensions.")
    return grids[0]


def _shifts(node: Any) -> dict[Any, sp.Expr]:
    """How far from its own place an array is read, in cells or steps along each dimension."""
    places = zip(node.dimensions, node.indices, node.function.indices)
    return {
        axis: sp.S.Zero if index == own else sp.nsimplify(sp.expand((index - own) / axis.spacing))
        for axis, index, own in places
    }


def _check_is_plain_derivative(node: Any) -> None:
    if not hasattr(node, "fd_order"):
        return  # One of SymPy's own.
    if node.transpose.name == "transpose":
        raise EquationError(
            f"{node} is an adjoint derivative, made by .T. To transpose a tensor, write "
            ".transpose(inner=False). Otherwise give the forward equation with plain derivatives: "
            "symfwi derives the adjoint."
        )
    if getattr(node, "weights", None) is not None:
        raise EquationError(
            f"{node} has weights of its own, so it may be any stencil. Leave them out, and choose "
            "the stencil with Solver(space=...)."
        )
    # Devito puts off a replacement within a derivative. Only the state that it pickles shows one.
    _, state = node.__getnewargs_ex__()
    pending = [rule for key in state if key.endswith("subs") for rule in state[key]]
    if any(node.expr.has(old) for rule in pending for old in rule):
        raise EquationError(
            f"{node} holds a replacement that xreplace has not carried out yet. Write the "
            "equation with the new objects, or pass the replacement as from_devito(subs=...)."
        )


def _sympy_class(node: sp.Basic) -> type:
    """The class of SymPy's that an operation or a function of Devito's extends."""
    plain = next(kind for kind in type(node).__mro__ if str(kind.__module__).startswith("sympy."))
    if plain in _ABSTRACT or isinstance(node, AppliedUndef):
        raise EquationError(
            f"{node}, a {type(node).__name__}, has no meaning in a wave equation. Write it with "
            "Devito's functions and derivatives, and SymPy's elementary functions."
        )
    return plain


def _exact_if_short(number: sp.Float) -> sp.Expr:
    """A fraction for a number such as 2.0 or 0.5, so that it cancels; any other as it is."""
    exact = sp.Rational(number)
    return exact if exact.q <= 16 and abs(exact) <= 1024 else sp.Float(float(number))


def _unreserved(name: str) -> str:
    if name in (t.name, *SPACE_NAMES):
        raise EquationError(f"{name!r} is the name of a coordinate. Give that object another name.")
    return name


def _by_hand(what: str) -> EquationError:
    return EquationError(
        f"{what}, as in a stencil that is written out. Write derivatives as .dx, .dx2, .laplace, "
        "div or grad, and do not evaluate them: symfwi chooses the stencil."
    )
