"""Expressions of a solid's velocity, for use as sources and receivers."""

from __future__ import annotations

import itertools

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symfwi.equations.space import Space
from symfwi.errors import SurveyError


def moment_tensor(tensor: ArrayLike) -> sp.Expr:
    """The quantity `M_ij * d(v_i)/d(x_j)`, for a 2 x 2 or 3 x 3 tensor in the order of the axes.

    As a source it is the force `-M_ij * wavelet(t) * d(delta)/d(x_j)`, so `M * wavelet(t)` is the
    moment, in N m (per metre of line, in 2D).

    Args:
        tensor: The symmetric tensor M, in N m if the wavelet has no unit.

    Returns:
        An expression of the fields, for `Source` or `Receivers`.

    Example:
        >>> slip = fw.equations.moment_tensor([[0, 1e9], [1e9, 0]])
        >>> source = fw.Source(slip, (200, 150), wavelet)
    """
    matrix = np.asarray(tensor, float)
    if matrix.shape not in ((1, 1), (2, 2), (3, 3)) or not np.isfinite(matrix).all():
        raise SurveyError(f"A moment tensor is a finite 2 x 2 or 3 x 3 matrix, not {tensor!r}.")
    space = Space(len(matrix))
    v = space.vector("v")
    gradient = [v[a].diff(b) for a, b in itertools.product(space.axes, repeat=2)]
    return sp.Add(*(float(moment) * slope for moment, slope in zip(matrix.flat, gradient)))


def strain_rate(direction: ArrayLike) -> sp.Expr:
    """The rate of stretching along a direction, in 1/s, as a straight fibre records it.

    Args:
        direction: A vector along the fibre, of any length, in the order of the axes.

    Returns:
        An expression of the fields, for `Receivers`.

    Example:
        >>> fw.Receivers({"fibre": fw.equations.strain_rate((1, 0))}, [(100, 0)]).fields
        ['fibre']
    """
    vector = np.atleast_1d(np.asarray(direction, float))
    if vector.ndim != 1 or not 0 < np.linalg.norm(vector) < np.inf:
        raise SurveyError(f"A direction is a vector of non-zero length, not {direction!r}.")
    return moment_tensor(np.outer(vector, vector) / (vector @ vector))
