"""The user's choice of summation by parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symfwi.data.arrays import finite_array, is_count
from symfwi.errors import OptionError


@dataclass(frozen=True)
class SBP:
    """Staggered differences that sum by parts, with weak boundaries, in 1D and 2D.

    Args:
        order: 2, 4 or 6 in the interior. It is half of that in the rows next to a boundary, which
            makes the whole of order 2, 3 or 4.
        interfaces: The depths, in metres, at which the grid is cut into blocks that are coupled by
            penalties. A row at such a depth belongs to the block below. By default that is done at
            a flat sea floor.
    """

    order: int = 4
    interfaces: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not is_count(self.order) or self.order not in (2, 4, 6):
            raise OptionError(f"SBP order={self.order!r} is not supported. Choose from 2, 4, 6.")
        if self.interfaces is not None:
            depths = finite_array(self.interfaces, "The list of interfaces", OptionError)
            if depths.ndim > 1:
                raise OptionError("SBP's interfaces are flat: give depths. DG follows curved ones.")
            object.__setattr__(self, "interfaces", tuple(np.unique(depths).tolist()))

    @property
    def radius(self) -> int:
        """How many cells a stencil in the interior reaches to each side."""
        return int(self.order) // 2
