"""Where and when waves are excited and recorded."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array, is_count, is_positive
from symfwi.errors import SurveyError

# The name of a field or of a system's quantity, or a SymPy expression that is linear in the fields.
Quantity = Any


class Source:
    """A point source. It adds `wavelet(t) * delta(x - position)` to the equation of a field.

    Args:
        field: The field whose equation gets the source, on its right-hand side as it was written.
            A named quantity such as "explosion", or a linear expression of the fields, drives each
            field in it with its coefficient; a derivative there makes a dipole.
        position: The coordinates, in metres.
        wavelet: The values at `t = n * survey.dt`.

    Example:
        >>> fw.Source("vz", (100, 0), fw.ricker(15, 0.002, 200)).position.tolist()
        [100.0, 0.0]
    """

    def __init__(self, field: Quantity, position: ArrayLike, wavelet: ArrayLike) -> None:
        if isinstance(field, list | tuple):
            raise SurveyError(f"A Source drives one field, not {field!r}. Give the Shot a list.")
        self.field = field
        self.position = np.atleast_1d(finite_array(position, "The source position", SurveyError))
        self.wavelet = finite_array(wavelet, "The wavelet", SurveyError)
        for label, array in (("position", self.position), ("wavelet", self.wavelet)):
            if array.ndim != 1:
                raise SurveyError(f"A source's {label} must be 1D, but has shape {array.shape}.")

    def __repr__(self) -> str:
        return f"<Source on {self.field} at {tuple(self.position.tolist())}>"


class Receivers:
    """Points that record the same components.

    Args:
        fields: A name, a list of names, or a mapping from new names to linear expressions of the
            fields. A name is that of a field, or of a quantity such as "pressure".
        positions: The coordinates in metres, with shape (receivers, dimensions).

    Example:
        >>> fw.Receivers(["vx", "vz"], [(100, 0), (110, 0)]).positions.shape
        (2, 2)
    """

    def __init__(
        self, fields: Quantity | Iterable[Quantity] | Mapping[str, Quantity], positions: ArrayLike
    ) -> None:
        if not isinstance(fields, Mapping):
            listed = [fields] if isinstance(fields, str) or not np.iterable(fields) else fields
            fields = {str(getattr(field, "name", field)): field for field in listed}
        self.components: dict[str, Quantity] = dict(fields)
        self.positions = finite_array(positions, "The receiver positions", SurveyError)
        if self.positions.ndim == 1:
            self.positions = self.positions[:, None]
        if self.positions.ndim != 2 or not self.positions.size or not self.components:
            raise SurveyError(
                "Receivers need at least one field, and positions of shape (receivers, "
                f"dimensions); got fields {self.fields} and shape {np.shape(positions)}."
            )

    @property
    def fields(self) -> list[str]:
        """The names under which the records appear."""
        return list(self.components)

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        return f"<{len(self)} Receivers of {', '.join(self.components)}>"


class Shot:
    """Sources that fire together, and the receivers that record them.

    Args:
        sources: One or more. With initial fields, the list may be empty.
        receivers: One set or more. Each has its own positions, and its own names of components.
        initial: Fields at t = 0 by name, as arrays on the model's cells. The time derivative of a
            field "u" of second order is "u_t". All others start at zero.

    Example:
        >>> shot = fw.Shot(fw.Source("p", (20, 50), wavelet), fw.Receivers("p", [(300, 50)]))
        >>> shot.positions["p"].tolist()
        [[300.0, 50.0]]
    """

    def __init__(
        self,
        sources: Source | Iterable[Source],
        receivers: Receivers | Iterable[Receivers],
        *,
        initial: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.initial = _initial_fields({} if initial is None else initial)
        self.sources: tuple[Source, ...] = _one_or_more(
            sources, Source, "A Shot", optional=bool(self.initial)
        )
        self.receivers: tuple[Receivers, ...] = _one_or_more(receivers, Receivers, "A Shot")
        names = [name for group in self.receivers for name in group.components]
        for name in names:
            if names.count(name) > 1:
                raise SurveyError(
                    f"Two sets of receivers record {name!r}. Merge their positions, or rename one "
                    f"as in Receivers({{'deep': {name!r}}}, positions)."
                )

    @property
    def positions(self) -> dict[str, NDArray]:
        """The receiver positions of each recorded component."""
        return {name: group.positions for group in self.receivers for name in group.components}

    @property
    def centre(self) -> NDArray:
        """The mean position of the sources, from which offsets count, or else of the receivers."""
        if not self.sources:
            return np.vstack(list(self.positions.values())).mean(axis=0)
        return np.mean([source.position for source in self.sources], axis=0)

    def __repr__(self) -> str:
        initial = f", initial=<{', '.join(self.initial)}>" if self.initial else ""
        return f"Shot({list(self.sources)}, {list(self.receivers)}{initial})"


class Survey(Sequence[Shot]):
    """Shots on a common time axis: `nt` samples, `dt` seconds apart, from `t = 0`.

    A slice or a list of indices gives a Survey of those shots.

    Args:
        shots: One `Shot` or several.
        dt: The sampling interval, in seconds.
        nt: The number of samples in a trace.

    Example:
        >>> len(fw.Survey(shots, dt=0.002, nt=200)[::2])
        2
    """

    def __init__(self, shots: Shot | Iterable[Shot], dt: float, nt: int) -> None:
        self.shots: tuple[Shot, ...] = _one_or_more(shots, Shot, "A Survey")
        if not is_positive(dt):
            raise SurveyError(f"dt={dt!r} must be a positive time, in seconds.")
        if not is_count(nt):
            raise SurveyError(f"nt={nt!r} must be a whole number of samples.")
        self.dt = float(dt)
        self.nt = int(nt)
        for index, shot in enumerate(self.shots):
            for source in shot.sources:
                if len(source.wavelet) != nt:
                    raise SurveyError(
                        f"A wavelet of shot {index} has {len(source.wavelet)} samples, but the "
                        f"survey has nt={nt}. Pad it with zeros, or cut it."
                    )

    @property
    def times(self) -> NDArray:
        """The times of the samples, in seconds."""
        return self.dt * np.arange(self.nt)

    @property
    def components(self) -> list[str]:
        """The names of all that any shot records."""
        return list(dict.fromkeys(name for shot in self.shots for name in shot.positions))

    @overload
    def __getitem__(self, index: int) -> Shot: ...
    @overload
    def __getitem__(self, index: slice | Iterable[int]) -> Survey: ...
    def __getitem__(self, index: int | slice | Iterable[int]) -> Shot | Survey:
        if isinstance(index, slice):
            return Survey(self.shots[index], self.dt, self.nt)
        if not isinstance(index, Iterable):
            return self.shots[index]
        indices = list(index)
        if not all(is_count(k, -len(self)) and k < len(self) for k in indices):
            raise SurveyError(
                f"Choose shots by their indices, 0 to {len(self) - 1}; got {index!r}."
            )
        return Survey([self.shots[k] for k in indices], self.dt, self.nt)

    def __len__(self) -> int:
        return len(self.shots)

    def __repr__(self) -> str:
        return f"<Survey of {len(self)} shots, {self.nt} samples of {self.dt:g} s>"


def with_wavelets(survey: Survey, wavelets: Sequence[Sequence[NDArray]]) -> Survey:
    """The survey with other wavelets, indexed [shot][source]."""
    shots = []
    for shot, by_source in zip(survey, wavelets):
        pairs = zip(shot.sources, by_source)
        sources = [Source(source.field, source.position, wavelet) for source, wavelet in pairs]
        shots.append(Shot(sources, shot.receivers, initial=shot.initial))
    return Survey(shots, survey.dt, survey.nt)


def distinct_wavelets(survey: Survey) -> list[NDArray]:
    """The wavelets of all sources, without repeats."""
    distinct = {}
    for shot in survey:
        for source in shot.sources:
            distinct[source.wavelet.tobytes()] = source.wavelet
    return list(distinct.values())


def _initial_fields(initial: Mapping[str, ArrayLike]) -> dict[str, NDArray]:
    if not isinstance(initial, Mapping) or not all(isinstance(name, str) for name in initial):
        raise SurveyError("Give the initial fields by name, as in initial={'p': array}.")
    return {
        name: finite_array(values, f"The initial {name!r}", SurveyError)
        for name, values in initial.items()
    }


def _one_or_more(value: Any, kind: type, owner: str, *, optional: bool = False) -> tuple:
    items = tuple(value) if np.iterable(value) and not isinstance(value, str) else (value,)
    if not (items or optional) or not all(isinstance(item, kind) for item in items):
        raise SurveyError(f"{owner} needs a {kind.__name__} or a list of them, not {value!r}.")
    return items
