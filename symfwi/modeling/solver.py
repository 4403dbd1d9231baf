"""Simulations and gradients of any System."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.backend.toolchain.targets import all_portable
from symfwi.backend.tuned.kernel import Kernel
from symfwi.data.arrays import finite_array, is_count
from symfwi.data.mesh_model import MeshModel
from symfwi.data.model import Model
from symfwi.data.records import (
    Gather,
    GatherReader,
    Observed,
    check_records,
    read_gather,
)
from symfwi.data.survey import Survey
from symfwi.errors import OptionError, SurveyError, check_kind
from symfwi.modeling.accuracy import described
from symfwi.modeling.bundle import DevitoBundle
from symfwi.modeling.diagnostics.assembly import Semidiscrete, assemble
from symfwi.modeling.diagnostics.snapshots import adjoint_snapshots, forward_snapshots
from symfwi.modeling.discretise import checked_medium, discretise, engine_of, faces_of
from symfwi.modeling.options import (
    SolverOptions,
    chosen_parameters,
    local_workers,
    variant,
    with_discrete_adjoint,
)
from symfwi.modeling.parallel import ranks
from symfwi.modeling.prepare import checked_change, checked_records, prepare
from symfwi.modeling.runs.gradient import Gradient, Score, score
from symfwi.modeling.runs.hessian import of_second_order
from symfwi.modeling.shots.born import Change
from symfwi.modeling.shots.misfit import Misfit, least_squares
from symfwi.modeling.shots.shot import ShotRun, in_precision
from symfwi.modeling.storage.plan import Plan, is_sampled


class Solver(SolverOptions):
    """Discretises a system, compiles it once, and runs it on any model and survey.

    Args:
        system: The wave equation.
        accuracy: The relative L2 error that the traces may have, such as 0.01. The solver then
            chooses its scheme, its step, its absorbing layers and its own cells for each model and
            survey, in place of `space` and `time`. `plan` says what it chose.
        space: The scheme in space: `Staggered` (the default), `SBP` or `DG`.
        time: The scheme in time: "leapfrog", "rk2", "rk4" or "ab3". The default is leapfrog for
            `Staggered`, which alone can take it, and else "rk4".
        adjoint: "discrete" transposes the scheme, for the exact gradient of what is computed.
            "continuous" solves `system.adjoint()` with the same scheme, and integrates
            `system.gradients()`.
        boundaries: A condition for all faces, or a dict of them by face: "left" and "right" along
            x, "front" and "back" along y, "top" and "bottom" along z, the name of a mesh's group,
            and "all" for the rest. A condition is "absorbing" (the default), a `CPML`, a `Sponge`,
            "periodic", a `Wall`, or one that the system names, such as "free" and "rigid".
        dtype: "float32" or "float64".
        storage: How a gradient keeps the forward wavefield. "full" gives the exact gradient of the
            discrete problem, and so does "checkpoint", in bounded memory. "sampled" keeps as few
            steps as the wavelet's band allows; "compressed" and "disk" keep those in 8 bits or in a
            temporary file. "auto" samples, in the fastest way that fits.
        max_speed: A bound on the wave speeds, in m/s. It pins the time step and the absorbing
            layers, which otherwise follow each model in small jumps.
        memory: The most memory that a call may take, in bytes or like "8 GB". The default is most
            of what is free.
        workers: The number of cores to use. The default is all that the process may, or
            on a cluster one for each shot.
        executor: A `distributed.Client`, whose workers then run the shots.

    Example:
        >>> land = fw.Solver(fw.equations.elastic(), boundaries={"top": "free"})
        >>> land.time
        'leapfrog'
    """

    def simulate(self, model: Model, survey: Survey) -> list[Gather]:
        """Model the traces of every shot.

        Args:
            model: The model, in SI units.
            survey: The shots.

        Returns:
            The traces, in the SI units of the fields. `result[shot][component]` is indexed
            (receiver, time).

        Example:
            >>> solver.simulate(model, survey)[0]["p"].shape
            (13, 200)
        """
        run = prepare(self, model, survey)
        return list(run.forward(lambda _: partial(in_precision, self.dtype), keep=True))

    def born(self, model: Model, survey: Survey, change: Mapping[str, ArrayLike]) -> list[Gather]:
        """The first-order change of `simulate` when `change` is added to some parameters.

        It is exact for the discrete problem, and `gradient` applies its transpose.

        Args:
            model: The model, in SI units.
            survey: The shots.
            change: By parameter, an array of the model's shape in its unit.

        Returns:
            The scattered traces, laid out as `simulate` returns them.

        Example:
            >>> solver.born(model, survey, {"vp": true["vp"] - model["vp"]})[0]["p"].shape
            (13, 200)
        """
        run = prepare(self, model, survey)
        arrays = checked_change(self.system, model, change)
        use = partial(_change_in_precision, self.dtype)
        return list(run.born(Change(arrays), lambda _: use, keep=True))

    def misfit(
        self, model: Model, survey: Survey, observed: Observed, *, misfit: Misfit = least_squares
    ) -> float:
        """The misfit alone, at the cost of a simulation.

        Args:
            model: The model, in SI units.
            survey: The shots.
            observed: The traces to match, laid out as `Solver.simulate` returns them.
            misfit: One of `misfits`, or a function as in `Solver.gradient`.

        Returns:
            The sum over all shots.

        Example:
            >>> solver.misfit(true, survey, observed)
            0.0
        """
        run = prepare(self, model, survey, checked_records(self, observed, survey))

        def compare(index: int) -> Callable[[Gather], float]:
            return _ShotMisfit(misfit, GatherReader(observed, survey, index), survey.dt).value

        return sum(run.forward(compare))

    def gradient(
        self,
        model: Model,
        survey: Survey,
        observed: Observed,
        *,
        parameters: Iterable[str] | None = None,
        misfit: Misfit = least_squares,
        wavelets: bool = False,
    ) -> tuple[float, Gradient]:
        """The misfit, and its derivative by every entry of the model.

        Args:
            model: The model.
            survey: The shots.
            observed: The traces to match, laid out as `simulate` returns them.
            parameters: The parameters to differentiate by; all by default. Fewer cost less.
            misfit: A function of one shot's `(simulated, observed, dt)` that returns the misfit
                and the adjoint source: its derivative by each simulated sample. The default is
                least squares.
            wavelets: Whether to fill `gradient.wavelets` too.

        Returns:
            The misfit, and a `Gradient`: a dict by parameter, in units of the misfit over the
            parameter's. Its `initial[shot][field]` has the derivative by each initial field.

        Example:
            >>> value, gradient = solver.gradient(model, survey, observed)
            >>> gradient["vp"].shape
            (40, 30)
        """
        names = chosen_parameters(self.system, parameters)
        run = prepare(self, model, survey, checked_records(self, observed, survey))

        def compare(index: int) -> _ShotMisfit:
            return _ShotMisfit(misfit, GatherReader(observed, survey, index), survey.dt)

        value, gradient, _ = run.gradient(compare, names, self.storage, wavelets=wavelets)
        return value, gradient

    def hessian_product(
        self,
        model: Model,
        survey: Survey,
        observed: Observed,
        change: Mapping[str, ArrayLike],
        *,
        parameters: Iterable[str] | None = None,
        misfit: Misfit = least_squares,
    ) -> dict[str, NDArray]:
        """The full Hessian of the misfit times a change of the model: the change of `gradient`.

        It takes the time and the memory of two to four gradients.

        Args:
            model: The model, in SI units.
            survey: The shots.
            observed: The traces to match, laid out as `Solver.simulate` returns them.
            change: By parameter, an array of the model's shape in its unit.
            parameters: Those for which the product is wanted; all by default.
            misfit: One of `misfits`, or a function as in `Solver.gradient`.

        Returns:
            A dict by parameter, like the gradient.

        Example:
            >>> change = {"vp": true["vp"] - model["vp"]}
            >>> solver.hessian_product(model, survey, observed, change)["vp"].shape
            (40, 30)
        """
        names = chosen_parameters(self.system, parameters)
        records = checked_records(self, observed, survey)
        run = prepare(with_discrete_adjoint(self), model, survey, records)
        moved = Change(checked_change(self.system, model, change))

        def compare(index: int) -> Callable[[Gather], Score]:
            shot = _ShotMisfit(misfit, GatherReader(observed, survey, index), survey.dt)
            return partial(of_second_order, shot.slope)

        _, product, _ = run.gradient(compare, names, self.storage, change=moved)
        return dict(product)

    def backpropagate(self, model: Model, survey: Survey, traces: Observed) -> list[list[NDArray]]:
        """The transpose of `simulate` as a map from wavelets to traces: `result[shot][source]`.

        Args:
            model: The model, in SI units.
            survey: The shots.
            traces: What the receivers send back, laid out as `simulate` returns them.

        Returns:
            For each shot and source, the samples at `t = n * survey.dt`.

        Example:
            >>> solver.backpropagate(model, survey, observed)[0][0].shape
            (200,)
        """
        run = prepare(self, model, survey, checked_records(self, traces, survey))
        return run.backpropagate(partial(GatherReader, traces, survey))

    def snapshots(
        self, model: Model, survey: Survey, times: ArrayLike, *, shot: int = 0
    ) -> dict[str, NDArray]:
        """One shot's fields on the model's cells at some times, each indexed (time, *cell).

        Args:
            model: The model, in SI units.
            survey: The shots.
            times: The times, in seconds.
            shot: The index of the shot in the survey.

        Returns:
            An array for each field, in its SI unit.

        Example:
            >>> solver.snapshots(model, survey, [0.1, 0.2])["p"].shape
            (2, 40, 30)
        """
        run = self._watched(model, survey, shot)
        return forward_snapshots(run, _checked_times(times, survey))

    def adjoint_snapshots(
        self,
        model: Model,
        survey: Survey,
        observed: Observed,
        times: ArrayLike,
        *,
        shot: int = 0,
        misfit: Misfit = least_squares,
    ) -> dict[str, NDArray]:
        """Like `snapshots`, for the fields of `system.adjoint()` that a misfit drives.

        Args:
            model: The model, in SI units.
            survey: The shots.
            observed: The traces to match, laid out as `Solver.simulate` returns them.
            times: The times, in seconds.
            shot: The index of the shot in the survey.
            misfit: One of `misfits`, or a function as in `Solver.gradient`.

        Returns:
            An array for each field, indexed (time, *cell).

        Example:
            >>> solver.adjoint_snapshots(model, survey, observed, [0.1, 0.2])["p"].shape
            (2, 40, 30)
        """
        run = self._watched(model, survey, shot)
        check_records(observed, survey)
        instants = _checked_times(times, survey)
        engine = run.discrete.engine
        (kernel,) = engine.kernels(run.discrete.layout, forward=engine.plain)
        traces = run.record(kernel)
        _, residuals = score(misfit, traces, read_gather(observed, survey, shot), survey.dt)
        return adjoint_snapshots(run, residuals, instants)

    def energy(self, model: Model, survey: Survey, times: ArrayLike, *, shot: int = 0) -> NDArray:
        """The energy of one shot's waves inside the model, at the steps nearest to some times.

        For the first-order built-in systems it is in J, or J/m in 2D and J/m² in 1D.

        Args:
            model: The model, in SI units.
            survey: The shots.
            times: The times, in seconds.
            shot: The index of the shot in the survey.

        Returns:
            The energy at each time.

        Example:
            >>> early, late = solver.energy(model, survey, [0.15, 0.39])
            >>> bool(late < 0.1 * early)
            True
        """
        run = self._watched(model, survey, shot)
        return run.energy(_checked_times(times, survey))

    def plan(
        self, model: Model, survey: Survey, *, parameters: Iterable[str] | None = None
    ) -> Plan:
        """A gradient's step, storage, memory and time, without compiling or running.

        Args:
            model: The model, in SI units.
            survey: The shots.
            parameters: Those to differentiate by; all by default.

        Returns:
            A `Plan`, which prints as a table.

        Example:
            >>> solver.plan(model, survey).dt
            0.002
        """
        run = prepare(self, model, survey)
        programs = run.discrete.gradient_programs(chosen_parameters(self.system, parameters))
        plan = run.planner.report(programs, self.storage)
        if self.accuracy is None:
            return plan
        return replace(plan, scheme=described(run.discrete.grid, self.accuracy))

    def check(self, model: Model, survey: Survey) -> None:
        """Raise any error in a model or a survey, without compiling or running.

        Args:
            model: The model, in SI units.
            survey: The shots.

        Example:
            >>> solver.check(model.replace(vp=-1.0), survey)
            Traceback (most recent call last):
            symfwi.errors.ModelError: ...
        """
        prepare(self, model, survey)

    def wave_speeds(self, model: Model) -> tuple[float, float]:
        """The slowest and the fastest phase speed in a model, in m/s.

        Args:
            model: The model, in SI units.

        Returns:
            The pair (slowest, fastest).

        Example:
            >>> [round(speed) for speed in solver.wave_speeds(true)]
            [2000, 2100]
        """
        speeds = checked_medium(self, model).speeds
        return speeds.slowest, speeds.fastest

    def mesh(self, model: Model, survey: Survey) -> MeshModel:
        """The model on the elements that `DG` uses for a survey. Its `mesh` can pin them.

        Args:
            model: The model, in SI units.
            survey: The shots.

        Returns:
            A `MeshModel`.

        Example:
            >>> meshed = solver.replace(space=fw.DG(2)).mesh(model, survey)
            >>> meshed["vp"].shape == (len(meshed.mesh),)
            True
        """
        if not self.space.meshes:
            raise OptionError("Only a solver with space=DG(...) has a mesh.")
        discrete = prepare(self, model, survey).discrete
        return cast(MeshModel, discrete.averaged.model)

    def semidiscrete(self, model: Model) -> Semidiscrete:
        """The scheme in space as a sparse matrix, with its norm. Kernels never form it.

        Args:
            model: The model, in SI units.

        Returns:
            A `Semidiscrete`.

        Example:
            >>> rod = fw.Solver(fw.equations.acoustic_first_order(1), space=fw.SBP(4))
            >>> water = fw.Model({"vp": 1500, "rho": 1000}, spacing=10.0, shape=(41,))
            >>> rod.semidiscrete(water).matrix.shape
            (83, 83)
        """
        exact = self.replace(dtype="float64")
        return assemble(discretise(exact, checked_medium(exact, model), None))

    def to_devito(
        self,
        model: Model,
        survey: Survey,
        shot: int = 0,
        *,
        parameters: Iterable[str] | None = None,
    ) -> DevitoBundle:
        """One shot as ordinary Devito Operators, with their equations and Functions.

        Args:
            model: The model.
            survey: The shots.
            shot: The index of the one to run.
            parameters: Those that the gradient and Born runs serve; all by default. With none,
                the forward run saves no wavefield.

        Returns:
            A `DevitoBundle`.

        Example:
            >>> bundle = solver.to_devito(model, survey)
            >>> summary = bundle.forward.apply()
            >>> bundle.traces()["p"].shape
            (13, 200)
        """
        names = chosen_parameters(self.system, parameters)
        here = variant(self, self.least_speed, executor=None)
        with all_portable():
            run = prepare(here, model, survey)
            room = local_workers(here).budget(self.memory)
        _check_shot(shot, survey)
        if survey[shot].initial:
            raise SurveyError(
                "to_devito starts every run at rest, but this shot has initial fields. Leave them "
                "out and write them into bundle.functions, or use SYMFWI_BACKEND=devito."
            )
        return DevitoBundle(run, shot % len(survey), names, is_sampled(self.storage), room)

    def operators(self, model: Model | None = None) -> dict[str, Any]:
        """The Devito Operators "forward" and "adjoint" of a gradient for all parameters.

        Give the model to see the code that runs on it: a free surface, topography, water and
        multiaxial damping change that. They take symfwi's own arrays; `to_devito` gives Operators
        that you can apply.

        Args:
            model: A model, or None for a plain one.

        Returns:
            The two Operators, by name.

        Example:
            >>> list(solver.operators())
            ['forward', 'adjoint']
        """
        return {name: kernel.operator for name, kernel in self.gradient_kernels(model).items()}

    def code(self, model: Model | None = None) -> dict[str, str]:
        """The C source of `operators`.

        Args:
            model: A model, or None for a plain one.

        Returns:
            The text of "forward" and of "adjoint".

        Example:
            >>> "for (" in solver.code()["forward"]
            True
        """
        return {name: kernel.code for name, kernel in self.gradient_kernels(model).items()}

    def simulate_in_turn(self, model: Model, survey: Survey) -> Iterator[Gather]:
        """`simulate`, one shot after another, of which none is kept.

        :meta private:
        """
        run = prepare(self, model, survey)
        return run.forward(lambda _: partial(in_precision, self.dtype))

    def gradient_kernels(self, model: Model | None) -> dict[str, Kernel]:
        """The kernels behind `operators`, which need not be compiled yet.

        :meta private:
        """
        parameters = self.system.parameters
        if model is None:
            engine = engine_of(self, faces_of(self, None), None)
            programs_for = engine.correlated if engine.continuous else engine.linearisation
            programs = programs_for(parameters)
            grid = None
        else:
            # Any sampling interval serves: the time step is an argument of the code.
            discrete = discretise(self, checked_medium(self, model), None)
            engine = discrete.engine
            programs = discrete.gradient_programs(parameters)
            grid = discrete.grid
        return {
            "forward": engine.written("forward", programs.forward, grid),
            "adjoint": engine.written("adjoint", programs.adjoint, grid),
        }

    def _watched(self, model: Model, survey: Survey, shot: int) -> ShotRun:
        """One shot, with its fields in every cell."""
        run = prepare(self, model, survey)
        _check_shot(shot, survey)
        return run.watched(shot)


def check_solver(solver: Solver) -> None:
    """Refuse what is not a solver."""
    check_kind(solver, Solver, "a Solver, as in Solver(system)")


@dataclass(frozen=True)
class _ShotMisfit:
    """One shot's misfit, as a function of its traces."""

    misfit: Misfit
    record: GatherReader
    dt: float

    def __call__(self, traces: Gather) -> Score:
        value, residuals = score(self.misfit, traces, self.record(), self.dt)
        return Score(value, residuals)

    def value(self, traces: Gather) -> float:
        return self(traces).value

    def slope(self, traces: Gather) -> Mapping[str, NDArray]:
        return self(traces).residuals


def _check_shot(shot: int, survey: Survey) -> None:
    if not is_count(shot, -len(survey)) or shot >= len(survey):
        raise SurveyError(f"shot={shot!r} is not an index of the survey's {len(survey)} shots.")


def _checked_times(times: ArrayLike, survey: Survey) -> NDArray:
    instants = np.atleast_1d(finite_array(times, "The times", SurveyError))
    end = survey.times[-1]
    is_list = instants.ndim == 1 and len(instants) > 0
    if not is_list or instants.min() < 0 or instants.max() > end * (1 + 1e-9):
        raise SurveyError(f"Give a list of times within the survey's record, from 0 to {end:g} s.")
    ranks.check_alike({"the times": instants})
    return instants


def _change_in_precision(dtype: np.dtype, traces: Gather, change: Gather) -> Gather:
    return in_precision(dtype, change)
