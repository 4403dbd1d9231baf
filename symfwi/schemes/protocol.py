"""What a scheme in space is to the solver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.protocol import Boundary
from symfwi.discrete.boundaries.resolve import Placed
from symfwi.discrete.boundaries.simple import Absorbing
from symfwi.discrete.discretisation import Discretisation, Tables
from symfwi.discrete.grid import Grid
from symfwi.registry import Registry
from symfwi.symbolic.medium import Medium
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.structure.staggering import Staggering
from symfwi.symbolic.system import System


@dataclass(frozen=True)
class GridRequest:
    """What a scheme may take into account when it makes a grid.

    Attributes:
        medium: The checked model.
        faces: Its boundaries.
        frequency: The top of the wavelets' band in Hz, or zero if that is not known.
        budget: The bytes that a run may take.
        kept: A list of the solver's, in which a scheme may keep grids for later models.
    """

    medium: Medium
    faces: Faces
    frequency: float
    budget: float
    kept: list[Any]


@dataclass(frozen=True)
class AccuracyRequest:
    """The waves for which a scheme is to be chosen.

    Attributes:
        medium: The checked model.
        faces: Its boundaries.
        absorbing: The axis and the side of those that are left to the scheme.
        accuracy: The relative L2 error that a trace may have.
        frequencies: Those of the traces, in Hz.
        shares: The fraction of a trace's power at each.
        duration: The length of the record, in seconds.
        slowest: The speed of the slowest wave, in m/s.
        longest_step: The longest time step that keeps the accuracy, in seconds.
        source_boxes: Where each shot's sources lie, indexed [shot, least or greatest, axis].
        receiver_boxes: The same for its receivers.
        nearest: The least distance from a source to one of its receivers, in metres.
        lasting: Whether the choice must also serve models with more detail than this one.
    """

    medium: Medium
    faces: Faces
    absorbing: list[tuple[int, int]]
    accuracy: float
    frequencies: NDArray
    shares: NDArray
    duration: float
    slowest: float
    longest_step: float
    source_boxes: NDArray
    receiver_boxes: NDArray
    nearest: float
    lasting: bool


@dataclass(frozen=True)
class Formulation:
    """The equations that a scheme is to discretise: a system's own, or their adjoint.

    Attributes:
        rates: The equations, of first order in time.
        staggering: Where their states lie on a staggered grid.
        faces: The boundaries.
        damped: Whether absorbing layers damp the states themselves.
    """

    rates: Rates
    staggering: Staggering
    faces: Faces
    damped: bool


class Scheme(ABC):
    """A way to discretise space. A scheme is a frozen dataclass of the user's options.

    It needs `grid`, `discretise` and `takes`. The defaults of the rest describe a scheme that runs
    on regular grids, with any integrator. tests/schemes/toy_scheme.py is a whole one.

    Attributes:
        supports: What it works with, in a line, for the error that lists all schemes.
        max_ndim: The most space dimensions.
        default_time: The scheme in time, unless the user names one.
        own_times: The schemes in time that it brings itself, beside the integrators.
        absorbing: What the boundary "absorbing" stands for.
        topography: Whether a model may have an elevation.
        meshes: Whether it runs on a mesh, and so takes a `MeshModel` and names for its faces.
        first_order: Whether it needs the equations in a form of first order in space.
        first_defaults: The options whose defaults were others in the first release, with those.
        on_model_cells: Whether it runs on the model's own cells, so that fewer of them cost less.

    :meta private:
    """

    supports: ClassVar[str] = ""
    max_ndim: ClassVar[int] = 3
    default_time: ClassVar[str] = "rk4"
    own_times: ClassVar[tuple[str, ...]] = ()
    absorbing: ClassVar[Boundary] = Absorbing()
    topography: ClassVar[bool] = False
    meshes: ClassVar[bool] = False
    first_order: ClassVar[bool] = False
    first_defaults: ClassVar[Mapping[str, Any]] = {}
    on_model_cells: ClassVar[bool] = False

    @abstractmethod
    def grid(self, request: GridRequest) -> Grid:
        """The cells on which a model runs."""

    @abstractmethod
    def discretise(self, equations: Formulation, time: str, tables: Tables) -> Discretisation:
        """The Step of some equations with a scheme in time. It enters what it names in `tables`."""

    @abstractmethod
    def takes(self, boundary: Boundary) -> bool:
        """Whether the scheme can impose a boundary. The solver refuses any other."""

    def check(self, system: System) -> None:
        """Refuse a system that the scheme cannot discretise."""
        return None

    def check_inside(self, model: Model, positions: NDArray, label: str) -> None:
        """Refuse sources or receivers that its grid will not hold, like `Cells.check_inside`."""
        model.cells.check_inside(positions, label)

    def least_shape(self, model: Model, faces: Faces) -> tuple[int, ...]:
        """The shape of the grid, or less, at no cost in memory."""
        return model.shape

    def essentials(self, grid: Any) -> Scheme:
        """The scheme with only the options that decide its Step on a grid, or on any for None.

        Solvers whose essentials are equal share their kernels.
        """
        return self

    def removes_time_dispersion(self, time: str) -> bool:
        """Whether the error of leapfrog, if that is the scheme in time, is taken out of traces."""
        return False

    def for_accuracy(self, request: AccuracyRequest) -> tuple[Scheme, Placed]:
        """The cheapest scheme of this kind that meets an accuracy, and its absorbing faces."""
        raise NotImplementedError

    def pinned(self, grid: Any) -> Scheme:
        """The scheme that runs every model on one grid, if it would otherwise follow the model."""
        return self

    def for_low_band(self, model: Model, share: float) -> Scheme | None:
        """The scheme for a stage with low frequencies alone, or None if that would save nothing.

        It may do with a `share` of its usual points per wavelength.
        """
        return self if self.on_model_cells else None


SCHEMES: Registry[type[Scheme]] = Registry("symfwi.schemes")
