"""Reflecting faces, such as a free surface."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from symfwi.discrete.boundaries.protocol import Boundary
from symfwi.errors import OptionError
from symfwi.symbolic.system import System


@dataclass(frozen=True, init=False)
class Wall(Boundary):
    """A reflecting face on which some fields are zero; it lies on the model's outermost entries.

    Of each pair of first-order fields that drive each other across the face, name exactly one.
    A second-order field that is not named has zero flux through the face.

    Args:
        zero: The names of the fields that vanish there.

    Example:
        >>> solver.replace(boundaries={"top": fw.Wall(["p"])}).check(model, survey)
    """

    zero: frozenset[str]

    def __init__(self, zero: str | Iterable[str] = ()) -> None:
        names = [zero] if isinstance(zero, str) else [getattr(f, "name", f) for f in zero]
        object.__setattr__(self, "zero", frozenset(names))

    def check(self, system: System, axis: int) -> None:
        rates = system.analysis.rates
        for state, terms in rates.terms.items():
            for term in terms:
                paired = term.axes == (axis,) and rates.is_mutual(state, term)
                if paired and (state in self.zero) == (term.field in self.zero):
                    raise OptionError(
                        f"{state!r} and {term.field!r} drive each other across a face of axis "
                        f"{axis}, so a reflecting boundary there must hold exactly one at zero; "
                        f"got {sorted(self.zero)}."
                    )


def target_share(face: Boundary, motion: str) -> float:
    """How much of an outgoing wave a weak boundary's motion gets, against that in the open."""
    return 2.0 * (motion not in face.zero) if isinstance(face, Wall) else 1.0
