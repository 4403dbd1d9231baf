"""Check that a survey fits a system and a model."""

from __future__ import annotations

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.data.mesh import Mesh
from symfwi.data.mesh_model import MeshModel
from symfwi.data.model import Model, lateral_part
from symfwi.data.survey import Quantity, Survey
from symfwi.errors import EquationError, SurveyError, check_kind
from symfwi.symbolic.system import System
from symfwi.symbolic.terms import Term


def check_survey(system: System, model: Model, survey: Survey, mesh: Mesh | None = None) -> None:
    """Refuse unknown fields, and positions outside the model or a given mesh, or in the air."""
    check_kind(survey, Survey, "a Survey, as in Survey(shots, dt, nt)", SurveyError)
    mesh = model.mesh if isinstance(model, MeshModel) else mesh
    seen: set[int] = set()
    for index, shot in enumerate(survey):
        for k, source in enumerate(shot.sources):
            label = f"Source {k} of shot {index}"
            _check_positions(model, mesh, source.position[None], label)
            if not np.isfinite(source.wavelet).all():
                raise SurveyError(f"{label} has NaN or infinite values in its wavelet.")
            for term in _terms(system, source.field, label):
                if term.order or not term.product.is_number:
                    raise SurveyError(
                        f"{label} is on {source.field}, which has a parameter or a time derivative "
                        "in it. Put those into the wavelet."
                    )
        for group in (group for group in shot.receivers if id(group) not in seen):
            seen.add(id(group))
            _check_positions(model, mesh, group.positions, f"Receiver {{}} of shot {index}")
            for quantity in group.components.values():
                _terms(system, quantity, f"A receiver of shot {index}")


def _terms(system: System, quantity: Quantity, label: str) -> tuple[Term, ...]:
    try:
        terms = system._terms(quantity)
    except (EquationError, sp.SympifyError) as problem:
        raise SurveyError(f"{label}: {problem}") from None
    if not terms:
        raise SurveyError(f"{label} is on an expression that is zero.")
    for term in terms:
        if (
            len(term.axes) > 2
            or not sp.Mul(*term.coefficients[1:]).is_number
            or term.product.has(sp.Derivative)
        ):
            raise SurveyError(
                f"{label} is on {quantity}. It may hold two space derivatives of a field, and "
                "none of a parameter."
            )
    return terms


def _check_positions(model: Model, mesh: Mesh | None, positions: NDArray, label: str) -> None:
    if positions.shape[1] != model.ndim:
        raise SurveyError(
            f"{label.format(0)} has {positions.shape[1]} coordinates; the model is {model.ndim}D. "
            "Receiver positions have shape (receivers, dimensions)."
        )
    if mesh is not None:
        elements, inside = mesh._locate(positions)
        # Straight faces cut the corners of a gridded model's ground.
        slack = 0 if isinstance(model, MeshModel) or model.elevation is None else 1
        inside |= mesh._barycentric(elements, positions).min(axis=1) > -slack
        for k in np.flatnonzero(~inside)[:1]:
            nearest = tuple(mesh.centres[elements[k]].round(3).tolist())
            raise SurveyError(
                f"{label.format(k)} is at position {tuple(positions[k].tolist())}, outside the "
                f"mesh, whose nearest element lies around {nearest}. Positions are in metres, with "
                "z down; model.drape puts them on the surface."
            )
    if isinstance(model, MeshModel):
        return
    cells = (positions - model.origin) / model.spacing
    low, high = np.full(model.ndim, -1e-6), np.array(model.shape) - 1 + 1e-6
    if model.elevation is not None:
        low[-1] = -1.5
    for k in np.flatnonzero(~((cells >= low) & (cells <= high)).all(axis=1))[:1]:
        extent = " x ".join(f"[{axis[0]:g}, {axis[-1]:g}]" for axis in model.coordinates)
        raise SurveyError(
            f"{label.format(k)} is at position {tuple(positions[k].tolist())}, outside the "
            f"model, which spans {extent} m. Positions are in metres, with z down."
        )
    if model.elevation is not None:
        height = model.drape(lateral_part(positions))[:, -1] - positions[:, -1]
        for k in np.flatnonzero(height > model.spacing[-1] / 2)[:1]:
            raise SurveyError(
                f"{label.format(k)} is at position {tuple(positions[k].tolist())}, "
                f"{height[k]:g} m above the ground. Use model.drape to put it on or under it."
            )
