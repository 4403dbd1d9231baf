"""One shot as ordinary Devito Operators, for those who want to work in Devito itself."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.backend.portable.arrays import Factors
from symfwi.backend.portable.listing import SAVED
from symfwi.backend.portable.operators import devito_at_work, options
from symfwi.backend.tuned.program import Program
from symfwi.data.arrays import readable
from symfwi.data.records import Gather, Observed, check_records, read_gather
from symfwi.discrete.matrices import Entries
from symfwi.discrete.passes.tangent import CHANGE
from symfwi.discrete.step import Factor, Kind, Scale, Term
from symfwi.errors import OptionError, ResourceError, check_choice
from symfwi.modeling.acquisition.series import power_of_two
from symfwi.modeling.acquisition.tangent import TangentAcquisition, parted
from symfwi.modeling.prepare import checked_change
from symfwi.modeling.runs.gradient import Gradient, GradientSum, ShotGradient
from symfwi.modeling.runs.survey_run import SurveyRun
from symfwi.modeling.shots.born import Change
from symfwi.modeling.shots.extent import ShotExtent
from symfwi.modeling.shots.shot import ShotRun, in_precision

if TYPE_CHECKING:
    from symfwi.backend.portable.standalone import Standalone

_RUNS = ("forward", "adjoint", "gradient", "born")
# Sources within this factor of one leave float32 enough range for the fields in their own units.
_PLAIN_RANGE = 2.0**40


class DevitoBundle:
    """A shot's forward, adjoint, gradient and Born runs, as `Solver.to_devito` gives them.

    Each is a `devito.Operator` that is built when it is first asked for, and whose `apply` needs no
    arguments. Like any Operator, it goes on from the fields that it finds: `reset` comes between
    two applications.

    Attributes:
        grid: The `devito.Grid`, with the absorbing layers, in the model's metres.
        times: The time in seconds at each value of Devito's `time`, at the start of that step.
        scale: The factor from the forward run's fields to physical ones. It is 1, unless float32
            could not hold them.
        options: The keywords of these Operators. Give them to one of your own, as in
            `devito.Operator(equations, **bundle.options)`; under MPI it needs them.

    Example:
        >>> bundle = solver.to_devito(model, survey)
        >>> summary = bundle.forward.apply()
        >>> bundle.set_residuals({"p": survey.dt * (bundle.traces()["p"] - observed[0]["p"])})
        >>> summary = bundle.gradient.apply()
        >>> bundle.gradients()["vp"].shape
        (40, 30)
        >>> summary = bundle.adjoint.apply()
        >>> bundle.wavelet_gradients()[0].shape
        (200,)
        >>> bundle.set_change({"vp": true["vp"] - model["vp"]})
        >>> summary = bundle.born.apply()
        >>> bundle.scattered()["p"].shape
        (13, 200)
        >>> "p" in bundle.functions_of("born"), len(bundle.equations_of("born")) > 0
        (True, True)
        >>> bundle.reset()
    """

    def __init__(
        self, run: SurveyRun, shot: int, parameters: Collection[str], sampled: bool, room: float
    ) -> None:
        discrete = self._discrete = run.discrete
        self._engine = discrete.engine
        self._survey = run.survey[[shot]]
        self._parameters = parameters
        extent = ShotExtent(discrete, run.timeline, run.survey[shot], sampled=sampled)
        self._shot = ShotRun(extent, run.watched(shot).worker, dual=bool(self._engine.continuous))
        self._runs: dict[str, Standalone] = {}
        self._residuals: Gather | None = None
        self._adjoint_scales: dict[str, float] = {}
        self._change_size: float | None = None

        domain = self._engine.domain(discrete.grid)
        with devito_at_work(domain.comm):
            from symfwi.backend.portable.space import Space

            origin = getattr(discrete.grid, "origin", None)
            dt = discrete.dt / run.timeline.stages
            self._space = Space(domain, self._engine.dtype, origin, discrete.grid.spacing, dt)
            self.options: dict[str, Any] = options(self._engine.target, domain.comm)
        self.grid: Any = self._space.grid

        with self._engine.lock:
            self._programs = discrete.gradient_programs(parameters)
        listing = self._engine.listing(self._programs.forward)
        saves = extent.saved_cells > 0
        self._slots = np.where(saves, np.cumsum(saves) - 1, -1)
        self._history = len(listing.saved) * extent.saved_cells.sum() * self._engine.dtype.itemsize
        self._saves = bool(listing.saved) and self._history <= room
        steps = np.arange(-listing.margin, len(extent.steps) + listing.margin)
        self.times: NDArray = steps * dt - run.timeline.lead * discrete.dt

        self._series = self._shot.acquisition.series()
        scale = power_of_two(np.abs(self._series).max(initial=0.0))
        plain = self._engine.dtype == np.float64 or 1 / _PLAIN_RANGE < scale < _PLAIN_RANGE
        self.scale: float = 1.0 if plain else scale

    @property
    def forward(self) -> Any:
        """The Operator that gives `traces`, and saves what `gradient` needs."""
        return self._run("forward").operator

    @property
    def adjoint(self) -> Any:
        """The Operator that takes the residuals back to `wavelet_gradients`."""
        return self._run("adjoint").operator

    @property
    def gradient(self) -> Any:
        """The Operator that correlates them with the forward run, for `gradients`."""
        return self._run("gradient").operator

    @property
    def born(self) -> Any:
        """The Operator that steps the fields and their change together, for `scattered`."""
        return self._run("born").operator

    @property
    def equations(self) -> list[Any]:
        """The forward run's `devito.Eq`s, in the order of a time step."""
        return self.equations_of("forward")

    @property
    def functions(self) -> dict[str, Any]:
        """The forward run's Functions and Constants by name. Each field is a `TimeFunction`."""
        return self.functions_of("forward")

    def equations_of(self, run: str) -> list[Any]:
        """The equations of "forward", "adjoint", "gradient" or "born".

        Args:
            run: One of those names.

        Returns:
            A list of `devito.Eq`.
        """
        return list(self._run(run).equations)

    def functions_of(self, run: str) -> dict[str, Any]:
        """The Functions of such a run. A field is also there under its name in the system.

        Args:
            run: "forward", "adjoint", "gradient" or "born".

        Returns:
            Devito's objects, by name.
        """
        standalone = self._run(run)
        values = self._engine.listing(self._program(run)).values
        fields = [name for name in self._discrete.system.fields if name in values]
        return standalone.functions | {f: standalone.functions[values[f].name] for f in fields}

    def set_residuals(self, residuals: Mapping[str, ArrayLike]) -> None:
        """Drive `adjoint` and `gradient`, and put both to rest.

        Args:
            residuals: A misfit's derivative by each sample, laid out like `traces`. For least
                squares that is `survey.dt * (simulated - observed)`.
        """
        records: Observed = [residuals]
        check_records(records, self._survey)
        self._residuals = {k: np.array(v) for k, v in read_gather(records, self._survey, 0).items()}
        for name in self._runs.keys() & {"adjoint", "gradient"}:
            self._drive_backwards(name)

    def set_change(self, change: Mapping[str, ArrayLike]) -> None:
        """Give `born` a change of some parameters, in their own units, and put it to rest.

        Args:
            change: By parameter, an array of the model's shape.
        """
        discrete = self._discrete
        arrays = checked_change(discrete.system, discrete.model, change)
        if others := [name for name in arrays if name not in self._parameters]:
            raise OptionError(f"{others[0]!r} is not among the parameters= of to_devito.")
        run = self._run("born")
        self._change_size = Change(arrays).size(discrete.model)
        discrete.perturb(arrays, self._change_size)
        run.change_factors(self._shot.factors(self._tangent.couplings), self._medium)
        run.drive(self._tangent.series() / self.scale)

    def reset(self) -> None:
        """Put every run to rest. Residuals, a change and changed coefficients stay."""
        for run in self._runs.values():
            run.reset()

    def traces(self) -> Gather:
        """What `Solver.simulate` gives for the shot, once `forward` has been applied.

        Returns:
            The traces by component, each indexed (receiver, time).
        """
        traces = self._shot.acquisition.traces(self._run("forward").output(), self.scale)
        return self._in_precision(traces)

    def wavelet_gradients(self) -> list[NDArray]:
        """What `Solver.backpropagate` gives for the residuals, once `adjoint` has been applied.

        Returns:
            The samples for each source.
        """
        self._given_residuals()
        gradients = self._shot.acquisition.wavelet_gradients(self._run("adjoint").output())
        return [self._adjoint_scales["adjoint"] * gradient for gradient in gradients]

    def gradients(self) -> Gradient:
        """The misfit's derivative by parameter, once `forward` and then `gradient` have run.

        Returns:
            An array of the model's shape for each parameter.
        """
        residuals = self._given_residuals()
        shot = self._shot
        run = self._run("gradient")
        forward_output = self._run("forward").output()
        scale = self._adjoint_scales["gradient"]
        at_points = shot.acquisition.receiver_sensitivities(forward_output, self.scale, residuals)
        at_points += shot.backward.source_sensitivities(run.output(), scale)
        sums = {name: run.total(name) for name in self._programs.sums}
        both_moved = forward_output.any() and run.output().any()
        if sums and both_moved and not any(array.any() for array in sums.values()):
            raise OptionError(
                "The gradient Operator found no saved wavefield. Apply bundle.forward before it."
            )
        total = GradientSum(self._discrete)
        scale *= self.scale * shot.sampling.interval
        total.add(ShotGradient(0.0, sums, scale, at_points, [], None))
        return total.gradient(self._parameters)

    def scattered(self) -> Gather:
        """What `Solver.born` gives for the change, once `born` has been applied.

        Returns:
            The traces by component, each indexed (receiver, time).
        """
        if self._change_size is None:
            raise OptionError("Call bundle.set_change({...}) and bundle.born.apply() first.")
        _, change = parted(self._tangent.traces(self._run("born").output(), self.scale))
        return self._in_precision(change)

    def _program(self, name: str) -> Program:
        engine = self._engine
        with engine.lock:
            if name == "born":
                return engine.tangent(self._parameters)
            if name == "adjoint":
                return engine.transposed
            if name == "gradient":
                return self._programs.adjoint
            return self._programs.forward if self._saves else engine.plain

    def _run(self, name: str) -> Standalone:
        """A run's equations and Functions, which are made when they are first needed."""
        check_choice("run", name, _RUNS)
        if name in self._runs:
            return self._runs[name]
        from symfwi.backend.portable.standalone import Standalone

        shot = self._shot
        ends = shot.backward if name == "gradient" else shot.acquisition
        factors = shot.factors(ends.couplings)
        columns = ends.inputs, ends.outputs
        shared = {} if name == "forward" else dict(self._medium)
        if name == "born":
            factors = self._any_change()
            columns = 2 * ends.inputs, 2 * ends.outputs
        elif name != "forward":
            columns = columns[::-1]
        if name == "gradient" and self._programs.sums:
            shared[SAVED] = self._saved()
        listing = self._engine.listing(self._program(name))
        target = self._engine.target
        run = Standalone(name, listing, self._space, target, factors, self._slots, columns, shared)
        self._runs[name] = run

        if name == "forward":
            run.drive(self._series / self.scale)
        elif name == "born":
            self.set_change({})
            self._change_size = None
        elif self._residuals is not None:
            self._drive_backwards(name)
        return run

    @cached_property
    def _medium(self) -> dict[str, Any]:
        """The forward run's coefficients, which all runs share."""
        scales = self._engine.listing(self._program("forward")).scales
        functions = self._run("forward").functions
        return {name: functions[name] for f, name in scales.items() if f.kind is Kind.MEDIUM}

    @property
    def _tangent(self) -> TangentAcquisition:
        return TangentAcquisition(self._shot.plain, self._change_size or 1.0, None)

    def _any_change(self) -> Factors:
        """The factors for a change in every cell, whose sparse terms have room for any other."""
        discrete = self._discrete
        factors = self._shot.factors(self._tangent.couplings)

        def matrix(term: Term) -> Entries:
            kept = [f for f in term.factors if not _is_change(f)]
            entries = factors.matrix(replace(term, factors=tuple(kept)))
            return entries._replace(values=np.abs(entries.values))

        discrete.perturb({}, 1.0)
        return factors._replace(matrix=matrix)

    def _saved(self) -> Any:
        if not self._saves:
            raise ResourceError(
                f"The gradient Operator needs {readable(self._history)} for the saved wavefield, "
                "which is more than the solver may use. Raise memory=, name fewer parameters=, or "
                "call Solver.gradient with SYMFWI_BACKEND=devito, which takes checkpoints."
            )
        return self._run("forward").functions[SAVED]

    def _given_residuals(self) -> Gather:
        if self._residuals is None:
            raise OptionError("Call bundle.set_residuals({...}), and then apply the Operator.")
        return self._residuals

    def _drive_backwards(self, name: str) -> None:
        shot = self._shot
        ends = shot.backward if name == "gradient" else shot.acquisition
        series = np.zeros((len(shot.steps), ends.outputs), self._engine.dtype)
        self._adjoint_scales[name] = ends.adjoint_series(self._given_residuals(), series)
        if name == "gradient":
            shot.sampling.limit(series, shot.extent.timeline.stages)
        self._runs[name].drive(series)

    def _in_precision(self, traces: Gather) -> Gather:
        return in_precision(self._engine.dtype, traces)


def _is_change(factor: Factor) -> bool:
    return isinstance(factor, Scale) and factor.name.startswith(CHANGE)
