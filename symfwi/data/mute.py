"""A line in time and offset, for preprocessing and for misfits alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import finite_array, is_positive
from symfwi.errors import OptionError, check_choice


@dataclass(frozen=True)
class Mute:
    """Leaves out all samples on one side of the line `t = delay + offset / speed`.

    Args:
        speed: The line's apparent velocity, in m/s. `inf` makes it flat.
        delay: Its time at zero offset, in seconds.
        keep: "after" the line, which is a top mute, or "before" it, which is a bottom mute.
        taper: The seconds over which the kept side fades in. The default is half the stage's
            period in an inversion, and ten samples in preprocessing.

    Example:
        >>> late = fw.Mute(speed=2000, delay=0.18, keep="before")
        >>> result = fw.invert(solver, model, survey, observed, mutes=[late], iterations=2)
        >>> muted = fw.processing.process(records, mutes=[late])
    """

    speed: float
    delay: float = 0.0
    keep: str = "after"
    taper: float | None = None

    def __post_init__(self) -> None:
        if not (is_positive(self.speed) or self.speed == np.inf):
            raise OptionError(f"Mute speed={self.speed!r} must be positive, in m/s.")
        finite_array(self.delay, "The mute's delay", OptionError)
        check_choice("Mute keep", self.keep, ["after", "before"])
        if not (self.taper is None or self.taper == 0 or is_positive(self.taper)):
            raise OptionError(f"Mute taper={self.taper!r} must be a time in seconds.")

    def gains(self, offsets: NDArray, times: NDArray, usual_taper: float) -> NDArray:
        """Factors indexed (trace, time), which rise as sin² from the line to the kept side.

        :meta private:
        """
        after_line = times - self.delay - offsets[..., None] / self.speed
        inside = after_line if self.keep == "after" else -after_line
        taper = usual_taper if self.taper is None else self.taper
        if not taper:
            return np.where(inside >= 0, 1.0, 0.0)
        return np.sin(np.pi / 2 * np.clip(inside / taper, 0, 1)) ** 2


def listed_mutes(mutes: Sequence[Mute] | Mute) -> list[Mute]:
    """One mute or several, as a list."""
    listed = list(mutes) if isinstance(mutes, Sequence) else [mutes]
    if not all(isinstance(mute, Mute) for mute in listed):
        raise OptionError(f"mutes={mutes!r} must be a list like [Mute(speed=1500, delay=0.2)].")
    return listed
