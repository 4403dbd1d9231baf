"""The numbers that a listing reads in one shot, by the names of its Functions.

Arrays on the grid hold one rank's cells, with Devito's halo around them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.portable.domain import Domain
from symfwi.backend.portable.listing import Listing, Scatter
from symfwi.discrete.matrices import Entries, Weights
from symfwi.discrete.step import Kind, Scale, Term
from symfwi.errors import OptionError


class Factors(NamedTuple):
    """The values of a Step's factors, on the whole grid.

    Attributes:
        scale: Gives a pointwise factor: a number, a line, or a value for each cell.
        matrix: Gives the entries of a term that has a sparse factor.
        weights: The weights of the stencils.
    """

    scale: Callable[[Scale], NDArray]
    matrix: Callable[[Term], Entries]
    weights: Weights


@dataclass(frozen=True)
class Placement:
    """The cells of a domain that this rank owns, and the width of the halo around them."""

    domain: Domain
    owned: tuple[slice, ...]
    halo: int

    def __post_init__(self) -> None:
        for size, ranks in zip(self.domain.shape, self.domain.topology):
            if ranks > 1 and size // ranks < self.halo:
                raise OptionError(
                    f"{ranks} ranks along an axis of {size} cells leave each fewer than the "
                    f"{self.halo} that its neighbours read. Use fewer ranks."
                )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(cells.stop - cells.start for cells in self.owned)

    @property
    def padded(self) -> tuple[int, ...]:
        return tuple(size + 2 * self.halo for size in self.shape)

    def inside(self, array: NDArray) -> NDArray:
        """A view of an array on the grid, without its halo."""
        cells: list[Any] = [slice(self.halo, self.halo + size) for size in self.shape]
        return array[(..., *cells)]

    def with_halo(self, values: NDArray, axis: int | None = None) -> NDArray:
        """This rank's part of values on the grid, or along one axis. Beyond the grid it is zero."""
        axes = range(len(self.owned)) if axis is None else [axis]
        values = np.broadcast_to(values, [self.domain.shape[k] for k in axes])
        held = []
        beyond = []
        for k, size in zip(axes, values.shape):
            start, stop = self.owned[k].start - self.halo, self.owned[k].stop + self.halo
            held.append(slice(max(start, 0), stop))
            beyond.append((max(-start, 0), max(stop - size, 0)))
        return np.pad(values[tuple(held)], beyond)

    def whole(self, part: NDArray) -> NDArray:
        """Values on the whole grid, from each rank's own cells."""
        if self.domain.comm is None:
            return part
        whole = np.zeros(self.domain.shape, part.dtype)
        whole[self.owned] = part
        return self.total(whole)

    def total(self, array: NDArray) -> NDArray:
        """The sum of every rank's array."""
        if self.domain.comm is None:
            return array
        total = np.empty(array.shape, array.dtype)
        self.domain.comm.Allreduce(np.ascontiguousarray(array), total)
        return total


def factor_arrays(
    listing: Listing, placement: Placement, factors: Factors
) -> Iterator[tuple[str, Any]]:
    """The name and the value of each coefficient, profile and weight."""
    for scale, name in listing.scales.items():
        values = factors.scale(scale)
        if scale.kind is Kind.CONSTANT:
            yield name, float(values)
        else:
            axis = scale.axis if scale.kind is Kind.PROFILE else None
            yield name, placement.with_halo(values, axis)
    for (stencil, index), name in listing.weights.items():
        yield name, float(factors.weights[stencil][index])


def cycle_arrays(listing: Listing, steps: int) -> dict[str, NDArray]:
    """The value of each cycle at every time. A backward run counts its steps as -k."""
    counts = np.arange(-listing.margin, steps + listing.margin) * (-1 if listing.backward else 1)
    cycles = listing.cycles.items()
    return {name: np.take(cycle.values, counts, mode="wrap") for cycle, name in cycles}


def scatter_arrays(listing: Listing, placement: Placement, factors: Factors) -> dict[str, NDArray]:
    """The cells and the weights of each scatter's entries on this rank."""
    arrays = {}
    too_far = False
    for scatter in listing.scatters:
        cells, weights, within_halo = _listed(scatter, listing, placement, factors)
        too_far |= not within_halo
        if not len(weights):
            # Devito takes no empty array.
            cells, weights = np.zeros((1, cells.shape[1])), np.zeros(1)
        arrays[scatter.cells] = cells.astype(np.int32)
        arrays[scatter.weights] = weights
    if placement.total(np.array([int(too_far)])).any():
        raise OptionError(
            "A boundary of this model reads farther than the halo that Devito's ranks exchange. "
            "Use SYMFWI_BACKEND=c, which also runs under MPI."
        )
    return arrays


def _listed(
    scatter: Scatter, listing: Listing, placement: Placement, factors: Factors
) -> tuple[NDArray, NDArray, bool]:
    """The indices and the weights of some entries, and whether this rank holds all they read."""
    domain = placement.domain
    entries = Entries.join([factors.matrix(term) for term in scatter.terms]).summed()
    if scatter.strip is not None:
        entries = entries.where(domain.in_strips(scatter.strip, entries.rows))

    corner = [cells.start for cells in placement.owned]
    ends = []
    on_grid = []
    for value, numbers in zip((scatter.target, scatter.terms[0].source), entries):
        if value in listing.series:
            ends.append(numbers[:, None])
        else:
            ends.append(np.column_stack(np.unravel_index(numbers, domain.shape)) - corner)
            on_grid.append(ends[-1])

    def within(cells: NDArray, halo: int) -> NDArray:
        return np.all((cells >= -halo) & (cells < np.add(placement.shape, halo)), axis=1)

    # An entry belongs to the rank that owns the cell which it writes, or else the one it reads.
    own = within(on_grid[0], 0)
    within_halo = bool(within(on_grid[-1][own], placement.halo).all())
    return np.hstack(ends)[own], entries.values[own], within_halo
