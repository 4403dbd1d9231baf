"""Parameter values on a regular grid."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array, is_count
from symfwi.data.cells.grid import GridCells
from symfwi.data.cells.protocol import Cells
from symfwi.data.html import summary
from symfwi.data.labelled import grid_arguments, grid_variables
from symfwi.data.units import unit_of
from symfwi.errors import ModelError, choices
from symfwi.extras import optional


class Model(Mapping[str, NDArray]):
    """Parameters by name, as arrays indexed `[x]`, `[x, z]` or `[x, y, z]`, with z pointing down.

    Entry `[i, k]` lies at `origin + (i, k) * spacing`. The model keeps its own copies, and
    `model[name]` is a float64 array. Until that is asked for, float32 values stay float32, a
    broadcast array stays small, and a file that is mapped with mode "r" is read in place, so it
    must not change.

    Args:
        values: An array for each parameter, in SI units. A single number holds everywhere.
        spacing: The size of a cell in metres, for all axes or for each.
        origin: The position of the first entry, in metres.
        shape: The number of cells along each axis; needed only if every value is a number.
        elevation: The height of the ground above `z = 0` for each column, in metres. The cells
            above it are air: their values are ignored, and the ground is a free surface.

    Example:
        >>> vp = np.tile([1500.0, 2000, 2500], (4, 1))
        >>> layers = fw.Model({"vp": vp, "rho": 2000}, spacing=5.0)
        >>> layers.coordinates[1]
        array([ 0.,  5., 10.])
    """

    def __init__(
        self,
        values: Mapping[str, ArrayLike],
        spacing: float | Sequence[float],
        origin: float | Sequence[float] = 0.0,
        *,
        shape: Sequence[int] | None = None,
        elevation: ArrayLike | None = None,
    ) -> None:
        if not isinstance(values, Mapping):
            raise ModelError("Give the model's values by name, as in Model({'vp': array}, 10.0).")
        self._values: dict[str, NDArray] = {}
        for parameter, given in values.items():
            # A key may be the SymPy object of a parameter.
            name = str(getattr(parameter, "name", parameter))
            self._values[name] = self._checked_array(given, f"Parameter {parameter!r}")
        self.shape = _common_shape(self._values, shape)
        self.spacing = self._per_axis(spacing, "spacing")
        self.origin = self._per_axis(origin, "origin")
        if min(self.spacing) <= 0:
            raise ModelError(f"spacing={spacing!r} must be positive.")
        self.elevation = None if elevation is None else self._checked_elevation(elevation)

    @property
    def cells(self) -> Cells:
        """Where the values lie, in the terms that grids and meshes share.

        :meta private:
        """
        return GridCells(self.shape, self.spacing, self.origin, self.elevation)

    @property
    def stored(self) -> Mapping[str, NDArray]:
        """The arrays as they are kept, which may be read-only and of any real type.

        :meta private:
        """
        return self._values

    @property
    def ndim(self) -> int:
        """The number of space dimensions."""
        return len(self.shape)

    @property
    def coordinates(self) -> tuple[NDArray, ...]:
        """The positions of the entries along each axis, in metres."""
        return self.cells.coordinates

    @property
    def air(self) -> NDArray:
        """Which cells lie above the ground."""
        return self.cells.air

    def replace(
        self, values: Mapping[str, ArrayLike] | None = None, /, **named: ArrayLike
    ) -> Model:
        """A model on the same grid, with some parameters changed or added.

        Args:
            values: The new parameters by name, in SI units.
            named: The same, as keywords.

        Returns:
            A new model.

        Example:
            >>> list(model.replace(vs=model["vp"] / 2))
            ['vp', 'vs']
        """
        merged = {**self._values, **(values or {}), **named}
        return Model(merged, self.spacing, self.origin, shape=self.shape, elevation=self.elevation)

    def drape(self, lateral: ArrayLike, depth: ArrayLike = 0.0) -> NDArray:
        """Positions at a depth below the ground, from their x (or x and y), all in metres.

        Without an elevation, the ground is the first row, or a mesh's upper boundary. One point
        gives one position.

        Args:
            lateral: The x of each point, or in 3D its (x, y), in metres.
            depth: The depth below the ground, in metres.

        Returns:
            The positions in metres, indexed (point, dimension).

        Example:
            >>> model.drape([100, 200], depth=5).tolist()
            [[100.0, 5.0], [200.0, 5.0]]
        """
        if self.ndim == 1:
            raise ModelError("A 1D model has no surface to drape positions on.")
        ground = self.cells.ground(finite_array(lateral, "The lateral position", ModelError))
        down = np.eye(self.ndim)[-1]
        return ground + finite_array(depth, "The depth", ModelError)[..., None] * down

    def to_xarray(self) -> Any:
        """A copy of the model for xarray, which the extra `xarray` installs.

        Returns:
            A Dataset with a variable for each parameter, along x, y and z in metres. Any
            `elevation` is a coordinate.

        Example:
            >>> float(model.to_xarray()["vp"].sel(x=100, z=50))
            2000.0
        """
        if self.cells.mesh is not None:
            raise ModelError("xarray holds grids. Write a MeshModel with write_mesh.")
        return optional("xarray", "xarray").Dataset(*grid_variables(self, axis_names(self.ndim)))

    @classmethod
    def from_xarray(cls, dataset: Any) -> Model:
        """The model that an xarray Dataset, or a named DataArray, holds.

        Args:
            dataset: Its dimensions are x, (x, z) or (x, y, z) in any order, with evenly spaced
                coordinates. z may be named "depth", or "elevation" if it points up. Whatever has
                the attribute `units`, such as "km" or "km/s", is converted to SI.

        Returns:
            A model with a parameter for each variable.

        Example:
            >>> fw.Model.from_xarray(true.to_xarray().sel(z=slice(100, 200))).origin
            (0.0, 100.0)
        """
        if hasattr(dataset, "to_dataset") and dataset.name is not None:
            dataset = dataset.to_dataset()
        if not hasattr(dataset, "data_vars"):
            raise ModelError("Give an xarray Dataset, or a named DataArray: array.rename('vp').")
        return Model(**grid_arguments(dataset))

    def _repr_html_(self) -> str:
        rock = ~np.broadcast_to(self.air, self.shape)
        rows = []
        for name, stored in self._values.items():
            values = stored[rock] if stored.ndim else stored
            figures = (f"{figure:.5g}" for figure in (values.min(), values.mean(), values.max()))
            rows.append([name, unit_of(name, self), *figures])
        notes = [
            f"{axis} from {along.min():g} to {along.max():g} m"
            for axis, along in zip(axis_names(self.ndim), self.coordinates)
        ]
        if self.elevation is not None:
            notes.append(f"ground from {self.elevation.min():g} to {self.elevation.max():g} m high")
        if self.cells.mesh is None:
            steps = " × ".join(f"{step:g}" for step in self.spacing)
            title = f"{' × '.join(map(str, self.shape))} cells of {steps} m"
        else:
            title = f"{self.shape[0]} elements"
        header = ["parameter", "unit", "least", "mean", "most"]
        return summary(f"{type(self).__name__} on {title}", header, rows, notes)

    def __getitem__(self, name: str) -> NDArray:
        if name not in self._values:
            raise KeyError(f"The model has no parameter {name!r}. {choices(name, self._values)}")
        array = self._values[name]
        if array.dtype != float or not array.flags.writeable:
            self._values[name] = np.array(array, float, order="C")
        return self._values[name]

    def __contains__(self, key: object) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Model)
            and (self.shape, self.spacing, self.origin)
            == (other.shape, other.spacing, other.origin)
            and np.array_equal(self.elevation, other.elevation)  # type: ignore[arg-type]
            and self.keys() == other.keys()
            and all(np.array_equal(self[name], other[name]) for name in self)
        )

    def __repr__(self) -> str:
        names = ", ".join(self)
        return (
            f"<Model of {names}: shape {self.shape}, spacing {self.spacing}, origin {self.origin}>"
        )

    def _checked_array(self, given: Any, label: str) -> NDArray:
        """One parameter's values, in little memory and safe from later changes of `given`."""
        array = finite_array(given, label, ModelError, copy=False)
        if array.ndim and isinstance(given, np.memmap) and given.mode == "r":
            return given
        if 0 in array.strides:
            distinct = array[tuple(slice(None if stride else 1) for stride in array.strides)]
            return np.broadcast_to(distinct.astype(float), array.shape)
        is_single = array.ndim and array.dtype == np.float32
        return np.array(array, np.float32 if is_single else float, order="C")

    def _per_axis(self, value: float | Sequence[float], label: str) -> tuple[float, ...]:
        array = finite_array(value, label, ModelError)
        if array.shape not in ((), (self.ndim,)):
            raise ModelError(
                f"{label}={value!r} does not fit a model of shape {self.shape}. Give one number, "
                "or one for each axis."
            )
        return tuple(np.broadcast_to(array, self.ndim).tolist())

    def _checked_elevation(self, elevation: ArrayLike) -> NDArray:
        array = finite_array(elevation, "The elevation", ModelError)
        if self.ndim == 1 or array.shape != self.shape[:-1]:
            raise ModelError(
                f"The elevation has shape {array.shape}, but a model of shape {self.shape} needs "
                f"one value for each column, shape {self.shape[:-1]}, in 2D or 3D."
            )
        z = self.origin[-1] + self.spacing[-1] * np.arange(self.shape[-1])
        if -array.max() <= z[0] - self.spacing[-1] or -array.min() > z[-2]:
            raise ModelError(
                f"The elevation spans {array.min():g} to {array.max():g} m, but the model's rows "
                f"span elevations {-z[-1]:g} to {-z[0]:g} m. Elevation is -z: to start the grid at "
                "the summit, set the last entry of origin to -elevation.max()."
            )
        return array


def axis_names(ndim: int) -> str:
    """The letters of the axes, in the order of a position or of a model's indices."""
    return {1: "x", 2: "xz", 3: "xyz"}[ndim]


def _common_shape(values: Mapping[str, NDArray], stated: Sequence[int] | None) -> tuple[int, ...]:
    shapes = {repr(name): array.shape for name, array in values.items() if array.ndim}
    if stated is not None:
        shapes["the model"] = tuple(np.atleast_1d(stated).tolist())
    if not shapes:
        raise ModelError("Every parameter is a single number. Give the grid's size as shape=.")
    if len(set(shapes.values())) > 1:
        listing = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise ModelError(f"The parameters must share one shape, but {listing}.")
    name, shape = shapes.popitem()
    if not 1 <= len(shape) <= 3 or not all(is_count(n, 2) for n in shape):
        raise ModelError(
            f"The shape of {name} is {shape}. A model has 1 to 3 axes, of two cells or more each."
        )
    return shape
