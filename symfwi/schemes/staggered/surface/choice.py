"""Which models get a fitted surface."""

from __future__ import annotations

from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.protocol import Layer
from symfwi.errors import OptionError
from symfwi.schemes.staggered.surface.closures import ROWS
from symfwi.schemes.staggered.surface.flat import FEWEST_ROWS, ClosedGrid, mirror_is_exact
from symfwi.schemes.staggered.surface.mapped_grid import MappedGrid, can_follow
from symfwi.symbolic.medium import Medium

# A fourth-order interior would undo a closure's gain: over 8 wavelengths of 20 cells it costs 3 %.
LEAST_RADIUS = 3


def fitted_grid(medium: Medium, faces: Faces) -> type[ClosedGrid] | None:
    """The kind of grid that fits a medium's surface, or None where an image or cut cells serve."""
    model = medium.model
    narrow = [axis for axis, size in enumerate(model.shape) if size <= 2 * LEAST_RADIUS]
    if faces.surface is None or any(map(faces.reflects, narrow)):
        return None
    if faces.ground is not None:
        # Skewed rows would interpolate across a sea floor, along which the motion slips.
        return MappedGrid if not medium.has_contacts and can_follow(model, faces) else None
    fewest = ROWS if isinstance(faces.sides[-1][1], Layer) else FEWEST_ROWS
    if model.shape[-1] < fewest or mirror_is_exact(medium.system, faces.surface, model.ndim - 1):
        return None
    return None if medium.is_under_water(2) else ClosedGrid


def check_stretchable(medium: Medium, faces: Faces, is_fitted: bool) -> None:
    """Refuse to stretch the rows of a grid that cannot follow its surface."""
    needs = {
        "a fitted surface, of order 4 or more": is_fitted,
        "a free or rigid top, in 2D or 3D": faces.surface is not None,
        "an absorbing bottom": isinstance(faces.sides[-1][1], Layer),
        "a model without water": not medium.has_contacts,
    }
    for need, is_met in needs.items():
        if not is_met:
            raise OptionError(f"stretch needs {need}. Leave it out.")
    if not can_follow(medium.model, faces):
        raise OptionError("stretch needs ground that is nowhere steeper than 72°. Leave it out.")
