"""Quasi-Newton steps on batches of shots that overlap, and grow when they no longer stand for all.

A step's direction comes from the mean gradient of two batches. The newer one is the control group:
it alone judges the step, and gives the change of the gradient over it, which so is free of the
difference between batches. It then stays for the next step, beside a fresh one. That is the scheme
of van Herwaarden and co-authors (2020), with a line search for their trust region.

The fresh batch had no say in the step s, so it shows what the step has gained on all shots. With
its gradient g at the step's end, and the control group's change y, its misfit has fallen by

    s·y / 2 - g·s

A gain is the logarithm of the factor by which a misfit has fallen. Batches double when the fresh
ones gain much less than the control groups: then the steps fit noise, cross-talk, or what only some
shots see.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from symfwi.inversion.optimizers.line_search import line_search
from symfwi.inversion.optimizers.protocol import Batch, Point, Search

# The least share of the control groups' gains that fresh batches must confirm.
_CONFIRMED = 0.4
# The gains of earlier steps fade by this factor with each step.
_FADING = 0.7


class BatchedSteps:
    """The batches of one stage. All that lasts between iterations is in the search's memory.

    Args:
        search: The optimiser's surroundings, with a `batching`.
        direction: Gives the step from a point.
        learn: Takes a step, and the change of the gradient over it.
    """

    def __init__(
        self,
        search: Search,
        direction: Callable[[Point], NDArray],
        learn: Callable[[NDArray, NDArray], None],
    ) -> None:
        assert search.batching is not None
        self._batches, self._objective_on = search.batching
        self._random = search.random
        self._memory = search.memory
        self._direction = direction
        self._learn = learn
        self._memory.setdefault("size", np.asarray(self._batches.first_size))
        self._memory.setdefault("turn", np.asarray(0))
        self._memory.setdefault("gains", np.zeros(2))

    def iterate(self, point: Point) -> Point | None:
        """Two steps, which renew both batches; or None once those are too large to save work."""
        memory = self._memory
        while self._batches.pays(int(memory["size"])):
            if "control shots" not in memory:
                batches = [self._draw(), self._draw()]
                both = self._objective_on(batches).at(point.vector)
                point = self._renewed(point, both, batches[1])
            first = self._step(point)
            second = first and self._step(first)
            own, confirmed = memory["gains"]
            if second is None or confirmed < _CONFIRMED * own:
                memory["size"] = 2 * memory["size"]
                memory["gains"] = np.zeros(2)
            if second is None:
                # These batches disagree on the way down, so both are drawn anew.
                del memory["control shots"]
            if first is not None:
                return second or first
        return None

    def _step(self, point: Point) -> Point | None:
        memory = self._memory
        control = Batch(
            memory["control shots"].tolist(), memory["control signs"], int(memory["control runs"])
        )
        before = Point(point.vector, float(memory["control value"]), memory["control gradient"], {})
        # Nearly all first trials succeed, so the fresh batch runs beside them on other cores.
        batch = self._draw()
        after = line_search(self._objective_on([control, batch]), before, self._direction(point))
        if after is None:
            return None
        (fresh,) = after.beside
        s = after.vector - before.vector
        y = after.gradient - before.gradient
        self._learn(s, y)
        falls = np.array([before.value - after.value, s @ y / 2 - fresh.gradient @ s])
        ends = np.abs([after.value, fresh.value]) + np.finfo(float).tiny
        gains = np.sign(falls) * (np.log(ends + np.abs(falls)) - np.log(ends))
        memory["gains"] = _FADING * memory["gains"] + gains
        return self._renewed(point, after, batch)

    def _draw(self) -> Batch:
        turn = int(self._memory["turn"])
        self._memory["turn"] = np.asarray(turn + 1)
        return self._batches.draw(int(self._memory["size"]), turn, self._random)

    def _renewed(self, earlier: Point, point: Point, batch: Batch) -> Point:
        """The mean of a point and the one beside it, whose batch becomes the control group.

        The other shots keep their `earlier` wavelet filters.
        """
        (fresh,) = point.beside
        memory = self._memory
        memory["control shots"] = np.asarray(batch.shots)
        memory["control signs"] = batch.signs
        memory["control runs"] = np.asarray(batch.runs)
        memory["control value"] = np.asarray(fresh.value)
        memory["control gradient"] = fresh.gradient
        return Point(
            point.vector,
            (point.value + fresh.value) / 2,
            (point.gradient + fresh.gradient) / 2,
            {**earlier.taps, **point.taps, **fresh.taps},
            estimated=True,
        )
