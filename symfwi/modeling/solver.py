"""Simulations and gradients of any System."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from symfwi.backend.kernel import Kernel
from symfwi.data.arrays import finite_array, is_count, is_positive
from symfwi.data.model import Model
from symfwi.data.records import Gather, Observed, check_records, read_gather
from symfwi.data.survey import Survey
from symfwi.discrete.boundaries import Boundaries, Faces, resolve_faces
from symfwi.discrete.grid import Grid
from symfwi.discrete.leapfrog import leapfrog
from symfwi.discrete.stencils import Staggered
from symfwi.errors import ModelError, OptionError, SurveyError, choices
from symfwi.modeling.born import Change
from symfwi.modeling.budget import as_bytes, default_budget
from symfwi.modeling.energy import energy_history
from symfwi.modeling.engine import Engine
from symfwi.modeling.geometry import check_survey
from symfwi.modeling.gradient import Gradient, score
from symfwi.modeling.material import Material, check_fit
from symfwi.modeling.medium import Medium
from symfwi.modeling.misfit import Misfit, least_squares
from symfwi.modeling.plan import Plan, refuse_hopeless
from symfwi.modeling.resolution import warn_if_coarse
from symfwi.modeling.shot import ShotRun
from symfwi.modeling.snapshots import adjoint_snapshots, forward_snapshots
from symfwi.modeling.storage import STORAGES
from symfwi.modeling.survey_run import SurveyRun
from symfwi.modeling.workers import Workers, available_cores
from symfwi.symbolic.system import System


class Solver:
    """Discretises a system, compiles it once, and runs it on any model and survey.

    Args:
        system: The wave equation.
        space: The scheme in space.
        time: The scheme in time.
        boundaries: A condition for all faces, or a dict of them by face: "left" and "right" along
            x, "front" and "back" along y, "top" and "bottom" along z, and "all" for the rest. A
            condition is "absorbing" (the default), a `CPML`, "periodic", a `Wall`, or one that the
            system names, such as "free" and "rigid".
        dtype: "float32" or "float64".
        storage: How a gradient keeps the forward wavefield. "full" gives the exact gradient of the
            discrete problem, and so does "checkpoint", in bounded memory. "sampled" keeps as few
            steps as the wavelet's band allows; "compressed" and "disk" keep those in 8 bits or in a
            temporary file. "auto" samples, in the fastest way that fits.
        max_speed: A bound on the wave speeds, in m/s. It pins the time step and the absorbing
            layers, which otherwise follow each model in small jumps.
        memory: The most memory that a call may take, in bytes or like "8 GB". The default is most
            of what is free.
        workers: The number of cores to use. The default is all that the process may.
    """

    def __init__(
        self,
        system: System,
        *,
        space: Staggered | None = None,
        time: str = "leapfrog",
        boundaries: Boundaries = None,
        dtype: DTypeLike = "float32",
        storage: str = "auto",
        max_speed: float | None = None,
        memory: float | str | None = None,
        workers: int | None = None,
    ) -> None:
        if not isinstance(system, System):
            raise OptionError(f"Expected a System, such as equations.acoustic(), not {system!r}.")
        if not isinstance(space, Staggered | None):
            raise OptionError(f"space={space!r} is not a scheme. Give one like Staggered(order=4).")
        precision = str(getattr(dtype, "__name__", dtype))
        for name, value, known in (
            ("time", time, ["leapfrog"]),
            ("dtype", precision, ["float32", "float64"]),
            ("storage", storage, STORAGES),
        ):
            if value not in known:
                raise OptionError(f"{name}={value!r} is unknown. {choices(value, known)}")
        if max_speed is not None and not is_positive(max_speed):
            raise OptionError(f"max_speed={max_speed!r} must be a positive speed, in m/s.")
        if workers is not None and not is_count(workers):
            raise OptionError(f"workers={workers!r} must be a whole number of cores, 1 or more.")
        resolve_faces(system, boundaries)

        self.system, self.space, self.time = system, space or Staggered(), time
        self.boundaries, self.dtype, self.storage = boundaries, np.dtype(precision), storage
        self.max_speed = None if max_speed is None else float(max_speed)
        self.memory, self.workers = None if memory is None else as_bytes(memory), workers
        self._workers = Workers(workers or available_cores())
        self._engines: dict[tuple, Engine] = {}
        self._least_speed = 0.0

    def replace(self, **options: Any) -> Solver:
        """A solver with some options changed. It shares what is already compiled."""
        names = (
            "space",
            "time",
            "boundaries",
            "dtype",
            "storage",
            "max_speed",
            "memory",
            "workers",
        )
        solver = Solver(self.system, **{name: getattr(self, name) for name in names} | options)
        solver._engines = self._engines
        return solver

    def simulate(self, model: Model, survey: Survey) -> list[Gather]:
        """The traces of every shot: `result[shot][component]` is indexed (receiver, time)."""
        run = self._prepare(model, survey)
        return list(run.forward(lambda _, traces: _narrowed(traces, self.dtype), keep=True))

    def born(self, model: Model, survey: Survey, change: Mapping[str, ArrayLike]) -> list[Gather]:
        """The first-order change of `simulate` when `change` is added to some parameters.

        It is exact for the discrete problem, and `gradient` applies its transpose.
        """
        run = self._prepare(model, survey)
        if not isinstance(change, Mapping):
            raise ModelError("Give the change by parameter, as in {'vp': array}.")
        arrays = {}
        for name in self._parameters(change):
            arrays[name] = finite_array(change[name], f"The change of {name!r}", ModelError)
            if arrays[name].shape not in ((), model.shape):
                raise ModelError(
                    f"The change of {name!r} has shape {arrays[name].shape}, but the model has "
                    f"{model.shape}."
                )
        changes = run.born(Change(arrays), lambda *shot: _narrowed(shot[2], self.dtype), keep=True)
        return list(changes)

    def misfit(
        self, model: Model, survey: Survey, observed: Observed, *, misfit: Misfit = least_squares
    ) -> float:
        """The misfit alone, at the cost of a simulation. The arguments are those of `gradient`."""
        run, compare = self._prepare(model, survey, observed), _scorer(misfit, observed, survey)
        return sum(run.forward(lambda index, traces: compare(index, traces)[0]))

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
            misfit: A function of one shot's `(simulated, observed, dt)` that returns the misfit and
                its derivative by each simulated sample. The default is least squares.
            wavelets: Whether to fill `gradient.wavelets` too.
        """
        names = self._parameters(parameters)
        run, compare = self._prepare(model, survey, observed), _scorer(misfit, observed, survey)
        return run.gradient(compare, names, self.storage, wavelets=wavelets)

    def backpropagate(self, model: Model, survey: Survey, traces: Observed) -> list[list[NDArray]]:
        """The transpose of `simulate` as a map from wavelets to traces: `result[shot][source]`."""
        run = self._prepare(model, survey, traces)
        return run.backpropagate(lambda index: read_gather(traces, survey, index))

    def snapshots(
        self, model: Model, survey: Survey, times: ArrayLike, *, shot: int = 0
    ) -> dict[str, NDArray]:
        """One shot's fields on the model's cells at some times, each indexed (time, *cell)."""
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
        """Like `snapshots`, for the fields of `system.adjoint()` that a misfit drives."""
        run = self._watched(model, survey, shot, observed)
        instants = _checked_times(times, survey)
        engine = run.medium.engine
        traces = run.record(*engine.kernels(forward=engine.plain))
        _, residuals = score(misfit, traces, read_gather(observed, survey, shot), survey.dt)
        return adjoint_snapshots(run, residuals, instants)

    def energy(self, model: Model, survey: Survey, times: ArrayLike, *, shot: int = 0) -> NDArray:
        """The energy of one shot's waves inside the model, at the steps nearest to some times.

        For the first-order built-in systems it is in J, or J/m in 2D and J/m² in 1D.
        """
        return energy_history(self._watched(model, survey, shot), _checked_times(times, survey))

    def plan(
        self, model: Model, survey: Survey, *, parameters: Iterable[str] | None = None
    ) -> Plan:
        """A gradient's step, storage, memory and time, without compiling or running."""
        run = self._prepare(model, survey)
        programs = run.medium.linearisation(self._parameters(parameters))
        return run.planner.report(programs, self.storage)

    def check(self, model: Model, survey: Survey) -> None:
        """Raise any error in a model or a survey, without compiling or running."""
        self._prepare(model, survey)

    def wave_speeds(self, model: Model) -> tuple[float, float]:
        """The slowest and the fastest phase speed in a model, in m/s."""
        speeds = self._material(model).speeds
        return speeds.slowest, speeds.fastest

    def operators(self, model: Model | None = None) -> dict[str, Any]:
        """The Devito Operators "forward" and "adjoint" of a gradient for all parameters.

        Give the model to see the code that runs on it: topography, water and multiaxial
        damping change that.
        """
        return {name: kernel.operator for name, kernel in self._kernels(model).items()}

    def code(self, model: Model | None = None) -> dict[str, str]:
        """The C source of `operators`."""
        return {name: kernel.code for name, kernel in self._kernels(model).items()}

    def _watched(
        self, model: Model, survey: Survey, shot: int, observed: Observed | None = None
    ) -> ShotRun:
        run = self._prepare(model, survey, observed)
        if not is_count(shot, -len(survey)) or shot >= len(survey):
            raise SurveyError(f"shot={shot!r} is not an index of the survey's {len(survey)} shots.")
        return run.watched(shot)

    def _kernels(self, model: Model | None) -> dict[str, Kernel]:
        if model is None:
            engine = self._engine(resolve_faces(self.system, self.boundaries), sponge=False)
            programs = engine.linearisation(self.system.parameters)
        else:
            # Any sampling interval serves: the time step is an argument of the code.
            medium = self._medium(self._material(model), 1.0)
            engine, programs = medium.engine, medium.linearisation(self.system.parameters)
        kernels = engine.kernels(forward=programs.forward, adjoint=programs.adjoint)
        return dict(zip(("forward", "adjoint"), kernels))

    def _parameters(self, parameters: Iterable[str] | None) -> list[str]:
        known = self.system.parameters
        if parameters is None:
            return list(known)
        names = [parameters] if isinstance(parameters, str) else list(dict.fromkeys(parameters))
        for name in names:
            if name not in known:
                raise OptionError(
                    f"{name!r} is not a parameter of the system. {choices(name, known)}"
                )
        return names

    def _material(self, model: Model) -> Material:
        check_fit(self.system, model)
        faces = resolve_faces(self.system, self.boundaries, topography=model.elevation is not None)
        grid = Grid(model, faces, self.space.radius)
        refuse_hopeless(self.system, grid, self.dtype, self._budget())
        return Material(self.system, model, grid)

    def _medium(self, material: Material, interval: float) -> Medium:
        engine = self._engine(material.grid.faces, any(material.shares.values()))
        return Medium(engine, material, interval, self.max_speed, self._least_speed)

    def _budget(self) -> float:
        return self.memory or default_budget(self._workers.held)

    def _engine(self, faces: Faces, sponge: bool) -> Engine:
        key = (faces, sponge, self.space, self.dtype)
        if key not in self._engines:
            scheme = leapfrog(self.system, faces, self.space.radius, sponge=sponge)
            self._engines[key] = Engine(scheme, self.dtype)
        return self._engines[key]

    def _prepare(self, model: Model, survey: Survey, observed: Observed | None = None) -> SurveyRun:
        material = self._material(model)
        check_survey(self.system, model, survey)
        if observed is not None:
            check_records(observed, survey)
        medium = self._medium(material, survey.dt)
        warn_if_coarse(material, survey)
        return SurveyRun(medium, survey, self._workers, self._budget())

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_workers": Workers(self._workers.cores), "_engines": {}}


def _scorer(
    misfit: Misfit, observed: Observed, survey: Survey
) -> Callable[[int, Gather], tuple[float, Gather]]:
    def compare(index: int, traces: Gather) -> tuple[float, Gather]:
        return score(misfit, traces, read_gather(observed, survey, index), survey.dt)

    return compare


def _checked_times(times: ArrayLike, survey: Survey) -> NDArray:
    instants = np.atleast_1d(finite_array(times, "The times", SurveyError))
    end = survey.times[-1]
    if (
        instants.ndim != 1
        or not len(instants)
        or instants.min() < 0
        or instants.max() > end * (1 + 1e-9)
    ):
        raise SurveyError(f"Give a list of times within the survey's record, from 0 to {end:g} s.")
    return instants


def _narrowed(gather: Gather, dtype: np.dtype) -> Gather:
    largest = max(max(traces.max(), -traces.min()) for traces in gather.values())
    if largest > np.finfo(dtype).max:
        raise SurveyError(
            f"The traces reach {largest:.1e}, too much for {dtype.name}. Scale the wavelets, or "
            "use dtype='float64'."
        )
    return {name: traces.astype(dtype, copy=False) for name, traces in gather.items()}
