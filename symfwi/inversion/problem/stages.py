"""The stages of an inversion, as users state them and with every choice filled in."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from symfwi.inversion.optimizers.protocol import Optimizer
from symfwi.inversion.priors import Prior
from symfwi.inversion.problem.bands import Band, Corners
from symfwi.inversion.problem.wavelets import Wavelets
from symfwi.modeling.shots.misfit import Misfit

Range = tuple[float | None, float | None]


@dataclass(frozen=True)
class Stage:
    """One part of an inversion. What it leaves at None is taken from `invert`'s own options.

    Attributes:
        band: A low-pass corner in Hz, or (low, high) corners. None is the unfiltered data.
        time: The (first, last) time that counts, in seconds.
        offset: The (least, most) distance from a shot's source to a receiver that counts, in m.
        parameters: The parameters to change.
        misfit: One of `misfits`, or its name.
        iterations: The number of steps.
        optimizer: One of `optimizers`, or its name.
        wavelets: "known", "estimate", "invert", or a `Wavelets`.
        priors: The regularisation.
        smoothing: The standard deviation of a Gaussian on each step in metres, or one by axis.
        coarsen: Whether the stage may run on a coarser grid.
        batches: "encoded", "sampled", "off" or "auto".
        widen: Whether it takes only the band and the offsets that its first model nearly fits.
        coupling: Whether each receiver gets a short filter.

    Example:
        >>> stages = [fw.Stage(band=12, iterations=2), fw.Stage(misfit="huber", iterations=1)]
        >>> len(fw.invert(solver, model, survey, observed, stages=stages).stages)
        2
    """

    band: Corners = None
    time: Range | None = None
    offset: Range | None = None
    parameters: Iterable[str] | None = None
    misfit: Misfit | str | None = None
    iterations: int | None = None
    optimizer: Optimizer | str | None = None
    wavelets: Wavelets | str | None = None
    priors: Sequence[Prior] | Prior | None = None
    smoothing: float | Sequence[float] | None = None
    coarsen: bool | None = None
    batches: str | None = None
    widen: bool | None = None
    coupling: bool | None = None


@dataclass(frozen=True)
class Settings:
    """A checked `Stage`, with the same fields. `smoothing` is in metres along each axis."""

    band: Band
    time: tuple[float, float]
    offset: tuple[float, float]
    parameters: tuple[str, ...]
    misfit: Misfit
    iterations: int
    optimizer: Optimizer
    wavelets: Wavelets
    priors: tuple[Prior, ...]
    smoothing: tuple[float, ...]
    coarsen: bool
    batches: str
    widen: bool
    coupling: bool
