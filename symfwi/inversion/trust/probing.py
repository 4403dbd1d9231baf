"""The whitened Jacobian A = W J of some shots, whose square AᵀA is the Gauss-Newton Hessian."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from symfwi.data.model import Model
from symfwi.data.records import Gather, Lazy, Observed, silence
from symfwi.data.survey import Survey
from symfwi.errors import SurveyError, check_kind
from symfwi.inversion.driver.invert import Inversion
from symfwi.inversion.multiscale.trace_cache import TraceCache
from symfwi.inversion.objective.data_misfit import DataMisfit
from symfwi.inversion.objective.penalties import mean_wavelength
from symfwi.inversion.problem.bands import Corners
from symfwi.inversion.problem.options import Options
from symfwi.inversion.problem.stages import Settings, Stage
from symfwi.inversion.problem.task import Task
from symfwi.inversion.problem.wavelets import Wavelets
from symfwi.inversion.trust.noise import Powers, estimated_noise, powers
from symfwi.inversion.trust.whitening import Whitening
from symfwi.modeling.parallel import ranks
from symfwi.modeling.runs.gradient import Score
from symfwi.modeling.shots.born import Change
from symfwi.modeling.solver import Solver

Arrays = dict[str, NDArray]
# What makes a shot's whitening from its traces, where it runs.
Whiten = Callable[[Gather], Whitening]
# The most groups of shots, and the most cells in all of their gradients together.
_GROUPS = 32
_MOST_CELLS = 10**8


class Probing:
    """Applies A and its transpose for a stage's training shots, about a model.

    Attributes:
        model: That model.
        free: By parameter, the cells that may change.
        groups: The shots, dealt into groups of neighbours whose gradients are kept apart.
        wavelength: That of the slowest waves at the band's mean frequency, in metres.
        noise: The standard deviation of each component, by which A is divided.
    """

    def __init__(self, task: Task, settings: Settings, model: Model, survey: Survey) -> None:
        if settings.wavelets.method == "invert":
            settings = replace(settings, wavelets=Wavelets("known"))
        self._data = DataMisfit(task, replace(settings, coarsen=False), model, survey, last=True)
        self._storage = task.solver.storage
        self._run = self._data._run(self._data.unknowns.first, task.training, exact=True)
        self._shared = self._data._fitted_filter(self._run)
        self.model = model
        self.dt = survey.dt
        self.components = survey.components
        self.free = self._data.unknowns.free
        spectrum = settings.band.spectrum(survey)
        self.wavelength = mean_wavelength(task.solver, model, spectrum)
        self.noise: Mapping[str, float] = {}
        most = min(_GROUPS, len(task.training), _MOST_CELLS // len(self._data.unknowns.first))
        self.groups = [part.tolist() for part in np.array_split(task.training, max(most, 1))]

    @staticmethod
    def of(
        solver: Solver,
        model: Model,
        survey: Survey,
        observed: Observed | None,
        band: Corners,
        **options: Any,
    ) -> Probing:
        """That for the arguments of `invert`. Without data, every trace counts."""
        if observed is None:
            check_kind(survey, Survey, "a Survey, as in Survey(shots, dt, nt)", SurveyError)
            observed = Lazy(len(survey), partial(silence, survey))
        checked = Options(stages=[Stage(band)], iterations=0, **options)
        inversion = Inversion.checked(solver, model, survey, observed, checked)
        return Probing(inversion.task, inversion.stages[0], model, survey)

    @property
    def updates(self) -> float:
        """The values that a simulation of all shots updates, as a measure of its cost."""
        discrete = self._run.discrete
        values = math.prod(discrete.grid.shape) * len(discrete.discretisation.ports)
        return values * self._run.timeline.length * len(self._run.shots)

    def estimate_noise(self) -> None:
        """Take `noise` from the residuals."""

        def measure(index: int) -> Callable[[Gather], dict[str, Powers]]:
            return partial(_powers, self._whiten(index))

        self.noise = estimated_noise(self._run.forward(measure))

    def forward(self, change: Mapping[str, NDArray]) -> Iterable[tuple[int, NDArray]]:
        """Each shot's index, with its part of A times a change of the model."""
        vectors = self._run.born(Change(change), lambda k: partial(_whitened, self._whiten(k)))
        return zip(self._run.shots, vectors, strict=True)

    def transposed(self, vector_of: Callable[[int], NDArray | int]) -> list[Arrays]:
        """For each group, Aᵀ times its shots' vectors. A number is the seed of white noise."""

        def compare(index: int) -> Callable[[Gather], Score]:
            return partial(_adjoint_source, self._whiten(index), vector_of(index))

        sums = self._run.gradients(list(map(len, self.groups)), compare, self.free, self._storage)
        return [
            {name: free * found[name] for name, free in self.free.items()} for _, found, _ in sums
        ]

    def hessian(self, change: Mapping[str, NDArray]) -> Arrays:
        """AᵀA times a change of the model."""
        vectors = TraceCache()
        for index, vector in self.forward(change):
            vectors[index] = {"": vector}
        by_group = self.transposed(lambda index: vectors[index][""])
        return {name: np.sum([found[name] for found in by_group], axis=0) for name in self.free}

    def _whiten(self, index: int) -> Whiten:
        return partial(Whitening, self._data._comparison(index), self._shared, self.noise)


def counted(probes: Sequence[Any], label: str, shown: bool) -> Iterable[Any]:
    """Some probes, with a progress bar on a terminal."""
    hidden = None if shown and ranks.is_first() else True
    return tqdm(probes, desc=label, unit="run", disable=hidden, leave=False)


def _powers(whiten: Whiten, traces: Gather) -> dict[str, Powers]:
    whitening = whiten(traces)
    return {
        name: powers(residuals, whitening.modelled[name], whitening.counts(name).sum())
        for name, residuals in whitening.residuals().items()
    }


def _whitened(whiten: Whiten, traces: Gather, change: Gather) -> NDArray:
    return whiten(traces).forward(change)


def _adjoint_source(whiten: Whiten, vector: NDArray | int, traces: Gather) -> Score:
    whitening = whiten(traces)
    if isinstance(vector, int):
        vector = np.random.default_rng(vector).normal(size=whitening.size)
    return Score(0.0, whitening.transposed(vector))
