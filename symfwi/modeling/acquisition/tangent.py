"""A shot's series together with their first-order changes, as the `tangent` pass steps them.

Each series has twice the columns: those of the fields, and then those of their changes. With a
coefficient g at a source or a receiver, a wavelet w and an output y, the product rule gives

    input = g w,    δinput = δg w + g δw,        trace = g y,    δtrace = δg y + g δy
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from symfwi.data.records import Gather
from symfwi.discrete.coefficients import Coefficients
from symfwi.discrete.discretisation import inlet
from symfwi.discrete.passes.tangent import CHANGE
from symfwi.modeling.acquisition.initial import InitialFields
from symfwi.modeling.acquisition.series import Acquisition, Sensitivity, largest_scale


class TangentAcquisition:
    """The maps of `Acquisition`, for gathers that are `joined` with their changes.

    Args:
        plain: The shot's own maps.
        size: The model has been perturbed by `1 / size` of the change.
        wavelets: The change of each wavelet, if there is one.
    """

    def __init__(self, plain: Acquisition, size: float, wavelets: Sequence[NDArray] | None) -> None:
        self._plain = plain
        self._size = size
        self._wavelets = None if wavelets is None else [wavelet / size for wavelet in wavelets]
        self._change = plain.discrete.coefficients.change
        self.inputs = 2 * plain.inputs
        self.outputs = 2 * plain.outputs
        self.bounds = plain.bounds

        ports = itertools.chain(*plain.discrete.discretisation.ports.values())
        inlets = {inlet(port.value).name for port in ports}
        self.couplings = dict(plain.couplings)
        for name, matrix in plain.couplings.items():
            if name in inlets:
                moved = matrix._replace(columns=matrix.columns + plain.inputs)
            else:
                moved = matrix._replace(rows=matrix.rows + plain.outputs)
            self.couplings[CHANGE + name] = moved

    def series(self) -> NDArray:
        changes = self._plain.series(gains=self._change)
        if self._wavelets is not None:
            changes += self._plain.series(self._wavelets)
        return np.hstack([self._plain.series(), changes])

    def traces(self, series: NDArray, scale: float) -> Gather:
        plain = self._plain
        fields, changes = halves(series, plain.outputs)
        scattered = plain.traces(changes, scale * self._size)
        at_receivers = plain.traces(fields, scale * self._size, gains=self._change)
        change = {name: scattered[name] + at_receivers[name] for name in scattered}
        return joined(plain.traces(fields, scale), change)

    def adjoint_series(self, residuals: Mapping[str, NDArray], out: NDArray) -> float:
        plain = self._plain
        by_traces, by_change = self._parted(residuals)
        direct = plain.weighted(by_traces)
        through_gains = plain.weighted(by_change, self._change)
        by_fields = [a + b for a, b in zip(direct, through_gains)]
        by_changes = plain.weighted(by_change)

        scale = largest_scale(by_fields + by_changes)
        for weighted, half in zip((by_fields, by_changes), halves(out, plain.outputs)):
            plain.fill(half, weighted, scale)
        return scale

    def wavelet_gradients(self, series: NDArray) -> list[NDArray]:
        fields, changes = halves(series, self._plain.inputs)
        direct = self._plain.wavelet_gradients(fields)
        through_gains = self._plain.wavelet_gradients(changes, self._change)
        return [a + b for a, b in zip(direct, through_gains)]

    def source_sensitivities(self, series: NDArray, scale: float) -> list[Sensitivity]:
        plain = self._plain
        fields, changes = halves(series, plain.inputs)
        found = plain.source_sensitivities(fields, scale)
        if self._wavelets is not None:
            found += plain.source_sensitivities(changes, scale, self._wavelets)
        return found + of_changes(plain.source_sensitivities(changes, scale))

    def receiver_sensitivities(
        self, series: NDArray, scale: float, residuals: Mapping[str, NDArray]
    ) -> list[Sensitivity]:
        plain = self._plain
        fields, changes = halves(series, plain.outputs)
        by_traces, by_change = self._parted(residuals)
        found = plain.receiver_sensitivities(fields, scale, by_traces)
        found += plain.receiver_sensitivities(changes, scale, by_change)
        return found + of_changes(plain.receiver_sensitivities(fields, scale, by_change))

    def _parted(self, residuals: Mapping[str, NDArray]) -> tuple[Gather, Gather]:
        """The derivatives by the traces, and by their change as the kernel has scaled it."""
        by_traces, by_change = parted(residuals)
        return by_traces, {name: self._size * array for name, array in by_change.items()}


class TangentFields:
    """The maps of `InitialFields` for a tangent run. The fields themselves do not change."""

    def __init__(self, plain: InitialFields) -> None:
        self._plain = plain
        self.inputs = 2 * plain.inputs
        self.bounds = plain.bounds
        self.couplings = dict(plain.couplings)
        for name, matrix in plain.couplings.items():
            self.couplings[CHANGE + name] = matrix._replace(columns=matrix.columns + plain.inputs)

    def series(self) -> NDArray:
        plain = self._plain
        return np.hstack([plain.series(), plain.series(gains=plain.discrete.coefficients.change)])

    def gradients(self, series: NDArray) -> dict[str, NDArray]:
        return {}

    def source_sensitivities(self, series: NDArray, scale: float) -> list[Sensitivity]:
        fields, changes = halves(series, self._plain.inputs)
        found = self._plain.source_sensitivities(fields, scale)
        return found + of_changes(self._plain.source_sensitivities(changes, scale))


def joined(traces: Mapping[str, NDArray], change: Mapping[str, NDArray]) -> Gather:
    """Traces and their change, as one gather."""
    return {**traces, **{CHANGE + name: array for name, array in change.items()}}


def parted(gather: Mapping[str, NDArray]) -> tuple[Gather, Gather]:
    """The inverse of `joined`."""
    names = list(gather)[: len(gather) // 2]
    return {name: gather[name] for name in names}, {name: gather[CHANGE + name] for name in names}


def halves(series: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """A series's columns for the fields and for their changes, `count` of each."""
    return series[:, :count], series[:, count : 2 * count]


def of_changes(sensitivities: Sequence[Sensitivity]) -> list[Sensitivity]:
    """The same gradients, as those for the changes of their nodes."""
    return [s._replace(node=Coefficients.symbol(CHANGE + s.node.name)) for s in sensitivities]
