"""The longest stable time step of a scheme on a model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.ndimage import correlate1d

from symfwi.discrete.coefficients import Coefficients
from symfwi.discrete.leapfrog import Scheme
from symfwi.discrete.matrices import Weights
from symfwi.discrete.step import Scale, Stencil
from symfwi.symbolic.numeric import evaluate

_ITERATIONS = 12


def step_limits(
    scheme: Scheme, values: Mapping[sp.Symbol, Any], weights: Weights, shape: tuple[int, ...]
) -> Iterator[float]:
    """Ever longer time steps that are certain to be stable. `values` are taken for a step of 1 s.

    Leapfrog is stable while `dt**2` times the spectral radius of the cycle through both stages is
    below 4. With all entries made positive, the largest growth of any positive vector under that
    cycle bounds the radius (Collatz and Wielandt), and power iteration tightens the bound. Unlike
    the fastest speed, this sees the light cell next to the stiff one at a sharp contrast.
    """
    split = sum(float(np.abs(evaluate(rate, values)).max()) for rate in scheme.couplings)
    cap = 1 / np.sqrt(split) if split else np.inf
    scales = {
        factor.name: np.abs(values[Coefficients.symbol(factor.name)])
        for factor in scheme.cycle.factors()
        if isinstance(factor, Scale)
    }
    states = [name for name, stage in scheme.dynamics.stages.items() if stage == 1]
    states = [name for name in states if name in scheme.dynamics.fields]

    # First the uniform medium of the largest coefficients, which costs nothing and often suffices.
    largest = {name: np.max(scale) for name, scale in scales.items()}
    for medium, extent in ((largest, ()), (scales, shape)):
        vector = {name: np.ones(extent) for name in states}
        for _ in range(_ITERATIONS):
            image = _cycle(scheme, vector, medium, weights)
            with np.errstate(divide="ignore", invalid="ignore"):
                growth = max(
                    np.nanmax(np.nan_to_num(image[n] / vector[n], posinf=np.inf)) for n in states
                )
            if growth == 0:
                break
            yield min(2 / np.sqrt(growth), cap)
            vector = {name: image[name] / growth for name in states}


def _cycle(
    scheme: Scheme, vector: Mapping[str, NDArray], scales: Mapping[str, Any], weights: Weights
) -> dict[str, NDArray]:
    extent = next(iter(vector.values())).shape
    new: dict[str, NDArray] = {}
    for update in scheme.cycle.updates:
        total = np.zeros(extent)
        for term in update.terms:
            part = vector[term.source] if term.lag else new[term.source]
            for factor in reversed(term.factors):
                if isinstance(factor, Stencil):
                    part = _absolute_stencil(factor, part, weights, scheme.faces.periodic)
                else:
                    part = part * scales[factor.name]
            total += part if abs(term.weight) == 1 else abs(term.weight) * part
        new[update.target] = total
    return new


def _absolute_stencil(
    stencil: Stencil, array: NDArray, weights: Weights, periodic: tuple[int, ...]
) -> NDArray:
    kernel = np.zeros(2 * stencil.radius + 1)
    for offset, _, k in stencil.taps:
        kernel[stencil.radius + offset] = abs(weights[stencil.name][k])
    if array.ndim == 0:
        return array * kernel.sum()
    mode = "wrap" if stencil.axis in periodic else "nearest"
    return correlate1d(array, kernel, stencil.axis, mode=mode)
