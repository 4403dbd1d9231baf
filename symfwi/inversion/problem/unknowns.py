"""The entries of a model, and the wavelets, that an inversion may change, as one vector."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from symfwi.data.model import Model
from symfwi.data.survey import Survey
from symfwi.errors import OptionError
from symfwi.inversion.problem.bounds import Bounds, Limits, Mask
from symfwi.inversion.problem.wavelets import wavelets_of
from symfwi.symbolic.system import System

# The name of the wavelets' part of a vector.
WAVELETS = "#wavelets"
# The most by which one step may multiply or divide a positive parameter.
_TRUST = 1.5


class Unknowns:
    """Packs the free entries of some parameters into a vector, in the model's own units.

    With a survey, its wavelets follow: of each source, or once if they are shared. They enter as
    their cosine transforms, in which the Hessian is nearly diagonal.

    Attributes:
        limits: The checked bounds and mask.
        free: By parameter, the cells in which it may change.
        parts: The entries of each parameter, and of `WAVELETS`.
        first: The vector of the start.
        lower: The least value of each entry.
        upper: The greatest.
    """

    def __init__(
        self,
        system: System,
        start: Model,
        names: Sequence[str],
        bounds: Bounds | None = None,
        mask: Mask | None = None,
        *,
        survey: Survey | None = None,
        shared: bool = False,
    ) -> None:
        self.start = start
        self.limits = Limits(system, start, names, bounds, mask)
        self.free = self.limits.free
        self._rows, samples = _wavelet_rows(survey, shared) if survey else ([], np.zeros((0, 0)))
        self._wavelet_shape = samples.shape
        sizes = {name: free.sum() for name, free in self.free.items()}
        if survey:
            sizes[WAVELETS] = samples.size
        ends = np.cumsum([0, *sizes.values()])
        self.parts = {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(sizes)}
        if not ends[-1]:
            raise OptionError(
                "The mask leaves nothing to invert. It is True where the model may change."
            )

        self.first = self._joined(start, _transformed(samples))
        self.lower = self._joined(self.limits.lower, np.full(samples.shape, -np.inf))
        self.upper = self._joined(self.limits.upper, np.full(samples.shape, np.inf))
        positive = {}
        for name, free in self.free.items():
            is_positive = name in system.analysis.validity.nonnegative and start[name][free].all()
            positive[name] = np.broadcast_to(is_positive, free.shape)
        self._positive = self._joined(positive, np.zeros(samples.shape, bool))

    @property
    def has_wavelets(self) -> bool:
        return WAVELETS in self.parts

    def pack(
        self, arrays: Mapping[str, NDArray], wavelets: Mapping[int, Sequence[NDArray]] | None = None
    ) -> NDArray:
        """The transpose of `arrays` and `wavelets`, for the wavelets of some shots."""
        samples = np.zeros(self._wavelet_shape)
        for index, shot_wavelets in (wavelets or {}).items():
            np.add.at(samples, self._rows[index], shot_wavelets)
        return self._joined(arrays, _transformed(samples))

    def unpack(self, vector: NDArray, name: str) -> NDArray:
        """One parameter's part of a vector, shaped like the model's, with zeros in fixed cells."""
        array = np.zeros(self.free[name].shape)
        array[self.free[name]] = vector[self.parts[name]].squeeze()
        return array

    def arrays(self, vector: NDArray) -> dict[str, NDArray]:
        """`unpack` for every parameter."""
        return {name: self.unpack(vector, name) for name in self.free}

    def wavelets(self, vector: NDArray) -> list[list[NDArray]] | None:
        """A vector's wavelets, indexed [shot][source], if it has any."""
        if not self.has_wavelets:
            return None
        samples = fft.idct(self.spectra(vector), norm="ortho")
        return [list(samples[rows]) for rows in self._rows]

    def spectra(self, vector: NDArray) -> NDArray:
        """The wavelets' part of a vector, indexed (wavelet, frequency)."""
        return vector[self.parts[WAVELETS]].reshape(self._wavelet_shape)

    def model(self, vector: NDArray) -> Model:
        """The start with its free entries replaced."""
        values = {
            name: np.where(self.free[name], array, self.start[name])
            for name, array in self.arrays(vector).items()
        }
        return self.start.replace(values)

    def moved(self, vector: NDArray, step: NDArray) -> NDArray:
        """A vector after a step, within the bounds and within reach of where it was."""
        target = vector + step
        near = np.clip(target, vector / _TRUST, vector * _TRUST)
        return np.clip(np.where(self._positive, near, target), self.lower, self.upper)

    def in_cells(self, cells: NDArray | None) -> NDArray:
        """Which entries of a vector bear on some cells of the model; on any, for None."""
        cells = np.ones(self.start.shape, bool) if cells is None else cells
        inside = {
            name: cells if free.ndim else np.asarray(cells.any())
            for name, free in self.free.items()
        }
        return self._joined(inside, np.zeros(self._wavelet_shape, bool))

    def _joined(self, arrays: Mapping[str, NDArray], samples: NDArray) -> NDArray:
        entries = (np.asarray(arrays[name])[free] for name, free in self.free.items())
        return np.concatenate([*entries, samples.ravel()])


def _wavelet_rows(survey: Survey, shared: bool) -> tuple[list[list[int]], NDArray]:
    """For each source of each shot its row of the samples, and those samples."""
    samples = np.concatenate(wavelets_of(survey))
    if shared and np.ptp(samples, axis=0).any():
        raise OptionError(
            "A shared wavelet needs the same first guess in every source, but the survey's differ."
        )
    if shared:
        return [[0] * len(shot.sources) for shot in survey], samples[:1]
    ends = np.cumsum([0, *(len(shot.sources) for shot in survey)])
    return [list(range(first, last)) for first, last in pairwise(ends)], samples


def _transformed(samples: NDArray) -> NDArray:
    return fft.dct(samples, norm="ortho") if samples.size else samples
