"""How a model's cells lie next to each other."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray


class Neighbourhood(ABC):
    """Smoothing and differences of an array that has a value for each cell.

    Lengths count in cells; on a mesh, in the mean size of an element.

    Attributes:
        volumes: The size of each cell over the mean size.
    """

    volumes: float | NDArray

    @abstractmethod
    def blur(self, array: NDArray, width: float | NDArray) -> NDArray:
        """The local mean under a Gaussian, whose standard deviation may differ by axis."""

    def blur_along_ground(self, array: NDArray, width: float | NDArray) -> NDArray:
        """The same among cells at like depths below the ground, as layers of soil lie."""
        return self.blur(array, width)

    @abstractmethod
    def wavelength(self, array: NDArray) -> float:
        """The typical wavelength of an array u over 2π, which is sqrt(∫ u² / ∫ |∇u|²)."""

    @abstractmethod
    def roughening(self, array: NDArray, order: int) -> NDArray:
        """Half the derivative of ∫ |D u|² by the array u, for the differences D of an order."""

    @abstractmethod
    def total_variation(
        self, array: NDArray, unit: float, rounding: float, weight: float
    ) -> tuple[float, NDArray]:
        """The mean of sqrt(|∇u|² + ε²) - ε, and `weight` times its derivative by the array.

        u is the array in multiples of `unit`, and ε is `rounding`.
        """

    def edge_factors(self, gradient: NDArray) -> NDArray:
        """How many cells each one acts for, as a misfit's gradient shows it."""
        return np.ones(gradient.shape)
