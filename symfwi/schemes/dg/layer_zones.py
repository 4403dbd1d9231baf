"""Which elements of a mesh lie in its matched layers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.data.mesh import Mesh
from symfwi.data.model import Model
from symfwi.discrete.boundaries.faces import FACES, Faces
from symfwi.discrete.boundaries.protocol import Layer
from symfwi.discrete.layers import layers_of
from symfwi.errors import OptionError

# Positions that differ by less than this fraction of the mesh's extent are one.
_SAME = 1e-6


class LayerZone(NamedTuple):
    """A layer's thickness in metres, and which of the mesh's elements it holds."""

    thickness: float
    elements: NDArray


def layer_thickness(model: Model, axis: int, layer: Layer) -> float:
    """In metres. A layer's width counts the model's cells, which on a mesh have its mean size."""
    return layer.width * model.spacing[axis]


def layer_zones(model: Model, faces: Faces, mesh: Mesh) -> dict[tuple[int, int], LayerZone]:
    """The layers by axis and side. Each reaches from a straight line of faces to the mesh's end."""
    zones = {}
    for axis, side, layer in layers_of(faces):
        positions = mesh.vertices[mesh.elements, axis]
        inwards = positions.max() - positions if side else positions - positions.min()
        lines = _straight_lines(inwards)
        wanted = layer_thickness(model, axis, layer)
        cell = model.spacing[axis]
        if not np.any(np.abs(lines - wanted) <= cell):
            name = next(name for name, face in FACES[mesh.ndim].items() if face == (axis, side))
            widths = ", ".join(f"{line / cell:.0f}" for line in lines[:3])
            fix = f"It has some at width={widths}. Choose such a width" if widths else "Add one"
            raise OptionError(
                f"A CPML must begin at a straight line of the elements' faces, but the mesh has "
                f"none {wanted:.4g} m from its {name} side. {fix}, or use a Sponge."
            )
        thickness = float(lines[np.abs(lines - wanted).argmin()])
        zones[axis, side] = LayerZone(thickness, inwards.mean(axis=1) < thickness)
    if zones and np.any([zone.elements for zone in zones.values()], axis=0).all():
        raise OptionError("The absorbing layers fill the whole mesh. Give CPML a smaller width.")
    return zones


def _straight_lines(inwards: NDArray) -> NDArray:
    """The distances from a side that no element straddles, given those of the elements' corners."""
    order = inwards.min(axis=1).argsort()
    starts = inwards.min(axis=1)[order]
    reached = np.maximum.accumulate(inwards.max(axis=1)[order])
    return reached[:-1][starts[1:] > reached[:-1] - _SAME * reached[-1]]
