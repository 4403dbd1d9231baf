"""What a mesh for a gridded model should be like: its extent, its lines and its elements' sizes.

A line is an array of (x, z) from the left edge of the mesh to the right one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import readable
from symfwi.data.mesh import Mesh
from symfwi.data.model import Model
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.protocol import Boundary, Layer
from symfwi.discrete.boundaries.sponge import Sponge
from symfwi.discrete.layers import layers_of
from symfwi.errors import OptionError, ResourceError
from symfwi.schemes.dg.layer_zones import layer_thickness
from symfwi.schemes.dg.meshing.delaunay import Sizes
from symfwi.schemes.dg.meshing.mesher import mesh_line, mesh_section
from symfwi.schemes.dg.options import POINTS, ElementOptions
from symfwi.symbolic.medium import Medium

# By how much of their distance the sizes of elements may differ.
_GRADING = 0.25
# Roughly the fewest bytes that an element takes.
_ELEMENT_BYTES = 2000
# By dimension, the elements in an interval or a square of their own side.
_ELEMENTS_PER_BOX = {1: 1, 2: 2.3}


class _Span(NamedTuple):
    """The ends of a mesh along one axis, in metres."""

    low: float
    high: float


def generate_mesh(
    options: ElementOptions,
    medium: Medium,
    faces: Faces,
    wavelengths: NDArray | None,
    budget: float,
) -> Mesh:
    """A mesh for a gridded medium and its sponges, within a budget of bytes.

    `wavelengths` has the shortest one in each of the model's cells, unless the options give a size.
    """
    model = medium.model
    sizes = _wanted_sizes(options, model, wavelengths)
    count = np.sum(np.prod(model.spacing) / sizes**model.ndim) * _ELEMENTS_PER_BOX[model.ndim]
    if count * _ELEMENT_BYTES > budget:
        raise ResourceError(
            f"A mesh of {count:.2g} elements needs more than the {readable(budget)} that may be "
            "used. Give DG a larger size, or lower the wavelet's frequency."
        )
    spans = _spans(model, faces)
    edges = [_inner_edges(model, faces, axis) for axis in range(model.ndim)]
    if model.ndim == 1:
        breaks = np.union1d(_breaks(options, medium, spans[0]), edges[0])
        return mesh_line(breaks.tolist(), _size_lookup(model, sizes))
    *lines, bottom = _lines(options, medium, spans[0], spans[1])
    lines += [_line_at(depth, model, spans[0]) for depth in edges[1]]
    return mesh_section([*lines, bottom], _size_lookup(model, sizes), edges[0])


def _wanted_sizes(options: ElementOptions, model: Model, wavelengths: NDArray | None) -> NDArray:
    """The side of the elements in each of the model's cells: `wavelength · degree / points`."""
    if options.size is not None:
        return np.full(model.shape, float(options.size))
    assert wavelengths is not None
    degree = int(np.max(options.degree))
    sizes = wavelengths * degree / (options.points or POINTS[degree])
    lengths = np.multiply(np.array(model.shape) - 1, model.spacing)
    smallest = min(model.spacing) / 2
    largest = max(lengths.min() / 3, min(model.spacing))
    return _graded(np.clip(sizes, smallest, largest), model.spacing)


def _graded(sizes: NDArray, spacing: tuple[float, ...]) -> NDArray:
    """Sizes that grow slowly: at x, the least of `size(y) + grading · |x - y|` along each axis."""
    for axis, h in enumerate(spacing):
        ramp = _GRADING * h * np.arange(sizes.shape[axis])
        ramp = np.expand_dims(ramp, tuple(range(1, sizes.ndim - axis)))
        # First from before, and then from behind.
        for _ in range(2):
            sizes = np.flip(np.minimum.accumulate(sizes - ramp, axis) + ramp, axis)
    return sizes


def _size_lookup(model: Model, sizes: NDArray) -> Sizes:
    """What gives any point the size of the nearest cell."""
    origin = np.array(model.origin)
    spacing = np.array(model.spacing)
    last_cell = np.array(model.shape) - 1

    def size_at(points: NDArray) -> NDArray:
        index = np.minimum(np.maximum((points - origin) / spacing + 0.5, 0), last_cell).astype(int)
        return sizes[tuple(index.T)]

    return size_at


def _spans(model: Model, faces: Faces) -> list[_Span]:
    """The ends of each axis, with any absorbing layer."""

    def width(axis: int, boundary: Boundary) -> float:
        if isinstance(boundary, Layer):
            return layer_thickness(model, axis, boundary)
        return boundary.width if isinstance(boundary, Sponge) else 0

    return [
        _Span(coordinates[0] - width(axis, low), coordinates[-1] + width(axis, high))
        for axis, (coordinates, (low, high)) in enumerate(zip(model.coordinates, faces.sides))
    ]


def _inner_edges(model: Model, faces: Faces, axis: int) -> list[float]:
    """Where matched layers begin along an axis."""
    return [model.coordinates[axis][-side] for along, side, _ in layers_of(faces) if along == axis]


def _breaks(options: ElementOptions, medium: Medium, span: _Span) -> list[float]:
    """The positions at which a 1D mesh must have a vertex."""
    interfaces = [line[0, 1] for line in _interface_lines(options, span, span)]
    return np.unique([*span, *medium.contacts[0], *interfaces]).tolist()


def _lines(options: ElementOptions, medium: Medium, across: _Span, down: _Span) -> list[NDArray]:
    """What a 2D mesh follows: the ground, sea floors, the user's interfaces and the bottom."""
    model = medium.model
    ground = _line_at(down.low if model.elevation is None else -model.elevation, model, across)
    interfaces = _interface_lines(options, across, down)
    for line in interfaces:
        if (line[:, 1] <= np.interp(line[:, 0], *ground.T)).any():
            raise OptionError("An interface reaches the ground. Keep it below, all the way across.")
    floors = []
    for depths in medium.contacts.T:
        floor = _line_at(depths, model, across)
        # A line that the user has given for the sea floor is better than the grid's steps.
        if not any(_largest_gap(floor, line) <= model.spacing[-1] for line in interfaces):
            floors.append(floor)
    return [ground, *floors, *interfaces, _line_at(down.high, model, across)]


def _line_at(depths: NDArray | float, model: Model, across: _Span) -> NDArray:
    """The line through a depth in each of the model's columns, which is level in sponges."""
    columns = model.coordinates[0]
    x = np.r_[across.low, columns, across.high]
    z = np.pad(np.broadcast_to(depths, len(columns)), 1, "edge")
    distinct = np.r_[True, np.diff(x) > 0]
    return np.column_stack([x, z])[distinct]


def _interface_lines(options: ElementOptions, across: _Span, down: _Span) -> list[NDArray]:
    """The user's interfaces, as lines."""
    lines = []
    for interface in options.interfaces:
        points = [[across.low, interface]] if np.ndim(interface) == 0 else interface
        x, z = np.array(points, float).T
        if not ((z > down.low) & (z < down.high)).all():
            raise OptionError(
                f"An interface leaves the model, which spans {down.low:g} to {down.high:g} m."
            )
        inner = x[(x > across.low) & (x < across.high)]
        positions = np.r_[across.low, inner, across.high]
        lines.append(np.column_stack([positions, np.interp(positions, x, z)]))
    return lines


def _largest_gap(line: NDArray, other: NDArray) -> float:
    """How far in depth a line strays from another."""
    return float(np.abs(line[:, 1] - np.interp(line[:, 0], *other.T)).max())
