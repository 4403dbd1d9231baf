"""Notice a run that keeps growing after its sources have ended, too slowly to overflow.

A forward run measures its driven fields when the sources end, at its own end, and halfway between.
That is cheap, but a field also grows as it drifts or enters another medium. So a run that looks
suspicious is repeated for its energy, which in a passive medium can only fall.
"""

from __future__ import annotations

import bisect
import math
import sys
import warnings
from collections.abc import Callable, Collection
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.backend.portable.run import PortableRun
from symfwi.backend.tuned.run import Run
from symfwi.errors import EquationError, GrowthWarning
from symfwi.modeling.model.discrete_model import DiscreteModel
from symfwi.modeling.model.engine import Engine
from symfwi.modeling.shots.extent import ShotExtent
from symfwi.modeling.shots.opening import WithOpening

# A source has ended once this fraction of its wavelet's summed size is left.
_TAIL = 1e-3
# The fewest periods after the sources in which a trend can be told from a ripple.
_PERIODS = 4
# The factor on the energy that counts as growth. Losses that memory gives back stay far below it.
_GAIN = 1.5
# A layer's growth starts from next to nothing. It counts if it is this steep over the later half
# of the time, and has regained this fraction of what the sources left, which is more than any echo.
_STEEP = 10.0
_REGAINED = 0.01
# Without an energy, the squared field must outgrow any drift: t**5 gains 32 as time doubles.
_BEYOND_DRIFT = 100.0
# The energy's weights take up to a kilobyte for each cell, which no plan has allowed for.
_MOST_CELLS = 10**6

# The models that have had their warning.
_WARNED: WeakSet[DiscreteModel] = WeakSet()
# The gain of the fields that proved harmless, for each number of steps.
_HARMLESS: WeakKeyDictionary[Engine, dict[int, float]] = WeakKeyDictionary()


class _Watching:
    """Lets a run note the squared norms of some states when it first passes some steps."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.norms: list[ArrayLike] = []
        self._marks: list[int] = []
        self._states: Collection[str] = ()

    def watch(self, extent: ShotExtent, states: Collection[str]) -> None:
        """Look at some states after a shot's sources, if enough time is left then."""
        times = _quiet_times(extent, 3)
        if times is not None and states:
            steps = np.rint(extent.timeline.position(times, 0.0)).astype(int)
            self._marks = (steps * extent.timeline.stages).tolist()
            # The last look needs no pause.
            self._marks[-1] = len(extent.steps)
            self._states = states

    def advance(self, steps: range, history: Any = None, slots: NDArray | None = None) -> None:
        advance = super().advance  # type: ignore[misc]
        while self._marks and steps and self._marks[0] <= steps.stop:
            count = bisect.bisect_left(steps, self._marks.pop(0))
            advance(steps[:count], history, None if slots is None else slots[:count])
            self.norms.append(self.squared_norms(self._states))  # type: ignore[attr-defined]
            steps = steps[count:]
            slots = None if slots is None else slots[count:]
        if steps:
            advance(steps, history, slots)


class WatchedPortableRun(_Watching, WithOpening, PortableRun):
    pass


class WatchedRun(_Watching, WithOpening, Run):
    pass


def warn_if_growing(
    run: WatchedRun, extent: ShotExtent, energy: Callable[[NDArray], NDArray]
) -> None:
    """Judge a finished run. `energy` repeats it, and returns its energy at some times."""
    gain = _suspicious_gain([np.asarray(norms) for norms in run.norms])
    if gain is None:
        return
    discrete = extent.discrete
    with discrete.engine.lock:
        if discrete in _WARNED or not _is_growing(extent, gain, energy):
            return
        _WARNED.add(discrete)
    _warn(
        "The waves keep growing after the sources have ended, so the late part of the traces is "
        "too large. Check the signs of the damping terms and that the medium is passive. If "
        "snapshots show it starting in the absorbing layers, give them more damping along the "
        "layer, as in CPML(multiaxial=0.5)."
    )


def _suspicious_gain(norms: list[NDArray]) -> float | None:
    """The squared fields' gain over the later half of the time, or None if they look sound."""
    if not norms or not np.all(np.isfinite(norms)):
        return None
    # Each state gets the same say, whatever its unit.
    shares = np.divide(norms, np.sum(norms, axis=0) + np.finfo(float).tiny)
    first, middle, last = shares.sum(axis=1)
    if middle > 0 and _has_grown(first, middle, max(middle, last)):
        return last / middle
    return None


def _is_growing(extent: ShotExtent, gain: float, energy: Callable[[NDArray], NDArray]) -> bool:
    """Settle a suspicion by the energy. A gain that proves harmless is not looked into again."""
    discrete = extent.discrete
    steps = extent.timeline.steps
    harmless = _HARMLESS.setdefault(discrete.engine, {})
    if discrete.medium.amplifies:
        # Waves that a damping term feeds may leave the model before the end.
        energies = _energies(extent, energy)
        return energies is None or energies.max() > _GAIN * energies[0] or _rises(energies)
    if gain <= harmless.get(steps, 1.0):
        return False
    energies = _energies(extent, energy)
    growing = gain > _BEYOND_DRIFT if energies is None else _rises(energies)
    if not growing:
        harmless[steps] = min(_GAIN * gain, _BEYOND_DRIFT)
    return growing


def _rises(energies: NDArray) -> bool:
    """Whether the energy rises throughout the later half of the time, and by enough to count."""
    later = energies[len(energies) // 2 :]
    return bool(np.all(np.diff(later) > 0)) and _has_grown(energies[0], later[0], later[-1])


def _quiet_times(extent: ShotExtent, count: int) -> NDArray | None:
    """Even times from the end of the sources to that of the record, unless those are too close."""
    timeline = extent.timeline
    active_samples = 0
    for source in extent.shot.sources:
        left = np.cumsum(np.abs(source.wavelet[::-1]))
        active_samples = max(active_samples, int(np.count_nonzero(left > _TAIL * left[-1])))
    first = active_samples * timeline.interval
    last = (timeline.samples - 1) * timeline.interval
    if (last - first) * extent.frequency < _PERIODS:
        return None
    return np.linspace(first, last, count)


def _has_grown(first: float, middle: float, last: float) -> bool:
    return last > _GAIN * first or last > max(_STEEP * middle, _REGAINED * first)


def _energies(extent: ShotExtent, energy: Callable[[NDArray], NDArray]) -> NDArray | None:
    """The energy after the sources, if the system has one and it is affordable."""
    times = _quiet_times(extent, 7)
    if times is None or math.prod(extent.discrete.grid.shape) > _MOST_CELLS:
        return None
    try:
        return energy(times)
    except EquationError:
        return None


def _warn(message: str) -> None:
    """On a Dask worker, its own `warn` also tells the client."""
    warn = getattr(sys.modules.get("distributed"), "warn", warnings.warn)
    warn(message, GrowthWarning)
