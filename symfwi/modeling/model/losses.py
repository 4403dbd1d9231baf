"""How much the terms that do not carry waves, such as damping, do to them."""

from __future__ import annotations

import math

import numpy as np

from symfwi.symbolic.medium import Medium
from symfwi.symbolic.numeric import coordinate_symbol, evaluate


def local_rate(medium: Medium, wavenumber: float) -> float:
    """The fastest that such terms change a plane wave's amplitude or phase, in 1/s.

    That is how far they move the eigenvalues of the system's symbol, at a wavenumber in rad/m. It
    is taken in the cells in which a parameter is least or greatest.
    """
    rates = medium.system.analysis.rates
    if all(rates.is_principal(state, term) for state, term in rates.couplings()):
        return 0.0
    shape = medium.model.shape
    symbols = [*medium.parameters, *map(coordinate_symbol, range(medium.model.ndim))]
    extremes = medium.find(symbols, np.argmin, np.argmax)
    values = medium.in_cells(np.unravel_index(extremes, shape))

    states = list(rates.terms)
    slope = 1j * wavenumber / math.sqrt(len(shape))
    whole, principal = matrices = np.zeros((2, len(extremes), len(states), len(states)), complex)
    for state, term in rates.couplings():
        entry = np.nan_to_num(evaluate(term.product, values)) * slope ** len(term.axes)
        whole[:, states.index(state), states.index(term.field)] += entry
        if rates.is_principal(state, term):
            principal[:, states.index(state), states.index(term.field)] += entry
    damped, free = np.linalg.eigvals(matrices)
    moves = np.abs(free[:, :, None] - damped[:, None, :]).min(axis=2)
    travelling = np.abs(free) > 0.5 * medium.speeds.slowest * wavenumber
    return float(moves[travelling].max(initial=0.0))
