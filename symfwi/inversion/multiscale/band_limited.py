"""One shot's traces and data, as a stage sees them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from scipy import sparse

from symfwi.data.records import Gather
from symfwi.inversion.problem.bands import Band
from symfwi.inversion.problem.coupling import TraceFilters


@dataclass(frozen=True)
class BandLimitedShot:
    """Resamples simulated traces, filters them to a band, adds a correction, and couples them.

    `data` are the observed traces in that form, or read the record from which they are made.
    """

    band: Band
    dt: float
    data: Callable[[], Gather] | Gather
    resampling: sparse.csr_array | None = None
    correction: Gather | None = None
    coupling: TraceFilters | None = None

    def observed(self) -> Gather:
        """The data in the band."""
        return self.band(self.data(), self.dt) if callable(self.data) else self.data

    def predicted(self, traces: Gather) -> Gather:
        """What is compared with `observed`, from the simulated traces."""
        traces = self._in_band(traces)
        if self.correction:
            traces = {name: array + self.correction[name] for name, array in traces.items()}
        return self.coupling(traces) if self.coupling else traces

    def changed(self, change: Gather) -> Gather:
        """The change of `predicted`."""
        change = self._in_band(change)
        return self.coupling(change) if self.coupling else change

    def transposed(self, derivative: Gather) -> Gather:
        """The transpose of `changed`."""
        if self.coupling:
            derivative = self.coupling(derivative, transposed=True)
        filtered = self.band(derivative, self.dt)
        if self.resampling is None:
            return filtered
        return {name: array @ self.resampling for name, array in filtered.items()}

    def _in_band(self, traces: Gather) -> Gather:
        if self.resampling is not None:
            traces = {name: (self.resampling @ array.T).T for name, array in traces.items()}
        return self.band(traces, self.dt)
