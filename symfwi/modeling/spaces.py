"""What each scheme in space supports, and how it becomes a grid and a Scheme."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from symfwi.data.mesh_model import MeshModel
from symfwi.data.model import Model
from symfwi.discrete.absorbing import CPML, Sponge
from symfwi.discrete.boundaries import ABSORBING, PERIODIC, Boundaries, Faces, Wall, resolve_faces
from symfwi.discrete.dg.cells import Cells
from symfwi.discrete.dg.options import DG
from symfwi.discrete.dg.scheme import Design, chosen_pairs, galerkin
from symfwi.discrete.grid import Grid
from symfwi.discrete.integrators import METHODS
from symfwi.discrete.leapfrog import leapfrog
from symfwi.discrete.lines import staggered_lines
from symfwi.discrete.sbp.grid import BlockGrid
from symfwi.discrete.sbp.options import SBP
from symfwi.discrete.sbp.penalties import checked_pairs, summation_by_parts
from symfwi.discrete.scheme import Scheme, Tables
from symfwi.discrete.stencils import Staggered
from symfwi.errors import OptionError, check_choice
from symfwi.modeling.material import Material
from symfwi.symbolic.fluxes import held_states, with_flux_states
from symfwi.symbolic.rates import Rates
from symfwi.symbolic.staggering import Staggering, infer_staggering
from symfwi.symbolic.system import System

Space = Staggered | SBP | DG
TIMES = ("leapfrog", *METHODS)
_SUPPORTED = """These are supported, each with either adjoint:
  Staggered: 1D to 3D; leapfrog, rk2, rk4, ab3; CPML, walls, periodic faces, topography
  SBP: 1D and 2D; rk2, rk4, ab3; absorbing faces, CPML, walls, flat interfaces
  DG: 1D and 2D; rk2, rk4, ab3; absorbing faces, Sponge, walls, topography, a MeshModel"""


def checked_time(system: System, space: Space, time: str | None) -> str:
    """The scheme in time, if the system and the scheme in space go with it."""
    if not isinstance(space, Space):
        raise OptionError(
            f"space={space!r} is not a scheme. Give one like Staggered(order=4), SBP(order=4) or "
            "DG(degree=2)."
        )
    if time is not None:
        check_choice("time", time, TIMES)
    if isinstance(space, Staggered):
        return time or "leapfrog"
    if time == "leapfrog" or system.ndim == 3:
        raise _unsupported(space, "time='leapfrog'" if system.ndim < 3 else "a system in 3D")
    rates = with_flux_states(system._rates, every=True)
    if isinstance(space, SBP):
        checked_pairs(rates, infer_staggering(rates, system.ndim))
    else:
        chosen_pairs(rates, infer_staggering(rates, system.ndim), space.flux)
    return time or "rk4"


def checked_faces(
    system: System, space: Space, boundaries: Boundaries, model: Model | None = None
) -> Faces:
    """The user's boundaries, if a scheme supports them and the model."""
    topography = model is not None and model.elevation is not None
    if isinstance(model, MeshModel) and not isinstance(space, DG):
        raise _unsupported(space, "a MeshModel")
    if topography and isinstance(space, SBP):
        raise _unsupported(space, "topography")
    faces = resolve_faces(
        system,
        boundaries,
        topography=topography,
        absorbing=CPML() if isinstance(space, Staggered) else ABSORBING,
        groups=isinstance(space, DG),
    )
    for face in faces.all:
        if isinstance(face, CPML if isinstance(space, DG) else Sponge):
            raise _unsupported(space, f"a {type(face).__name__}")
        if face == PERIODIC and not isinstance(space, Staggered):
            raise _unsupported(space, "periodic faces")
    return faces


def regular_grid(space: Staggered | SBP, material: Material) -> Grid:
    """The grid of a scheme of differences."""
    if isinstance(space, Staggered):
        return Grid(material.model, material.faces, space.radius)
    cuts = space.interfaces
    if cuts is None:
        cuts = material.contacts[0, np.ptp(material.contacts, axis=0) == 0].tolist()
    return BlockGrid(material.model, material.faces, space.order, cuts)


@dataclass(frozen=True)
class Blueprint:
    """All that decides a Scheme, but for the system."""

    space: Staggered | SBP | Design
    time: str
    faces: Faces
    sponge: bool

    @staticmethod
    def of(space: Space, time: str, faces: Faces, grid: Grid | None, sponge: bool) -> Blueprint:
        if not isinstance(space, DG):
            return Blueprint(type(space)(space.order), time, faces, sponge)
        degrees = np.unique(grid.degrees if isinstance(grid, Cells) else space.degree)
        return Blueprint(
            Design(tuple(degrees.tolist()), space.basis, space.flux), time, faces, sponge
        )

    def scheme(self, system: System, tables: Tables, dual: Rates | None = None) -> Scheme:
        """The scheme of a system, or with the same means that of its `dual`."""
        rates, staggering, faces = dual or system._rates, system._staggering, self.faces
        staggered = isinstance(self.space, Staggered)
        if dual or not staggered:
            rates = with_flux_states(rates, every=not staggered)
            staggering = _aligned(infer_staggering(rates, system.ndim), system)
            faces = faces.each(lambda wall, axes: Wall(held_states(rates, wall.zero, axes)))
        if isinstance(self.space, Design):
            return galerkin(rates, staggering, faces, self.space, tables, METHODS[self.time])
        common = rates, staggering, faces, self.space.radius, tables
        if self.time == "leapfrog":
            return leapfrog(*common, sponge=self.sponge)
        build = staggered_lines if staggered else summation_by_parts
        return build(*common, METHODS[self.time], sponge=self.sponge)


def _aligned(staggering: Staggering, system: System) -> Staggering:
    """A staggering, moved so that the first field lies where the system's own has it."""
    field = next(iter(system.fields))
    shift = staggering.places[field] ^ system._staggering.places[field]
    places = {state: place ^ shift for state, place in staggering.places.items()}
    return Staggering(places, staggering.stages, staggering.alternates)


def _unsupported(space: Space, what: str) -> OptionError:
    return OptionError(f"{type(space).__name__} does not work with {what}. {_SUPPORTED}")
