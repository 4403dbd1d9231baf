"""The entries of a model, and the wavelets, that an inversion may change, as one vector."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from symfwi.data.arrays import finite_array
from symfwi.data.model import Model
from symfwi.data.survey import Survey
from symfwi.errors import ModelError, OptionError, choices
from symfwi.symbolic.system import System

Bounds = Mapping[str, tuple[ArrayLike | None, ArrayLike | None]]
Mask = ArrayLike | Mapping[str, ArrayLike]

# The name of the wavelets' part of a vector.
WAVELETS = "#wavelets"
# The most by which one step may multiply or divide a positive parameter.
_TRUST = 1.5


class Unknowns:
    """Packs the free entries of some parameters into a vector, in the model's own units.

    With a survey, its wavelets follow: of each source, or once if they are shared. They enter as
    their cosine transforms, in which the Hessian is nearly diagonal.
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
        if not isinstance(bounds, Mapping | None):
            raise OptionError("Give bounds by parameter, as in {'vp': (low, high)}.")
        bounds, known = bounds or {}, system.parameters
        ratios = {key: key.split("/", 1) for key in bounds if key not in known and "/" in str(key)}
        named = [name for key in bounds for name in ratios.get(key, [key])]
        for label, option in (
            ("bounds", named),
            ("mask", mask if isinstance(mask, Mapping) else ()),
        ):
            for name in (name for name in option if name not in known):
                raise OptionError(
                    f"{label} names {name!r}, which is not a parameter. {choices(name, known)}"
                )
        self.start = start
        self.free = {name: _free_cells(start, name, mask) for name in names}
        self._rows, samples = _wavelet_rows(survey, shared) if survey else ([], np.zeros((0, 0)))
        self._wavelets = samples.shape
        sizes = {name: free.sum() for name, free in self.free.items()}
        sizes |= {WAVELETS: samples.size} if survey else {}
        ends = np.cumsum([0, *sizes.values()])
        self.parts = {name: slice(*ends[k : k + 2]) for k, name in enumerate(sizes)}
        if not ends[-1]:
            raise OptionError(
                "The mask leaves nothing to invert. It is True where the model may change."
            )

        self.first = self._joined(start, _transformed(samples))
        limits = {name: self._limits(system, name, bounds.get(name)) for name in names}
        self.lower, self.upper = (
            self._joined({n: pair[k] for n, pair in limits.items()}, np.full(samples.shape, end))
            for k, end in enumerate((-np.inf, np.inf))
        )
        signs = system.analysis.validity.nonnegative
        positive = {
            n: np.broadcast_to(n in signs and start[n][f].all(), f.shape)
            for n, f in self.free.items()
        }
        self._scaling = self._joined(positive, np.zeros(samples.shape, bool))
        self._ratios = {
            (top, bottom): _pair(key, bounds[key], start.shape)
            for key, (top, bottom) in ratios.items()
            if {top, bottom} & self.free.keys()
        }
        self.check_ratios(start)

    @property
    def has_wavelets(self) -> bool:
        return WAVELETS in self.parts

    def pack(
        self, arrays: Mapping[str, NDArray], wavelets: Mapping[int, Sequence[NDArray]] | None = None
    ) -> NDArray:
        """The transpose of `arrays` and `wavelets`, for the wavelets of some shots."""
        samples = np.zeros(self._wavelets)
        for index, own in (wavelets or {}).items():
            np.add.at(samples, self._rows[index], own)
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
        return vector[self.parts[WAVELETS]].reshape(self._wavelets)

    def model(self, vector: NDArray) -> Model:
        """The start with its free entries replaced."""
        return self.start.replace(
            {n: np.where(self.free[n], a, self.start[n]) for n, a in self.arrays(vector).items()}
        )

    def moved(self, vector: NDArray, step: NDArray) -> NDArray:
        """A vector after a step, within the bounds and within reach of where it was."""
        target = vector + step
        near = np.clip(target, vector / _TRUST, vector * _TRUST)
        return np.clip(np.where(self._scaling, near, target), self.lower, self.upper)

    def in_cells(self, cells: NDArray | None) -> NDArray:
        """Which entries of a vector bear on some cells of the model; on any, for None."""
        cells = np.ones(self.start.shape, bool) if cells is None else cells
        inside = {n: cells if f.ndim else np.asarray(cells.any()) for n, f in self.free.items()}
        return self._joined(inside, np.zeros(self._wavelets, bool))

    def check_ratios(self, model: Model) -> None:
        """Refuse a model in which a ratio of parameters that may change leaves its bounds."""
        for (top, bottom), (low, high) in self._ratios.items():
            free = self.free.get(top, False) | self.free.get(bottom, False)
            counts = np.broadcast_to(free & (model[bottom] != 0), model.shape)
            ratio = model[top] / np.where(counts, model[bottom], 1.0)
            if (outside := counts & ((ratio < low) | (ratio > high))).any():
                raise _outside(f"{top}/{bottom}", ratio, outside)

    def _joined(self, arrays: Mapping[str, NDArray], samples: NDArray) -> NDArray:
        entries = (np.asarray(arrays[name])[free] for name, free in self.free.items())
        return np.concatenate([*entries, samples.ravel()])

    def _limits(self, system: System, name: str, pair: Any) -> tuple[NDArray, NDArray]:
        values = self.start[name]
        lower, upper = _pair(name, pair, values.shape)
        if name in system.analysis.validity.nonnegative:
            lower = np.maximum(lower, 0.0)
        if (outside := self.free[name] & ((values < lower) | (values > upper))).any():
            raise _outside(name, values, outside)
        return lower, upper


def _pair(name: str, pair: Any, shape: tuple[int, ...]) -> tuple[NDArray, NDArray]:
    try:
        low, high = (None, None) if pair is None else pair
        lower, upper = (
            np.broadcast_to(np.asarray(end if value is None else value, float), shape)
            for value, end in ((low, -np.inf), (high, np.inf))
        )
    except (TypeError, ValueError):
        raise OptionError(
            f"The bounds of {name!r} must be (low, high), each a number, None, or an array of "
            f"shape {shape}."
        ) from None
    if not (lower <= upper).all():
        raise OptionError(
            f"The bounds of {name!r} are NaN or in the wrong order. Give (low, high)."
        )
    return lower, upper


def _outside(name: str, values: NDArray, cells: NDArray) -> ModelError:
    return ModelError(
        f"The starting {name!r} lies outside its bounds in {cells.sum()} cells, from "
        f"{values[cells].min():g} to {values[cells].max():g}. Widen the bounds, or leave those "
        "cells out with mask=.",
        cells,
    )


def _wavelet_rows(survey: Survey, shared: bool) -> tuple[list[list[int]], NDArray]:
    """For each source of each shot its row of the samples, and those samples."""
    samples = np.array([source.wavelet for shot in survey for source in shot.sources])
    if shared and np.ptp(samples, axis=0).any():
        raise OptionError(
            "A shared wavelet needs the same first guess in every source, but the survey's differ."
        )
    rows = iter(range(len(samples)))
    indices = [[0 if shared else next(rows) for _ in shot.sources] for shot in survey]
    return indices, samples[:1] if shared else samples


def _transformed(samples: NDArray) -> NDArray:
    return fft.dct(samples, norm="ortho") if samples.size else samples


def _free_cells(model: Model, name: str, mask: Mask | None) -> NDArray:
    chosen = mask.get(name) if isinstance(mask, Mapping) else mask
    free = finite_array(True if chosen is None else chosen, "The mask", OptionError) != 0
    try:
        free = np.broadcast_to(free, model.shape) & ~model.air
    except ValueError:
        raise OptionError(
            f"The mask has shape {free.shape}, but the model has {model.shape}."
        ) from None
    return free if model[name].ndim else np.asarray(free.any())
