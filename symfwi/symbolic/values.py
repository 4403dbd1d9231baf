"""The values of a system's symbols on a model's cells, read a few rows at a time.

So a pass over a model takes next to no memory, however large the model is and however it is stored.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import DTypeLike, NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.model import Model
from symfwi.errors import ModelError
from symfwi.symbolic.numeric import Values, coordinate_symbol, evaluate, parameter_symbol
from symfwi.symbolic.slabs import in_rows, slab_rows

ALL = slice(None)


class ModelValues:
    """Some parameters of a model and its coordinates, in float64. The air continues the ground.

    Attributes:
        model: The model, as the user gave it.
        parameters: The symbols of those parameters.
    """

    def __init__(self, model: Model, names: Iterable[str]) -> None:
        self.model = model
        self._cells = model.cells
        self._stored = {}
        for name in names:
            array = finite_array(model.stored[name], f"Parameter {name!r}", ModelError, copy=False)
            self._stored[parameter_symbol(name)] = array
        self.parameters = list(self._stored)
        self._coordinates = {coordinate_symbol(k): x for k, x in enumerate(self._cells.centres)}

    @cached_property
    def values(self) -> Values:
        """All rows at once."""
        return self.in_rows(ALL)

    def in_rows(self, rows: slice) -> Values:
        """The values in some rows of the first axis, in arrays that broadcast to their shape."""
        shape = self.model.shape
        fill_air = self._cells.in_rows(rows).fill_air
        stored = in_rows(self._stored, rows, shape)
        parameters = {key: fill_air(np.asarray(array, float)) for key, array in stored.items()}
        return {**parameters, **in_rows(self._coordinates, rows, shape)}

    def in_cells(self, index: tuple[NDArray, ...]) -> Values:
        """The values in some cells, given by their positions along each axis."""
        values = {}
        for arrays, cells in (
            (self._stored, self._cells.below_air(index)),
            (self._coordinates, index),
        ):
            for symbol, array in arrays.items():
                values[symbol] = np.broadcast_to(array, self.model.shape)[cells].astype(float)
        return values

    def slabs(self) -> Iterator[Values]:
        """The values in one slab of rows after another."""
        return map(self.in_rows, slab_rows(self.model.shape))

    def mapped(
        self, function: Callable[[Values], Any], dtype: DTypeLike = float, rows: slice = ALL
    ) -> NDArray:
        """A pointwise function of the values, in each cell of some rows."""
        numbers = range(self.model.shape[0])[rows]
        result = np.empty((len(numbers), *self.model.shape[1:]), dtype)
        for slab in slab_rows(result.shape):
            chosen = numbers[slab]
            is_all = len(chosen) == self.model.shape[0]
            result[slab] = function(self.in_rows(ALL if is_all else slice(chosen[0], chosen.stop)))
        return result

    def find(self, exprs: Iterable[sp.Expr], *finders: Callable[[NDArray], Any]) -> NDArray:
        """The number of the cell that each function, such as `np.argmax`, picks for each formula.

        It picks one in every slab, and then among those.
        """
        shape = self.model.shape
        wanted = list(exprs)
        searches = list(itertools.product(wanted, finders))
        cells = []
        sizes = []
        for rows in slab_rows(shape):
            numbers = range(shape[0])[rows]
            slab = len(numbers), *shape[1:]
            values = self.in_rows(rows)
            arrays = {expr: np.broadcast_to(evaluate(expr, values), slab) for expr in wanted}
            found = [finder(arrays[expr]) for expr, finder in searches]
            cells.append(np.array(found, int) + numbers.start * math.prod(shape[1:]))
            sizes.append([arrays[expr].flat[cell] for (expr, _), cell in zip(searches, found)])
        best = [finder(by_slab) for (_, finder), by_slab in zip(searches, np.transpose(sizes))]
        return np.array([cells[slab][search] for search, slab in enumerate(best)], int)
