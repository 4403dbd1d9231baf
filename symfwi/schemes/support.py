"""Check that a scheme goes with a system, a scheme in time, some boundaries and a model."""

from __future__ import annotations

from symfwi.data.model import Model
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.resolve import Boundaries, resolve_faces
from symfwi.discrete.integrators.integrator import INTEGRATORS
from symfwi.errors import OptionError, check_choice
from symfwi.schemes.protocol import SCHEMES, Scheme
from symfwi.symbolic.system import System


def checked_time(system: System, scheme: Scheme, time: str | None) -> str:
    """The scheme in time, if the system and the scheme in space go with it."""
    if not isinstance(scheme, Scheme):
        raise OptionError(
            f"space={scheme!r} is not a scheme. Give one like Staggered(order=4), SBP(order=4) or "
            "DG(degree=2)."
        )
    if time is not None:
        own_times = set(scheme.own_times)
        for kind in SCHEMES.values():
            own_times.update(kind.own_times)
        check_choice("time", time, [*sorted(own_times), *INTEGRATORS])
    if system.ndim > scheme.max_ndim:
        raise _unsupported(scheme, f"a system in {system.ndim}D")
    if time not in (None, *scheme.own_times, *INTEGRATORS):
        raise _unsupported(scheme, f"time={time!r}")
    scheme.check(system)
    return time or scheme.default_time


def checked_faces(
    system: System, scheme: Scheme, boundaries: Boundaries, model: Model | None = None
) -> Faces:
    """The user's boundaries, if a scheme supports them and the model."""
    if model is not None and model.cells.mesh is not None and not scheme.meshes:
        raise _unsupported(scheme, "a MeshModel")
    topography = model is not None and model.elevation is not None
    if topography and not scheme.topography:
        raise _unsupported(scheme, "topography")
    faces = resolve_faces(
        system, boundaries, topography=topography, absorbing=scheme.absorbing, groups=scheme.meshes
    )
    for boundary in faces.all:
        if not scheme.takes(boundary):
            raise _unsupported(scheme, boundary.label)
    return faces


def _unsupported(scheme: Scheme, what: str) -> OptionError:
    # A scheme need not be registered to run.
    kinds = list(dict.fromkeys([*SCHEMES.values(), type(scheme)]))
    # The default, which has the most features, comes first.
    kinds.sort(key=lambda kind: (kind.meshes, -kind.max_ndim))
    lines = "".join(f"\n  {kind.__name__}: {kind.supports}" for kind in kinds)
    return OptionError(
        f"{type(scheme).__name__} does not work with {what}. These are supported, each with either "
        f"adjoint:{lines}"
    )
