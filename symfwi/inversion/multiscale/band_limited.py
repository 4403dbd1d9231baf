"""One shot's traces and data, as a stage sees them."""

from __future__ import annotations

from dataclasses import dataclass

from scipy import sparse

from symfwi.data.records import Gather, Record
from symfwi.inversion.problem.bands import Band


@dataclass(frozen=True)
class BandLimitedShot:
    """Filters simulated traces to a band, after any resampling, and adds any correction.

    `data` are the observed traces in that form, or the record from which they are made.
    """

    band: Band
    dt: float
    data: Record | Gather
    resampling: sparse.csr_array | None = None
    correction: Gather | None = None

    def observed(self) -> Gather:
        return self.band(self.data(), self.dt) if isinstance(self.data, Record) else self.data

    def predicted(self, traces: Gather) -> Gather:
        """What is compared with `observed`, from the simulated traces."""
        changed, correction = self.changed(traces), self.correction
        return {n: a + correction[n] for n, a in changed.items()} if correction else changed

    def changed(self, change: Gather) -> Gather:
        """The change of `predicted`."""
        if self.resampling is not None:
            change = {name: (self.resampling @ array.T).T for name, array in change.items()}
        return self.band(change, self.dt)

    def transposed(self, derivative: Gather) -> Gather:
        """The transpose of `changed`."""
        found = self.band(derivative, self.dt)
        return (
            found if self.resampling is None else {n: a @ self.resampling for n, a in found.items()}
        )
