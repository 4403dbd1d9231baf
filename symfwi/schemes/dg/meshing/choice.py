"""The mesh and the degrees for a model and a survey."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi.data.mesh import Mesh
from symfwi.data.model import Model
from symfwi.errors import ModelError, OptionError
from symfwi.schemes.dg.grid import ElementGrid
from symfwi.schemes.dg.meshing.design import generate_mesh
from symfwi.schemes.dg.options import POINTS, ElementOptions
from symfwi.schemes.dg.overlap import mean_matrix
from symfwi.schemes.protocol import GridRequest
from symfwi.symbolic.medium import Medium

# A mesh serves again while the wavelengths stay within this fraction of those that it was made for.
_STEADY = 0.01
# How many meshes a solver keeps.
_KEPT = 4


@dataclass(frozen=True)
class _KeptGrid:
    """A grid, with the wavelengths that it was made for and a `key` of all else that decided it."""

    grid: ElementGrid
    key: tuple
    wavelengths: NDArray | None

    def suits(self, key: tuple, wavelengths: NDArray | None) -> bool:
        if key != self.key:
            return False
        if wavelengths is None or self.wavelengths is None:
            return True
        return np.allclose(self.wavelengths, wavelengths, rtol=_STEADY, atol=0)


def element_grid(options: ElementOptions, request: GridRequest) -> ElementGrid:
    """The elements for a model: those of a recent one if it was much the same, or else new ones.

    A mesh that followed every small change of the model would make the misfit jump, and a finite
    difference of it meaningless.
    """
    medium = request.medium
    model = medium.model
    mesh = _stated_mesh(options, model)
    wavelengths = None
    if isinstance(options.degree, range) or (mesh is None and options.size is None):
        wavelengths = _shortest_wavelengths(medium, request.frequency)

    cells = (model.shape, model.spacing, model.origin)
    key = (options, mesh, request.faces, cells, _digest_of_contacts(medium))
    for kept in request.kept:
        if isinstance(kept, _KeptGrid) and kept.suits(key, wavelengths):
            return kept.grid

    if mesh is None:
        mesh = generate_mesh(options, medium, request.faces, wavelengths, request.budget)
    degrees = _degrees(options, mesh, medium, wavelengths)
    grid = ElementGrid(model, request.faces, mesh, degrees, medium.wave_kinds)
    request.kept.insert(0, _KeptGrid(grid, key, wavelengths))
    del request.kept[_KEPT:]
    return grid


def _stated_mesh(options: ElementOptions, model: Model) -> Mesh | None:
    """The mesh of the model, or that of the options, if either has one."""
    model_mesh = model.cells.mesh
    if model_mesh is not None:
        if options.mesh not in (None, model_mesh) or options.size or options.interfaces:
            raise OptionError("A MeshModel has its own mesh. Leave mesh, size and interfaces out.")
        return model_mesh
    if options.mesh is not None and options.mesh.ndim != model.ndim:
        raise ModelError(f"The mesh is {options.mesh.ndim}D, but the model is {model.ndim}D.")
    return options.mesh


def _shortest_wavelengths(medium: Medium, frequency: float) -> NDArray:
    """In metres, for each of the model's cells. Without a frequency they are endless."""
    if frequency > 0:
        return medium.slowest / frequency
    return np.full(medium.model.shape, np.inf)


def _digest_of_contacts(medium: Medium) -> bytes:
    """A hash of where the ground lies, and where the kinds of wave change."""
    digest = hashlib.sha256()
    for array in (medium.model.elevation, medium.wave_kinds):
        if array is not None:
            digest.update(array.tobytes())
    return digest.digest()


def _degrees(
    options: ElementOptions, mesh: Mesh, medium: Medium, wavelengths: NDArray | None
) -> NDArray:
    """The degree of each element.

    Of a range it is the lowest with `size / wavelength ≤ degree / points`, or else the highest.
    """
    if not isinstance(options.degree, range):
        if np.shape(options.degree) not in ((), (len(mesh),)):
            raise OptionError(
                f"DG has {np.size(options.degree)} degrees, but the mesh has {len(mesh)} elements. "
                "Give one for each, or a range to choose from, as in range(1, 4)."
            )
        return np.broadcast_to(options.degree, len(mesh)).astype(int)
    assert wavelengths is not None
    wavenumbers = 1 / wavelengths.ravel()
    if medium.model.cells.mesh is None:
        wavenumbers = mean_matrix(mesh, medium.model, medium.wave_kinds) @ wavenumbers
    waves_per_element = mesh.topology.sizes * wavenumbers
    degrees = np.full(len(mesh), max(options.degree))
    for degree in sorted(options.degree, reverse=True):
        points = options.points or POINTS[degree]
        degrees[waves_per_element <= degree / points] = degree
    return degrees
