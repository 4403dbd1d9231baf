"""Check that a survey fits a system and a model."""

from __future__ import annotations

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symfwi.data.model import Model
from symfwi.data.survey import Quantity, Source, Survey
from symfwi.errors import EquationError, SurveyError, check_kind, choices
from symfwi.schemes.protocol import Scheme
from symfwi.symbolic.system import System
from symfwi.symbolic.terms import Term


def check_survey(system: System, scheme: Scheme, model: Model, survey: Survey) -> None:
    """Refuse unknown fields, and positions outside the model or a given mesh, or in the air."""
    check_kind(survey, Survey, "a Survey, as in Survey(shots, dt, nt)", SurveyError)
    # Shots often share their receivers, which need only one check.
    checked: set[int] = set()
    for index, shot in enumerate(survey):
        for number, source in enumerate(shot.sources):
            label = f"Source {number} of shot {index}"
            _check_positions(scheme, model, source.position[None], label)
            _check_source(system, source, label)
        for name, values in shot.initial.items():
            _check_initial(system, model, name, values, f"The initial {name!r} of shot {index}")
        for receivers in shot.receivers:
            if id(receivers) in checked:
                continue
            checked.add(id(receivers))
            _check_positions(scheme, model, receivers.positions, f"Receiver {{}} of shot {index}")
            for quantity in receivers.components.values():
                _checked_terms(system, quantity, f"A receiver of shot {index}")


def _check_source(system: System, source: Source, label: str) -> None:
    if not np.isfinite(source.wavelet).all():
        raise SurveyError(f"{label} has NaN or infinite values in its wavelet.")
    for term in _checked_terms(system, source.field, label):
        if term.order or not term.product.is_number:
            raise SurveyError(
                f"{label} is on {source.field}, which has a parameter or a time derivative "
                "in it. Put those into the wavelet."
            )


def _check_initial(system: System, model: Model, name: str, values: NDArray, label: str) -> None:
    impulses = system.analysis.impulses
    states = dict.fromkeys(impulse.state for impulse in impulses)
    if name not in states:
        raise SurveyError(
            f"{label} is neither a field, nor the time derivative of one that is of second order "
            f"in time. {choices(name, states)}"
        )
    if values.shape not in ((), model.shape):
        raise SurveyError(f"{label} has shape {values.shape}, but the model has {model.shape}.")
    if any(impulse.state == name and impulse.term.axes for impulse in impulses):
        raise SurveyError(
            f"{label} cannot be set, since its time derivative stands under a space derivative. "
            "Write the equation in first order, with a field for that time derivative."
        )


def _checked_terms(system: System, quantity: Quantity, label: str) -> tuple[Term, ...]:
    """The terms of a quantity, if they can be taken at a point."""
    try:
        terms = system.analysis.terms(quantity)
    except (EquationError, sp.SympifyError) as problem:
        raise SurveyError(f"{label}: {problem}") from None
    if not terms:
        raise SurveyError(f"{label} is on an expression that is zero.")
    for term in terms:
        if len(term.axes) > 2 or _differentiates_a_parameter(term):
            raise SurveyError(
                f"{label} is on {quantity}. It may hold two space derivatives of a field, and "
                "none of a parameter."
            )
    return terms


def _differentiates_a_parameter(term: Term) -> bool:
    under_derivatives = sp.Mul(*term.coefficients[1:])
    return not under_derivatives.is_number or term.product.has(sp.Derivative)


def _check_positions(scheme: Scheme, model: Model, positions: NDArray, label: str) -> None:
    """A `{}` in the label stands for the number of the position at fault."""
    if positions.shape[1] != model.ndim:
        raise SurveyError(
            f"{label.format(0)} has {positions.shape[1]} coordinates; the model is {model.ndim}D. "
            "Receiver positions have shape (receivers, dimensions)."
        )
    scheme.check_inside(model, positions, label)
