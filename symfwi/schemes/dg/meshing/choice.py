"""The mesh and the degrees for a model and a survey."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import readable
from symfwi.data.mesh import Mesh
from symfwi.data.model import Model
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.sponge import Sponge
from symfwi.errors import ModelError, OptionError, ResourceError
from symfwi.schemes.dg.grid import ElementGrid
from symfwi.schemes.dg.meshing.mesher import Sizes, mesh_line, mesh_section
from symfwi.schemes.dg.options import POINTS, ElementOptions
from symfwi.schemes.dg.overlap import mean_matrix
from symfwi.schemes.protocol import GridRequest
from symfwi.symbolic.medium import Medium

# A mesh serves again while the wavelengths stay within this share of those that it was made for.
_STEADY = 0.01
# By how much of their distance the sizes of elements may differ.
_GRADING = 0.25
# Roughly the fewest bytes that an element takes, and the meshes that a solver keeps.
_ELEMENT_BYTES, _KEPT = 2000, 4


@dataclass(frozen=True)
class _Made:
    key: tuple
    wavelengths: NDArray | None
    grid: ElementGrid

    def suits(self, wavelengths: NDArray | None) -> bool:
        if wavelengths is None or self.wavelengths is None:
            return True
        return np.allclose(self.wavelengths, wavelengths, rtol=_STEADY, atol=0)


def element_grid(space: ElementOptions, request: GridRequest) -> ElementGrid:
    """The elements for a model: those of a recent one if it was much the same, or else new ones.

    A mesh that followed every small change of the model would make the misfit jump, and a finite
    difference of it meaningless.
    """
    medium, model = request.medium, request.medium.model
    mesh = _stated_mesh(space, model)
    wavelengths = None
    if isinstance(space.degree, range) or (mesh is None and space.size is None):
        known = request.frequency > 0
        wavelengths = medium.slowest / request.frequency if known else np.full(model.shape, np.inf)

    followed = [array for array in (model.elevation, medium.wave_kinds) if array is not None]
    digest = hashlib.sha256(b"".join(array.tobytes() for array in followed)).digest()
    key = space, mesh, request.faces, model.shape, model.spacing, model.origin, digest
    for made in request.kept:
        if isinstance(made, _Made) and made.key == key and made.suits(wavelengths):
            return made.grid

    mesh = mesh or _generated(space, medium, request.faces, wavelengths, request.budget)
    degrees = _degrees(space, mesh, medium, wavelengths)
    grid = ElementGrid(model, request.faces, mesh, degrees, medium.wave_kinds)
    request.kept[:] = [_Made(key, wavelengths, grid), *request.kept[: _KEPT - 1]]
    return grid


def _stated_mesh(space: ElementOptions, model: Model) -> Mesh | None:
    own = model.cells.mesh
    if own is not None:
        if space.mesh not in (None, own) or space.size or space.interfaces:
            raise OptionError("A MeshModel has its own mesh. Leave mesh, size and interfaces out.")
        return own
    if space.mesh is not None and space.mesh.ndim != model.ndim:
        raise ModelError(f"The mesh is {space.mesh.ndim}D, but the model is {model.ndim}D.")
    return space.mesh


def _degrees(
    space: ElementOptions, mesh: Mesh, medium: Medium, wavelengths: NDArray | None
) -> NDArray:
    if not isinstance(space.degree, range):
        if np.shape(space.degree) not in ((), (len(mesh),)):
            raise OptionError(
                f"DG has {np.size(space.degree)} degrees, but the mesh has {len(mesh)} elements. "
                "Give one for each, or a range to choose from, as in range(1, 4)."
            )
        return np.broadcast_to(space.degree, len(mesh)).astype(int)
    assert wavelengths is not None
    numbers = 1 / wavelengths.ravel()
    if medium.model.cells.mesh is None:
        numbers = mean_matrix(mesh, medium.model, medium.wave_kinds) @ numbers
    degrees = np.full(len(mesh), max(space.degree))
    for degree in sorted(space.degree, reverse=True):
        degrees[mesh.topology.sizes * numbers <= degree / (space.points or POINTS[degree])] = degree
    return degrees


def _generated(
    space: ElementOptions, medium: Medium, faces: Faces, wavelengths: NDArray | None, budget: float
) -> Mesh:
    model = medium.model
    sizes = _wanted_sizes(space, model, wavelengths)
    count = np.sum(np.prod(model.spacing) / sizes**model.ndim) * (1, 2.3)[model.ndim - 1]
    if count * _ELEMENT_BYTES > budget:
        raise ResourceError(
            f"A mesh of {count:.2g} elements needs more than the {readable(budget)} that may be "
            "used. Give DG a larger size, or lower the wavelet's frequency."
        )
    (left, right), *vertical = _extent(model, faces)
    if model.ndim == 1:
        contacts = medium.contacts[0]
        breaks = [line[0, 1] for line in _interfaces(space, left, right, (left, right))]
        return mesh_line(
            np.unique([left, right, *contacts, *breaks]).tolist(), _reader(model, sizes)
        )

    def across(depths: NDArray | float) -> NDArray:
        x = np.r_[left, model.coordinates[0], right]
        distinct = np.r_[True, np.diff(x) > 0]
        return np.column_stack([x, np.pad(np.broadcast_to(depths, len(x) - 2), 1, "edge")])[
            distinct
        ]

    top, bottom = vertical[0]
    ground = across(top if model.elevation is None else -model.elevation)
    floors = [across(depths) for depths in medium.contacts.T]
    stated = _interfaces(space, left, right, (top, bottom))
    for line in stated:
        if (line[:, 1] <= np.interp(line[:, 0], *ground.T)).any():
            raise OptionError("An interface reaches the ground. Keep it below, all the way across.")
    # A line that the user has given for the sea floor is better than the grid's steps.
    floors = [f for f in floors if not any(_beside(f, line, model.spacing[-1]) for line in stated)]
    return mesh_section([ground, *floors, *stated, across(bottom)], _reader(model, sizes))


def _wanted_sizes(space: ElementOptions, model: Model, wavelengths: NDArray | None) -> NDArray:
    if space.size is not None:
        return np.full(model.shape, float(space.size))
    assert wavelengths is not None
    degree = int(np.max(space.degree))
    spans = np.multiply(np.array(model.shape) - 1, model.spacing)
    sizes = wavelengths * degree / (space.points or POINTS[degree])
    sizes = np.clip(sizes, min(model.spacing) / 2, max(spans.min() / 3, min(model.spacing)))
    for axis, h in enumerate(model.spacing):
        # The least of each size plus its distance, first from before and then from behind.
        ramp = (_GRADING * h * np.arange(model.shape[axis])).reshape(
            -1, *[1] * (model.ndim - 1 - axis)
        )
        for _ in range(2):
            sizes = np.flip(np.minimum.accumulate(sizes - ramp, axis) + ramp, axis)
    return sizes


def _reader(model: Model, sizes: NDArray) -> Sizes:
    origin, spacing, top = (
        np.array(model.origin),
        np.array(model.spacing),
        np.array(model.shape) - 1,
    )

    def read(points: NDArray) -> NDArray:
        index = np.minimum(np.maximum((points - origin) / spacing + 0.5, 0), top).astype(int)
        return sizes[tuple(index.T)]

    return read


def _extent(model: Model, faces: Faces) -> list[tuple[float, float]]:
    """The ends of each axis, with any sponge."""
    widths = [
        [face.width if isinstance(face, Sponge) else 0 for face in pair] for pair in faces.sides
    ]
    return [
        (axis[0] - low, axis[-1] + high) for axis, (low, high) in zip(model.coordinates, widths)
    ]


def _interfaces(
    space: ElementOptions, left: float, right: float, span: tuple[float, float]
) -> list[NDArray]:
    """The user's lines, from the left edge to the right one."""
    lines = []
    for given in space.interfaces:
        x, z = np.array([[left, given]] if np.ndim(given) == 0 else given, float).T
        places = np.r_[left, x[(x > left) & (x < right)], right]
        lines.append(np.column_stack([places, np.interp(places, x, z)]))
        if not ((z > span[0]) & (z < span[1])).all():
            raise OptionError(
                f"An interface leaves the model, which spans {span[0]:g} to {span[1]:g} m."
            )
    return lines


def _beside(first: NDArray, second: NDArray, distance: float) -> bool:
    return bool(np.abs(first[:, 1] - np.interp(first[:, 0], *second.T)).max() <= distance)
