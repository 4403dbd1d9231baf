"""Traces, by shot and by component."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.survey import Survey
from symfwi.errors import SurveyError

# One shot's traces by component, each indexed (receiver, time).
Gather = dict[str, NDArray]
Observed = Sequence[Mapping[str, ArrayLike]]
T = TypeVar("T")


class Lazy(Sequence[T]):
    """A list whose items are made from their index each time they are asked for."""

    def __init__(self, count: int, make: Callable[[int], T]) -> None:
        self._indices = range(count)
        self._make = make

    def __getitem__(self, index: Any) -> Any:
        return self._make(self._indices[index])

    def __len__(self) -> int:
        return len(self._indices)


class GatherReader:
    """Reads and checks one shot's observed traces, when it is called.

    A copy in another process takes only its own shot of a list. Other sequences may load their
    shots on demand, and go along whole.
    """

    def __init__(self, observed: Observed, survey: Survey, index: int) -> None:
        self._observed: Any = observed
        self._index = index
        spreads = survey[index].positions
        self._shapes = {name: (len(spread), survey.nt) for name, spread in spreads.items()}

    def __call__(self) -> Gather:
        record = self._observed[self._index]
        gather = {}
        for name, shape in self._shapes.items():
            label = f"The observed {name!r} of shot {self._index}"
            if not isinstance(record, Mapping) or name not in record:
                raise SurveyError(
                    f"{label} is missing. Give each shot a dict of traces by component."
                )
            gather[name] = finite_array(record[name], label, SurveyError, copy=False)
            if gather[name].shape != shape:
                raise SurveyError(
                    f"{label} has shape {gather[name].shape}, but the survey needs (receivers, nt) "
                    f"= {shape}."
                )
        return gather

    def __getstate__(self) -> dict[str, Any]:
        if on_demand(self._observed):
            return vars(self)
        return {**vars(self), "_observed": {self._index: self._observed[self._index]}}


def on_demand(observed: Observed | None) -> bool:
    """Whether records may read their shots only when asked."""
    return not isinstance(observed, list | tuple | dict | None)


def check_records(observed: Observed, survey: Survey) -> None:
    """Refuse records that do not fit a survey, before any work is spent on them."""
    for _ in gathers(observed, survey):
        pass


def gathers(observed: Observed, survey: Survey) -> Iterator[Gather]:
    """Each shot's checked traces in turn."""
    if isinstance(observed, Mapping) or not hasattr(observed, "__len__"):
        raise SurveyError("The observed data must be a list, with a dict of traces for each shot.")
    if len(observed) != len(survey):
        raise SurveyError(
            f"The observed data hold {len(observed)} shots, but the survey has {len(survey)}."
        )
    return (read_gather(observed, survey, index) for index in range(len(survey)))


def read_gather(observed: Observed, survey: Survey, index: int) -> Gather:
    """The components that a shot records, checked for shape and for finite values."""
    return GatherReader(observed, survey, index)()


def silence(survey: Survey, index: int) -> Gather:
    """One shot's traces, all zero."""
    return {name: np.zeros((len(at), survey.nt)) for name, at in survey[index].positions.items()}
