"""The water above a marine survey: its speed and its depth."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from symfwi.data.arrays import finite_array
from symfwi.data.model import Model
from symfwi.errors import OptionError
from symfwi.io.picks.picks import Picks
from symfwi.io.shots.records import Records
from symfwi.starting.properties.direct_wave import Streamer
from symfwi.starting.properties.echo import sounded_floor
from symfwi.starting.robust import scatter

# The speeds of first breaks that mean water, and the one to assume, in m/s.
_SPEEDS = (1350.0, 1570.0)
_USUAL_SPEED = 1500.0
# How far the picks of a faint direct wave may move the speed from the usual one, in m/s.
_NUDGE = 15.0
FEWEST_REFRACTIONS = 10
# No streamer is towed this far below its source, in metres.
_TOWED = 50.0
# The fraction of the picks, the nearest ones, that is sure to hold the direct wave.
_NEAREST = 0.04
# The first refraction reaches to this many times the offset at which it overtakes.
_FIRST = 1.4
# Out to this many depths of water, the direct wave stands apart from the floor's echo.
_BEFORE_THE_ECHO = 2.0


@dataclass(frozen=True)
class Water:
    """A layer from z = 0 down to the sea floor.

    Attributes:
        speed: In m/s.
        floor: Rows of x and depth, in metres. The depth is linear between them.
        origin: Where the depth came from.
        direct: Which picks are of the direct wave.
        sharpened: The records in a form that is easier to pick, if the direct wave is clear.
    """

    speed: float
    floor: NDArray
    origin: str
    direct: NDArray
    sharpened: Records | None = None

    def below_floor(self, grid: Model) -> NDArray:
        """Each cell's depth below the sea floor in metres, which is not positive in the water."""
        x, *_, z = grid.cells.centres
        return np.broadcast_to(z - np.interp(x, *self.floor.T), grid.shape)

    def refractions(self, picks: Picks) -> Picks:
        """The picks that come before the direct wave. Where it is faint, echoes get picked."""
        return picks.select(~self.direct & (picks.times < picks.offsets / self.speed))

    def can_see_rock(self, picks: Picks) -> bool:
        """Whether enough of some picks are refractions that have run through the rock."""
        refractions = self.refractions(picks)
        return (
            len(refractions.times) >= FEWEST_REFRACTIONS
            and len(self.removed_from(refractions).times) >= FEWEST_REFRACTIONS
        )

    def removed_from(self, picks: Picks) -> Picks:
        """Refractions as they would arrive with all stations on the sea floor.

        A ray of the horizontal slowness p = dt/dx spends H tan(i) of its offset and H / (v cos(i))
        of its time in a height H of water, with sin(i) = p v.
        """
        ends = (picks.sources, picks.receivers)
        heights = sum(np.maximum(np.interp(at[:, 0], *self.floor.T) - at[:, -1], 0) for at in ends)
        offsets = _horizontal(picks)
        curve = np.polynomial.Polynomial.fit(offsets, picks.times, 2)
        sines = np.clip(self.speed * curve.deriv()(offsets), 0.1, 0.9)
        cosines = np.sqrt(1 - sines**2)
        offsets = offsets - heights * sines / cosines
        times = picks.times - heights / (self.speed * cosines)
        line = np.c_[offsets, np.zeros(len(offsets))]
        moved = replace(picks, sources=0 * line, receivers=line, times=times)
        return moved.select((offsets > 0) & (times > 0))


def find_water(
    records: Records, picks: Picks, frequency: float, depth: ArrayLike | None
) -> Water | None:
    """The water of a stated depth, or that which the records show, or None on land.

    At sea the nearest first breaks have the speed of water, and the receivers are hydrophones or
    lie well below the sources. `frequency` is the records' dominant one, in Hz.
    """
    floor = None if depth is None else _stated_floor(depth)
    if floor is not None and not floor[:, 1].any():
        return None
    speed, direct = _direct_wave(picks)
    if not _SPEEDS[0] < speed < _SPEEDS[1]:
        return None if floor is None else Water(_USUAL_SPEED, floor, "as given", direct & False)
    hydrophones = [name for name in records.components if name in ("p", "pressure")]
    sinking = np.median(picks.receivers[:, -1] - picks.sources[:, -1])
    if sinking > (_TOWED if hydrophones else 0.1 * np.quantile(picks.offsets, _NEAREST)):
        receivers = np.unique(picks.receivers[:, [0, -1]], axis=0)
        if floor is None:
            return Water(speed, receivers, "as deep as the receivers", direct)
    elif hydrophones:
        return _towed_in(Streamer(records, hydrophones[0], frequency), picks, speed, direct, floor)
    return None if floor is None else Water(speed, floor, "as given", direct)


def _towed_in(
    streamer: Streamer, picks: Picks, speed: float, direct: NDArray, floor: NDArray | None
) -> Water:
    """The water around a streamer, whose near traces refine what the picks suggest."""
    origin = "as given"
    if floor is None:
        guess = _deepest_floor(picks, speed, direct)
        floor, origin = sounded_floor(streamer, speed, guess), "by the reflection of its floor"
        if floor is None:
            floor, origin = np.array([[0.0, guess]]), "at most, by the first refraction"
    reach = _BEFORE_THE_ECHO * floor[:, 1].mean()
    refined = streamer.water_speed(speed, reach)
    if refined is None:
        speed = float(np.clip(speed, _USUAL_SPEED - _NUDGE, _USUAL_SPEED + _NUDGE))
        return Water(speed, floor, origin, direct)
    return Water(refined, floor, origin, direct, streamer.sharpened(refined, reach))


def _stated_floor(depth: ArrayLike) -> NDArray:
    given = finite_array(depth, "water_depth", OptionError)
    floor = np.array([[0.0, given]]) if given.ndim == 0 else given
    if floor.ndim != 2 or floor.shape[1] != 2 or not len(floor) or floor[:, 1].min() < 0:
        raise OptionError("water_depth= must be a depth in metres, or rows of x and depth.")
    return floor[np.argsort(floor[:, 0])]


def _direct_wave(picks: Picks) -> tuple[float, NDArray]:
    """The speed along the straight line that the nearest picks begin, and which lie on it."""
    offsets, times = picks.offsets, picks.times
    direct = offsets <= max(np.quantile(offsets, _NEAREST), np.unique(offsets)[:4].max())
    errors = 0.0 if picks.errors is None else picks.errors
    for _ in range(6):
        slope, intercept = _line(offsets[direct], times[direct])
        early = intercept + slope * offsets - times
        tolerance = 2 * np.maximum(errors, scatter(early[direct])) + 1e-3 * times
        direct = (early <= tolerance) & (offsets < 2 * offsets[direct].max())
    return (1 / slope if slope > 0 else 0.0), early <= tolerance


def _deepest_floor(picks: Picks, speed: float, direct: NDArray) -> float:
    """The depth of a level floor along which the first refraction would run as a head wave.

    With the water's speed w and its height H above both stations together, that has the time

        t = p x + H √(1 / w² - p²)

    Rock that stiffens with depth has its floor higher. Without refractions it is a mere guess.
    """
    if (~direct).sum() < FEWEST_REFRACTIONS:
        return float(picks.offsets.max()) / 4
    refracted = picks.select(~direct)
    first = refracted.select(refracted.offsets <= _FIRST * np.quantile(refracted.offsets, _NEAREST))
    slope, intercept = _line(_horizontal(first), first.times)
    vertical = np.sqrt(max(1 / speed**2 - slope**2, 0.1 / speed**2))
    towed = np.median(first.sources[:, -1] + first.receivers[:, -1])
    return float(max(intercept / vertical, 0) + towed) / 2


def _line(x: NDArray, y: NDArray) -> tuple[float, float]:
    """The slope and the intercept of a line that outliers do not sway, or zeros for a single x."""
    step = 1 + len(x) // 500
    if np.ptp(x[::step]) == 0:
        return 0.0, 0.0
    return stats.theilslopes(y[::step], x[::step], method="joint")[:2]


def _horizontal(picks: Picks) -> NDArray:
    return np.linalg.norm((picks.receivers - picks.sources)[:, :-1], axis=1)
