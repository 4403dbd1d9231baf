"""Equations whose Functions hold one shot's numbers, so that `apply` needs no arguments."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import devito
import numpy as np
from numpy.typing import NDArray

from symfwi.backend.portable import operators
from symfwi.backend.portable.arrays import Factors, cycle_arrays, factor_arrays, scatter_arrays
from symfwi.backend.portable.equations import Equations
from symfwi.backend.portable.listing import PASSES, SAVED, SLOT, Listing
from symfwi.backend.portable.space import Space
from symfwi.backend.toolchain.targets import Target
from symfwi.errors import InstabilityError, OptionError


class Standalone:
    """One run, at rest and without input.

    Args:
        name: The name of its Operator.
        listing: The statements.
        space: The grid.
        target: The device and the language.
        factors: The values of the step's factors. Later ones may have no more sparse entries.
        slots: For each step, where it saves or reads its history, or -1.
        columns: The columns of the input and of the output.
        shared: Functions of another run, which serve here too and keep their data.

    Attributes:
        equations: The `Eq`s of one time step. The last counts how often each step was taken.
        functions: Their Functions and Constants, by name.
    """

    def __init__(
        self,
        name: str,
        listing: Listing,
        space: Space,
        target: Target,
        factors: Factors,
        slots: NDArray,
        columns: tuple[int, int],
        shared: Mapping[str, Any],
    ) -> None:
        self.name = name
        self._listing = listing
        self._target = target
        self._placement = space.placement(listing)
        self._comm = space.domain.comm
        self._rows = slice(listing.margin, -listing.margin)
        self._input, self._output = listing.series.values()

        times = len(slots) + 2 * listing.margin
        tables = cycle_arrays(listing, len(slots))
        tables |= scatter_arrays(listing, self._placement, factors)
        if listing.saved:
            tables[SLOT] = np.pad(slots, listing.margin, constant_values=-1)
        shapes = {table: values.shape for table, values in tables.items()}
        shapes[SAVED] = (max(slots.max() + 1, 1),)
        for series, count in zip(listing.series.values(), columns):
            shapes[series] = (times, max(count, 1))

        with operators.devito_at_work(self._comm):
            written = Equations(listing, space, shapes, shared)
            # With a loop of its own, the count is made on a device and then copied back.
            axes = space.grid.time_dim, devito.Dimension(f"{PASSES}_column")
            passes = devito.Function(
                name=PASSES, dimensions=axes, shape=(times, 1), dtype=np.int32, space_order=0
            )
            self.equations = [*written.equations, devito.Eq(passes, passes + 1)]
            self.functions = {**written.functions, PASSES: passes}
        for table, values in tables.items():
            self._data(table)[...] = values
        self._load_factors(factors, skip=shared)

    @cached_property
    def operator(self) -> devito.Operator:
        with operators.devito_at_work(self._comm):
            return operators.build(self.equations, self.name, self._target, self._comm)

    def change_factors(self, factors: Factors, skip: Mapping[str, Any]) -> None:
        """Give the factors other values, but for some Functions."""
        for name, values in scatter_arrays(self._listing, self._placement, factors).items():
            self._data(name)[...] = 0
            self._data(name)[: len(values)] = values
        self._load_factors(factors, skip)

    def drive(self, series: NDArray) -> None:
        """Set the input, indexed [step, row], and put the run to rest."""
        inputs = self._data(self._input)[self._rows]
        inputs[...] = 0
        inputs[: len(series), : series.shape[1]] = series
        self.reset()

    def reset(self) -> None:
        """Put the run to rest before its first step."""
        if self._listing.saved and not self._listing.backward and self._data(PASSES).any():
            self._data(SAVED)[...] = 0
        for name in (*(value.name for value in self._listing.values.values()), PASSES):
            self._data(name)[...] = 0

    def output(self) -> NDArray:
        """The output of a run that has taken each step once, indexed [step, row]."""
        passes = self._data(PASSES)[self._rows]
        if passes.max() > 1:
            raise OptionError(
                f"The {self.name} Operator was applied again, and went on from the fields that it "
                "had left. Call bundle.reset() before each further apply."
            )
        if not passes.all():
            raise OptionError(
                f"The {self.name} Operator has taken {passes.sum()} of its {len(passes)} steps. "
                f"Call bundle.{self.name}.apply() first. An array of your own along time needs "
                "len(bundle.times) entries, or Devito stops at its end."
            )
        output = self._placement.total(self._data(self._output)[self._rows])
        if not np.isfinite(output).all():
            raise InstabilityError(
                f"The {self.name} run grew without bound. Check any equations of your own, the "
                "signs of the damping terms, and that the medium is passive."
            )
        return output

    def total(self, name: str) -> NDArray:
        """One of the sums over time, on the whole grid."""
        return self._placement.whole(self._data(self._listing.values[name].name))

    def _load_factors(self, factors: Factors, skip: Mapping[str, Any]) -> None:
        for name, values in factor_arrays(self._listing, self._placement, factors):
            function = self.functions[name]
            if name in skip:
                continue
            if isinstance(values, float):
                function.data = function.dtype(values)
            elif function.grid is None:
                np.asarray(function.data_with_halo)[...] = values
            else:
                self._data(name)[...] = self._placement.inside(values)

    def _data(self, name: str) -> NDArray:
        """This rank's part of a Function, without Devito's global indexing."""
        return np.asarray(self.functions[name].data)
