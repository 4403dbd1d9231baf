"""The mesh and the degrees for a model and a survey."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.mesh import Mesh
from symfwi.data.mesh_model import MeshModel
from symfwi.data.model import Model
from symfwi.discrete.absorbing import Sponge
from symfwi.discrete.boundaries import Faces
from symfwi.discrete.dg.cells import Cells
from symfwi.discrete.dg.mesher import Sizes, mesh_line, mesh_section
from symfwi.discrete.dg.options import DG, POINTS
from symfwi.discrete.dg.overlap import mean_matrix
from symfwi.errors import ModelError, OptionError, ResourceError
from symfwi.modeling.budget import readable
from symfwi.modeling.material import Material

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
    cells: Cells


class Meshes:
    """Makes the cells for models, and keeps the latest.

    A mesh that followed every small change of the model would make the misfit jump, and a finite
    difference of it meaningless.
    """

    def __init__(self) -> None:
        self._made: list[_Made] = []

    def cells(self, space: DG, material: Material, frequency: float, budget: float) -> Cells:
        """`frequency` is the top of the band, or zero if that is not known."""
        model, mesh, wavelengths = material.model, _stated_mesh(space, material.model), None
        if isinstance(space.degree, range) or (mesh is None and space.size is None):
            wavelengths = (
                material.slowest / frequency if frequency else np.full(model.shape, np.inf)
            )
        arrays = [np.asarray(a) for a in (model.elevation, material.waves) if a is not None]
        digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()
        key = space, mesh, material.faces, model.shape, model.spacing, model.origin, digest
        for made in (made for made in self._made if made.key == key):
            if (
                wavelengths is None
                or made.wavelengths is None
                or np.allclose(made.wavelengths, wavelengths, _STEADY, 0)
            ):
                return made.cells
        mesh = mesh or _generated(space, material, wavelengths, budget)
        degrees = _degrees(space, mesh, material, wavelengths)
        cells = Cells(model, material.faces, mesh, degrees, material.waves)
        self._made = [_Made(key, wavelengths, cells), *self._made[: _KEPT - 1]]
        return cells


def pinned(space: DG, cells: Cells) -> DG:
    """The same scheme on the mesh and the degrees that it has chosen, whatever the model."""
    degree = space.degree if np.ndim(space.degree) == 0 else cells.degrees[cells.rank]
    return DG(degree, space.basis, space.flux, mesh=cells.mesh)


def _stated_mesh(space: DG, model: Model) -> Mesh | None:
    if isinstance(model, MeshModel):
        if space.mesh not in (None, model.mesh) or space.size or space.interfaces:
            raise OptionError("A MeshModel has its own mesh. Leave mesh, size and interfaces out.")
        return model.mesh
    if space.mesh is not None and space.mesh.ndim != model.ndim:
        raise ModelError(f"The mesh is {space.mesh.ndim}D, but the model is {model.ndim}D.")
    return space.mesh


def _degrees(space: DG, mesh: Mesh, material: Material, wavelengths: NDArray | None) -> NDArray:
    if not isinstance(space.degree, range):
        if np.shape(space.degree) not in ((), (len(mesh),)):
            raise OptionError(
                f"DG has {np.size(space.degree)} degrees, but the mesh has {len(mesh)} elements. "
                "Give one for each, or a range to choose from, as in range(1, 4)."
            )
        return np.broadcast_to(space.degree, len(mesh)).astype(int)
    assert wavelengths is not None
    numbers = 1 / wavelengths.ravel()
    if not isinstance(material.model, MeshModel):
        numbers = mean_matrix(mesh, material.model, material.waves) @ numbers
    degrees = np.full(len(mesh), max(space.degree))
    for degree in sorted(space.degree, reverse=True):
        degrees[mesh._sizes * numbers <= degree / (space.points or POINTS[degree])] = degree
    return degrees


def _generated(space: DG, material: Material, wavelengths: NDArray | None, budget: float) -> Mesh:
    model = material.model
    sizes = _wanted_sizes(space, model, wavelengths)
    count = np.sum(np.prod(model.spacing) / sizes**model.ndim) * (1, 2.3)[model.ndim - 1]
    if count * _ELEMENT_BYTES > budget:
        raise ResourceError(
            f"A mesh of {count:.2g} elements needs more than the {readable(budget)} that may be "
            "used. Give DG a larger size, or lower the wavelet's frequency."
        )
    (left, right), *vertical = _extent(model, material.faces)
    if model.ndim == 1:
        contacts = material.contacts[0]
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
    floors = [across(depths) for depths in material.contacts.T]
    stated = _interfaces(space, left, right, (top, bottom))
    for line in stated:
        if (line[:, 1] <= np.interp(line[:, 0], *ground.T)).any():
            raise OptionError("An interface reaches the ground. Keep it below, all the way across.")
    # A line that the user has given for the sea floor is better than the grid's steps.
    floors = [f for f in floors if not any(_beside(f, line, model.spacing[-1]) for line in stated)]
    return mesh_section([ground, *floors, *stated, across(bottom)], _reader(model, sizes))


def _wanted_sizes(space: DG, model: Model, wavelengths: NDArray | None) -> NDArray:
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


def _interfaces(space: DG, left: float, right: float, span: tuple[float, float]) -> list[NDArray]:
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
