"""The profiles of absorbing layers: numbers along one axis, by which a Step scales its values.

In a step of leapfrog:

    memory      = decay * memory + derivative
    derivative += gain * memory + stretch * derivative
    state      *= sponge

With a separate integrator, the changes over a step are:

    memory:      derivative - fade * memory
    derivative:  pull * memory + stretch * derivative
    state:       -damping * state
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.protocol import Layer
from symfwi.discrete.grid import Grid
from symfwi.discrete.step import Kind, Scale
from symfwi.symbolic.medium import Medium

# Each profile's value outside the layers. A memory counts for nothing there, but must stay bounded.
_OUTSIDE = {
    "decay": 0.0,
    "gain": 0.0,
    "stretch": 0.0,
    "sponge": 1.0,
    "fade": 0.1,
    "pull": 0.0,
    "damping": 0.0,
}

# For each layer, by axis and side, the fraction of its damping that acts on the fields themselves.
FieldShares = Mapping[tuple[int, int], float]


def profile(name: str, axis: int, half: bool) -> Scale:
    """One of the `profiles`, on the nodes or between them."""
    return Scale(f"{name} {axis}{' half' * half}", Kind.PROFILE, axis)


def field_shares(medium: Medium, grid: Grid) -> FieldShares:
    """How much of each layer's damping must act on the fields, in a medium."""
    faces = grid.faces
    shares = {}
    for axis, side, layer in layers_of(faces):
        walls = [faces.walls(other) for other in range(faces.ndim) if other != axis]
        guides = max(walls, default=0)
        if grid.connectivity is not None and guides == 1:
            # A mesh's layer holds these by its frequency shift, which echoes far less.
            guides = 0
        shares[axis, side] = layer.field_share(medium, axis, side, guides, grid.shear(axis, side))
    return shares


def profiles(
    grid: Grid, dt: float, speed: float, frequency: float, shares: FieldShares
) -> dict[str, tuple[int, NDArray]]:
    """The axis and the values of each profile, by name.

    Args:
        grid: The cells, with their layers.
        dt: The time step, in seconds.
        speed: That of the fastest wave, in m/s.
        frequency: The wavelet's mean, in Hz.
        shares: What `field_shares` gives.
    """
    table = {}
    for axis, size in enumerate(grid.shape):
        for half, name in itertools.product((False, True), _OUTSIDE):
            table[profile(name, axis, half).name] = axis, np.full(size, _OUTSIDE[name])

    for (axis, side, layer), half in itertools.product(layers_of(grid.faces), (False, True)):
        position = np.arange(grid.shape[axis]) + 0.5 * half
        if side == 0:
            depth = (grid.pad + layer.width - position) / layer.width
        else:
            depth = (position - (grid.shape[axis] - 1 - grid.pad - layer.width)) / layer.width
        inside = depth > 0
        stretch = grid.row_heights[-side] if axis == grid.ndim - 1 else 1
        changed = layer.profiles(
            np.minimum(depth[inside], 1.0),
            layer.width * grid.spacing[axis] * stretch,
            dt=dt,
            speed=speed,
            frequency=frequency,
            share=shares[axis, side],
        )
        for name, values in changed.items():
            _, line = table[profile(name, axis, half).name]
            line[inside] = values
    return table


def strongest_damping(grid: Grid, speed: float, shares: FieldShares) -> float:
    """The fastest that layers damp anything, in 1/s, but for the wavelet's small part in that."""
    # A mesh has its layers among its coefficients, and bounds their damping itself.
    if not grid.faces.layers or grid.connectivity is not None:
        return 0.0
    table = profiles(grid, 1.0, speed, 0.0, shares)

    def largest(name: str, axis: int) -> float:
        _, line = table[profile(name, axis, False).name]
        return float(line.max())

    fading = max(largest("fade", axis) for axis in range(grid.ndim))
    return fading + sum(largest("damping", axis) for axis in range(grid.ndim))


def layers_of(faces: Faces) -> Iterator[tuple[int, int, Layer]]:
    for axis, pair in enumerate(faces.sides):
        for side, boundary in enumerate(pair):
            if isinstance(boundary, Layer):
                yield axis, side, boundary
