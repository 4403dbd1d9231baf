"""Statistics that outliers do not sway."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def scatter(values: NDArray) -> float:
    """The standard deviation of Gaussian values about zero, from their median size."""
    return 1.4826 * float(np.median(np.abs(values)))
