"""Check that a survey fits a system and a model."""

from __future__ import annotations

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.survey import Quantity, Survey
from symfwi.errors import EquationError, SurveyError, check_kind
from symfwi.schemes.protocol import Scheme
from symfwi.symbolic.system import System
from symfwi.symbolic.terms import Term


def check_survey(system: System, scheme: Scheme, model: Model, survey: Survey) -> None:
    """Refuse unknown fields, and positions outside the model or a given mesh, or in the air."""
    check_kind(survey, Survey, "a Survey, as in Survey(shots, dt, nt)", SurveyError)
    seen: set[int] = set()
    for index, shot in enumerate(survey):
        for k, source in enumerate(shot.sources):
            label = f"Source {k} of shot {index}"
            _check_positions(scheme, model, source.position[None], label)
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
            _check_positions(scheme, model, group.positions, f"Receiver {{}} of shot {index}")
            for quantity in group.components.values():
                _terms(system, quantity, f"A receiver of shot {index}")


def _terms(system: System, quantity: Quantity, label: str) -> tuple[Term, ...]:
    try:
        terms = system.analysis.terms(quantity)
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


def _check_positions(scheme: Scheme, model: Model, positions: NDArray, label: str) -> None:
    if positions.shape[1] != model.ndim:
        raise SurveyError(
            f"{label.format(0)} has {positions.shape[1]} coordinates; the model is {model.ndim}D. "
            "Receiver positions have shape (receivers, dimensions)."
        )
    scheme.check_inside(model, positions, label)
