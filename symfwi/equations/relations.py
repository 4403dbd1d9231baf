"""Empirical relations from P-wave velocity to other properties of rock, in SI units.

Each takes an array, or a SymPy expression for use in `System.substitute`. `outside` says what
happens beyond the range of the fit: "raise" refuses the value, "clip" takes the relation at the
nearer end, and "extrapolate" applies the formula regardless.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from symfwi.data.arrays import finite_array
from symfwi.errors import ModelError, check_choice
from symfwi.symbolic.checking.validity import Within


def brocher_vs(vp: Any, *, outside: str = "raise") -> Any:
    """Shear velocity by Brocher (2005), for vp from 1500 to 8000 m/s. It is not for water.

    Args:
        vp: The P-wave velocity in m/s, as an array or a SymPy expression.
        outside: Beyond the range of the fit: "raise", "clip" or "extrapolate".

    Returns:
        vs, in m/s.

    Example:
        >>> round(float(fw.relations.brocher_vs(6000)))
        3549
    """
    formula = _polynomial([0.7858, -1.2344, 0.7949, -0.1238, 0.0064])
    return _apply("Brocher's shear velocity", formula, vp, (1500, 8000), outside)


def brocher_density(vp: Any, *, outside: str = "raise") -> Any:
    """Density by Brocher's (2005) fit to the Nafe-Drake curve, for vp from 1500 to 8000 m/s.

    Args:
        vp: The P-wave velocity in m/s, as an array or a SymPy expression.
        outside: Beyond the range of the fit: "raise", "clip" or "extrapolate".

    Returns:
        The density, in kg/m³.

    Example:
        >>> round(float(fw.relations.brocher_density(6000)))
        2717
    """
    formula = _polynomial([0, 1.6612, -0.4721, 0.0671, -0.0043, 0.000106])
    return _apply("Brocher's density", formula, vp, (1500, 8000), outside)


def gardner_density(vp: Any, *, outside: str = "raise") -> Any:
    """Density `310 * vp**0.25` by Gardner, Gardner and Gregory (1974), for 1500 to 6100 m/s.

    Args:
        vp: The P-wave velocity in m/s, as an array or a SymPy expression.
        outside: Beyond the range of the fit: "raise", "clip" or "extrapolate".

    Returns:
        The density, in kg/m³.

    Example:
        >>> round(float(fw.relations.gardner_density(2500)))
        2192
    """
    return _apply("Gardner's density", lambda v: 310 * v**0.25, vp, (1500, 6100), outside)


def _polynomial(coefficients: Sequence[float]) -> Callable[[Any], Any]:
    """A published polynomial in km/s, with its result in km/s or g/cm³, as one in SI units."""
    return lambda vp: sum(c * 1000.0 ** (1 - k) * vp**k for k, c in enumerate(coefficients))


def _apply(
    name: str, formula: Callable[[Any], Any], vp: Any, limits: tuple[int, int], outside: str
) -> Any:
    """A relation at some velocities, or as an expression, with its range enforced."""
    check_choice("outside", outside, ["raise", "clip", "extrapolate"])
    low, high = limits
    if isinstance(vp, sp.Expr):
        if outside == "raise":
            return formula(Within(vp, low, high))
        if outside == "clip":
            return formula(sp.Piecewise((low, vp < low), (high, vp > high), (vp, True)))
        return formula(vp)
    values = finite_array(vp, "vp", ModelError)
    beyond = (values < low) | (values > high)
    if (outside == "raise" and beyond.any()) or (values <= 0).any():
        units = " That looks like km/s." if 0 < values.max() < 20 else ""
        raise ModelError(
            f"{name} holds for vp from {low} to {high} m/s, but vp spans {values.min():g} to "
            f"{values.max():g}.{units} To go beyond that range, pass outside='clip' or "
            "outside='extrapolate'.",
            beyond,
        )
    return formula(np.clip(values, low, high) if outside == "clip" else values)
