"""Measure the fundamental mode of the surface waves in shot records."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from symfwi.data.arrays import is_positive
from symfwi.errors import ModeWarning, OptionError, SurveyError, check_kind
from symfwi.io.shots.records import Records
from symfwi.starting.picking.first_breaks import chosen_component
from symfwi.starting.surface_waves import ridges
from symfwi.starting.surface_waves.beams import Beams, beam, stacked
from symfwi.starting.surface_waves.curve import DispersionCurve
from symfwi.starting.surface_waves.spreads import (
    FEWEST,
    PER_OCTAVE,
    Spread,
    long_enough,
    read_spreads,
    usable_frequencies,
)

Limits = tuple[float, float]

# The least error of a wavenumber: a fraction of itself, and a fraction of the image's resolution.
_LEAST_ERROR = (0.002, 0.035)
# The curve ends where its error exceeds both this fraction and this many times its median error.
_PRECISE = 0.011
_WORSE = 1.6
# A velocity that rises with frequency by more than this fraction is suspect.
_RISE = 0.05
_IMAGE_VELOCITIES = 300


@overload
def dispersion(
    records: Records,
    *,
    component: str | None = None,
    window: None = None,
    frequencies: Limits | None = None,
    velocities: Limits | None = None,
) -> DispersionCurve: ...
@overload
def dispersion(
    records: Records,
    *,
    component: str | None = None,
    window: float,
    frequencies: Limits | None = None,
    velocities: Limits | None = None,
) -> list[DispersionCurve]: ...
def dispersion(
    records: Records,
    *,
    component: str | None = None,
    window: float | None = None,
    frequencies: Limits | None = None,
    velocities: Limits | None = None,
) -> DispersionCurve | list[DispersionCurve]:
    """The phase velocity of the fundamental mode, from the stacked images of all shots.

    Time zero and the wavelet need not be known. A `ModeWarning` says if the curve may follow a
    higher mode.

    Args:
        records: Shots along the ground.
        component: Which traces to use; by default the vertical ones. Those across a 2D line, such
            as "vy", hold Love waves.
        window: A length along x in metres. The result is then a list, with a curve for each
            half-overlapping window of receivers that shows one.
        frequencies: The lowest and highest to try, in Hz.
        velocities: The lowest and highest to pick, in m/s.

    Returns:
        A `DispersionCurve`, or with `window` a list of them.

    Example:
        >>> fw.dispersion(line).wave
        'rayleigh'
    """
    check_kind(records, Records, "the Records that read_records gives", SurveyError)
    if not (window is None or is_positive(window)):
        raise OptionError(f"window={window!r} must be a length in metres.")
    _check_limits("frequencies", frequencies)
    _check_limits("velocities", velocities)
    line = Line.of(records, component, frequencies)
    curves = [line.curve(velocities)] if window is None else line.curves(window, velocities)
    warn_of_doubts(curves)
    return curves[0] if window is None else curves


def warn_of_doubts(curves: Sequence[DispersionCurve]) -> None:
    """Warn if any of some curves may follow a higher mode."""
    doubtful = [curve for curve in curves if curve.doubts]
    if doubtful:
        places = ", ".join(f"{curve.position:.4g}" for curve in doubtful)
        warnings.warn(
            f"The dispersion curve around x = {places} m may follow a higher mode. "
            f"{' '.join(doubtful[0].doubts)} Look at plot.dispersion(curve), and narrow "
            "frequencies= or velocities=.",
            ModeWarning,
            stacklevel=3,
        )


@dataclass(frozen=True)
class Line:
    """The spreads of some records, the frequencies of their spectra, and their kind of wave."""

    spreads: list[Spread]
    frequencies: NDArray
    wave: str

    @staticmethod
    def of(records: Records, component: str | None = None, band: Limits | None = None) -> Line:
        component = chosen_component(records, component)
        frequencies = usable_frequencies(records, component, band)
        spreads = read_spreads(records, component, frequencies)
        if not spreads:
            raise SurveyError(
                f"Dispersion needs {FEWEST} or more live receivers along the ground on one side of "
                "a source, and no shot has them. Check the positions in records.describe()."
            )
        across = records.sources.shape[1] == 2 and component.lower().endswith("y")
        return Line(spreads, frequencies, "love" if across else "rayleigh")

    def curve(self, velocities: Limits | None = None) -> DispersionCurve:
        """The curve of all the spreads together."""
        beams = stacked(self.spreads)
        found = ridges.follow(beams, self.frequencies, velocities or (0.0, np.inf))
        if not found:
            raise SurveyError(
                f"No surface wave stands out between {self.frequencies[0]:.3g} and "
                f"{self.frequencies[-1]:.3g} Hz, at wavelengths from "
                f"{1 / beams.wavenumbers[-1]:.3g} to {beams.length:.3g} m. Check the positions, "
                "and that no mute or filter has removed the ground roll."
            )
        ridge, beneath = ridges.fundamental(found)
        rows = np.arange(ridge.rows[0], ridge.rows[-1] + 1)
        picked = np.interp(rows, ridge.rows, ridge.velocities)
        speeds = signal.savgol_filter(picked, PER_OCTAVE // 4 + 1, 2)
        errors = self._errors(beams, rows, picked, speeds)
        kept = _longest_run(errors <= max(_PRECISE, _WORSE * np.median(errors)))
        axis = np.geomspace(speeds.min() / 2, 2.5 * speeds.max(), _IMAGE_VELOCITIES)
        x = np.concatenate([spread.x for spread in self.spreads])
        return DispersionCurve(
            frequencies=self.frequencies[rows[kept]],
            velocities=speeds[kept],
            errors=(errors * speeds)[kept],
            wave=self.wave,
            position=float(x.min() + x.max()) / 2,
            image=_by_velocity(beams, self.frequencies, axis),
            image_frequencies=self.frequencies,
            image_velocities=axis,
            doubts=self._doubts(speeds[kept], errors[kept], beneath),
        )

    def curves(self, window: float, velocities: Limits | None = None) -> list[DispersionCurve]:
        """The curves of those half-overlapping windows that show one."""
        x = np.concatenate([spread.x for spread in self.spreads])
        slack = max(np.ptp(x) - window, 0.0)
        curves = []
        for first in x.min() + np.linspace(0, slack, 1 + round(2 * min(slack / window, len(x)))):
            inside = [np.abs(s.x - first - window / 2) < 0.5001 * window for s in self.spreads]
            parts = long_enough([spread.part(kept) for spread, kept in zip(self.spreads, inside)])
            if parts:
                with contextlib.suppress(SurveyError):
                    curves.append(Line(parts, self.frequencies, self.wave).curve(velocities))
        if not curves:
            raise SurveyError(
                f"No window of {window:g} m shows a surface wave. Each needs {FEWEST} receivers "
                "and a wavelength or more, so give a longer window=."
            )
        return curves

    def _errors(self, beams: Beams, rows: NDArray, picked: NDArray, smooth: NDArray) -> NDArray:
        """Each velocity's relative error.

        It joins the scatter among the near and far parts of all spreads, which shows noise, other
        waves and changes along the line, and the scatter from one frequency to the next.
        """
        wavenumbers = self.frequencies[rows] / smooth
        parts = []
        for spread in self.spreads:
            third = len(spread.offsets) // 3
            parts += [spread.part(slice(None, -third)), spread.part(slice(third, None))]
        shifts, weights = zip(*(_own_peaks(part, beams, rows, wavenumbers) for part in parts))
        scatter = np.average(np.square(shifts), axis=0, weights=weights) / wavenumbers**2
        # The variance of a wavenumber falls with the cube of the spread's length.
        scatter *= (2 / 3) ** 3
        variance = ndimage.gaussian_filter1d(scatter + (picked / smooth - 1) ** 2, PER_OCTAVE / 12)
        least = np.hypot(_LEAST_ERROR[0], _LEAST_ERROR[1] / (beams.length * wavenumbers))
        return np.sqrt(variance + least**2)

    def _doubts(
        self, speeds: NDArray, errors: NDArray, beneath: Sequence[ridges.Ridge]
    ) -> tuple[str, ...]:
        """The signs that a higher mode was picked."""
        doubts = []
        if beneath:
            low, high = self.frequencies[beneath[0].rows[[0, -1]]]
            doubts.append(
                f"A fainter wave is slower, near {np.median(beneath[0].velocities):.0f} m/s from "
                f"{low:.3g} to {high:.3g} Hz."
            )
        rises = speeds * (1 - errors) / np.minimum.accumulate(speeds * (1 + errors)) - 1
        if rises.max() > _RISE:
            doubts.append(
                "Its velocity rises with frequency, as it does where a stiff layer over a softer "
                "one hands the energy from mode to mode."
            )
        return tuple(doubts)


def _own_peaks(
    spread: Spread, beams: Beams, rows: NDArray, wavenumbers: NDArray
) -> tuple[NDArray, NDArray]:
    """How far one spread's peaks lie from some wavenumbers, and how much each counts."""
    power = beam(spread, beams.wavenumbers)[rows]
    near = np.abs(beams.wavenumbers - wavenumbers[:, None]) < 1 / beams.length
    columns = np.where(near, power, -1.0)[:, 1:-1].argmax(axis=1) + 1
    own = beams.wavenumbers[0] * (1 + ridges.summit(power, columns))
    sharpness = len(spread.offsets) * np.ptp(spread.offsets) ** 2
    return own - wavenumbers, sharpness * power[np.arange(len(rows)), columns] ** 2 + 1e-300


def _longest_run(flags: NDArray) -> NDArray:
    """Which entries belong to the longest run of true ones."""
    runs, _ = ndimage.label(flags)
    return runs == np.bincount(runs[flags]).argmax()


def _by_velocity(beams: Beams, frequencies: NDArray, velocities: NDArray) -> NDArray:
    """The image by (frequency, velocity). It is zero where the receivers are too far apart."""
    rows = zip(frequencies, np.clip(beams.power, 0, 1))
    return np.array([np.interp(f / velocities, beams.wavenumbers, row, right=0) for f, row in rows])


def _check_limits(option: str, limits: Limits | None) -> None:
    if limits is not None and not (np.shape(limits) == (2,) and 0 <= limits[0] < limits[1]):
        raise OptionError(f"{option}={limits!r} must be a pair (lowest, highest).")
