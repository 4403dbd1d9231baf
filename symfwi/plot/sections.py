"""How an array of a model's shape is drawn: as a curve in 1D, and else as a vertical section.

`section_of` is the one place that tells a grid from a mesh.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from numpy.typing import NDArray

from symfwi.data.mesh import Mesh
from symfwi.data.model import Model
from symfwi.data.survey import Survey
from symfwi.errors import ModelError, OptionError, check_kind
from symfwi.plot import style


def section_of(model: Model, y: float | None = None) -> Section:
    """The section that shows a model. A 3D model is cut at `y`, in metres, or in its middle."""
    check_kind(model, Model, "a Model, such as Model(values, spacing) or result.model", ModelError)
    mesh = model.cells.mesh
    return GridSection(model, y) if mesh is None else MeshSection(model, mesh)


class Extent(NamedTuple):
    """The edges of a picture, in the order that Matplotlib takes them."""

    left: float
    right: float
    bottom: float
    top: float


class Section(ABC):
    """Draws arrays on a model's cells. Lengths are shown in `unit`, which is `scale` metres."""

    def __init__(self, model: Model) -> None:
        self.model = model
        farthest = max(np.abs(axis).max() for axis in model.coordinates)
        self.scale, self.unit = style.scaled_unit(farthest, "m")

    @property
    def is_tall(self) -> bool:
        """Whether the section is much deeper than wide, as between boreholes."""
        sides = self._sides()
        return bool(sides[-1] > 1.5 * sides[0])

    def panels(self, rows: int, columns: int, extra: float = 0.0) -> tuple[Figure, NDArray]:
        """A figure with a grid of axes that fit the section, and `extra` inches below them."""
        is_curve = self.model.ndim == 1
        sides = self._sides()
        aspect = 0.4 if is_curve else float(np.clip(sides[-1] / sides[0], 0.15, 1.6))
        width = min(6.0 if columns > 1 else 8.0, 3.6 / aspect)
        height = rows * (width * aspect + 0.5) + 0.4
        # Constrained layout cuts off the labels beside panels of a fixed aspect that barely fit.
        across = columns * (width + 1.9) + 0.7
        figure = plt.figure(figsize=(across, height + extra), layout="constrained")
        if extra:
            figure.subfigures(2, height_ratios=[height, extra])
        top = figure.subfigs[0] if extra else figure
        return figure, top.subplots(rows, columns, squeeze=False, sharex=True, sharey=not is_curve)

    def shown(self, values: NDArray) -> NDArray:
        """The values that the section shows, with the air masked."""
        shape = self.model.shape
        if np.shape(values) not in ((), shape):
            raise OptionError(
                f"An array of shape {np.shape(values)} does not fit the model's {shape}."
            )
        return np.ma.masked_array(np.broadcast_to(values, shape), self.model.air)

    def draw(self, axes: Axes, values: NDArray, label: str, **colours: Any) -> Any:
        """Draw an array as a curve, or as an image with a colour bar, and return the artist."""
        axes.set_xlabel(f"x ({self.unit})")
        if self.model.ndim == 1:
            axes.set_ylabel(label)
            (line,) = axes.plot(*self._curve(self.shown(values)))
            return line
        image, extent = self._image(axes, self.shown(values), colours)
        axes.set(
            ylabel=f"z ({self.unit})",
            xlim=(extent.left, extent.right),
            ylim=(extent.bottom, extent.top),
        )
        axes.label_outer()
        _add_colour_bar(axes, image, extent, label)
        return image

    def redraw(self, artist: Any, values: NDArray) -> None:
        """Put other values into what `draw` returned."""
        shown = self.shown(values)
        if self.model.ndim == 1:
            _, heights = self._curve(shown)
            artist.set_ydata(heights)
        else:
            artist.set_array(shown.T)

    def fade(self, artist: Any, opacity: NDArray) -> None:
        """Give what `draw` returned an opacity in each cell. A curve is greyed out instead."""
        shown = np.ma.filled(self.shown(opacity), 0)
        if self.model.ndim > 1:
            artist.set_alpha(shown.T)
            return
        x, heights = self._curve(shown)
        axes = artist.axes
        axes.fill_between(
            x, 0, 1, heights < 0.5, color="0.88", transform=axes.get_xaxis_transform()
        )

    def mark(self, axes: Axes, survey: Survey) -> None:
        """Show a survey's sources and receivers, unless the section is a curve."""
        if self.model.ndim == 1:
            return
        sources = np.array([source.position for shot in survey for source in shot.sources])
        spreads = [group.positions for shot in survey for group in shot.receivers]
        receivers = np.unique(np.vstack(spreads), axis=0)
        x, z = receivers[:, [0, -1]].T / self.scale
        axes.plot(x, z, "v", color="black", markersize=2)
        x, z = sources[:, [0, -1]].T / self.scale
        axes.plot(x, z, "*", color="red", markeredgecolor="white", markersize=12)

    def density(self, gradient: NDArray, label: str) -> tuple[NDArray, str]:
        """A gradient and its label, in a form that the sizes of the cells leave no pattern in."""
        return gradient, label

    @abstractmethod
    def _sides(self) -> NDArray:
        """The model's length along each axis, in metres."""

    @abstractmethod
    def _curve(self, shown: NDArray) -> tuple[NDArray, NDArray]:
        """The x and the height of each point of the line through a 1D model's values."""

    @abstractmethod
    def _image(self, axes: Axes, shown: NDArray, colours: dict[str, Any]) -> tuple[Any, Extent]:
        """Colour the cells. Returns the artist and its edges."""


class GridSection(Section):
    """A regular grid, with a pixel for each cell and a line for the ground."""

    def __init__(self, model: Model, y: float | None) -> None:
        super().__init__(model)
        # The index that takes the section out of the model's arrays.
        self._cut: Any = np.s_[:, _nearest_y(model, y)] if model.ndim == 3 else np.s_[:]

    def shown(self, values: NDArray) -> NDArray:
        return super().shown(values)[self._cut]

    def _sides(self) -> NDArray:
        return np.multiply(self.model.shape, self.model.spacing)

    def _curve(self, shown: NDArray) -> tuple[NDArray, NDArray]:
        return self.model.coordinates[0] / self.scale, shown

    def _image(self, axes: Axes, shown: NDArray, colours: dict[str, Any]) -> tuple[Any, Extent]:
        x = self.model.coordinates[0] / self.scale
        z = self.model.coordinates[-1] / self.scale
        half_x = (x[1] - x[0]) / 2
        half_z = (z[1] - z[0]) / 2
        extent = Extent(x[0] - half_x, x[-1] + half_x, z[-1] + half_z, z[0] - half_z)
        image = axes.imshow(shown.T, extent=extent, **colours)
        if self.model.elevation is not None:
            ground = -self.model.elevation[self._cut] / self.scale
            axes.plot(x, ground, color="black", linewidth=0.7)
        return image, extent


class MeshSection(Section):
    """A mesh, with one level or one colour within each element."""

    def __init__(self, model: Model, mesh: Mesh) -> None:
        super().__init__(model)
        self._mesh = mesh
        self._vertices = mesh.vertices / self.scale

    def density(self, gradient: NDArray, label: str) -> tuple[NDArray, str]:
        if not np.ndim(gradient):
            return gradient, label
        unit = "m" if self.model.ndim == 1 else "m²"
        return gradient / self._mesh.volumes, f"{label}, per {unit}"

    def outline(self, axes: Axes) -> None:
        """Show the elements, in lines that get thinner with their number."""
        vertices = self._vertices
        if self.model.ndim == 1:
            axes.plot(vertices, 0 * vertices, "k|", transform=axes.get_xaxis_transform())
        else:
            width = min(0.6, 25 / len(self._mesh) ** 0.5)
            axes.triplot(*vertices.T, self._mesh.elements, color="0.55", linewidth=width)

    def _sides(self) -> NDArray:
        return np.ptp(self._mesh.vertices, axis=0)

    def _curve(self, shown: NDArray) -> tuple[NDArray, NDArray]:
        order = np.argsort(self.model.coordinates[0])
        ends = self._vertices[self._mesh.elements[order]]
        return ends.ravel(), shown[order].repeat(2)

    def _image(self, axes: Axes, shown: NDArray, colours: dict[str, Any]) -> tuple[Any, Extent]:
        x, z = self._vertices.T
        triangles = self._mesh.elements
        image = axes.tripcolor(x, z, triangles, facecolors=shown, rasterized=True, **colours)
        axes.set_aspect("equal")
        return image, Extent(x.min(), x.max(), z.max(), z.min())


def _add_colour_bar(axes: Axes, image: Any, extent: Extent, label: str) -> None:
    # The bar's place counts in widths of the panel, which a tall model makes narrow.
    tallness = max(1.0, (extent.bottom - extent.top) / (extent.right - extent.left))
    place = axes.inset_axes((1 + 0.02 * tallness, 0, 0.025 * tallness, 1))
    bar = axes.figure.colorbar(image, cax=place, label=label)
    if isinstance(bar.formatter, ScalarFormatter):
        bar.formatter.set_powerlimits((-3, 5))
    bar.ax.yaxis.set_offset_position("left")
    bar.ax.yaxis.OFFSETTEXTPAD = 7


def _nearest_y(model: Model, y: float | None) -> int:
    """The index of the plane of cells that lies nearest to y, or of the middle one."""
    axis = model.coordinates[1]
    if y is None:
        return len(axis) // 2
    if not axis[0] <= y <= axis[-1]:
        raise OptionError(
            f"y={y:g} lies outside the model, which spans {axis[0]:g} to {axis[-1]:g} m."
        )
    return int(np.abs(axis - y).argmin())
