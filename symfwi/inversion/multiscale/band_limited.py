"""One shot's traces and data, as a stage sees them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from scipy import sparse

from symfwi.data.records import Gather
from symfwi.inversion.problem.bands import Band


@dataclass(frozen=True)
class BandLimitedShot:
    """Filters simulated traces to a band, after any resampling, and adds any correction.

    `data` are the observed traces in that form, or read the record from which they are made.
    """

    band: Band
    dt: float
    data: Callable[[], Gather] | Gather
    resampling: sparse.csr_array | None = None
    correction: Gather | None = None

    def observed(self) -> Gather:
        """The data in the band."""
        return self.band(self.data(), self.dt) if callable(self.data) else self.data

    def predicted(self, traces: Gather) -> Gather:
        """What is compared with `observed`, from the simulated traces."""
        changed = self.changed(traces)
        if not self.correction:
            return changed
        return {name: array + self.correction[name] for name, array in changed.items()}

    def changed(self, change: Gather) -> Gather:
        """The change of `predicted`."""
        if self.resampling is not None:
            change = {name: (self.resampling @ array.T).T for name, array in change.items()}
        return self.band(change, self.dt)

    def transposed(self, derivative: Gather) -> Gather:
        """The transpose of `changed`."""
        filtered = self.band(derivative, self.dt)
        if self.resampling is None:
            return filtered
        return {name: array @ self.resampling for name, array in filtered.items()}
