"""Shot records that load on demand."""

from __future__ import annotations

import copy
import itertools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.html import summary
from symfwi.data.records import Gather
from symfwi.data.survey import Quantity, Receivers, Shot, Source, Survey
from symfwi.errors import SurveyError, choices
from symfwi.io.shots.labelled import as_dataset, held_in_dataset
from symfwi.io.shots.streams import as_stream, held_in_streams
from symfwi.io.wording import extent, report

Move = Callable[[NDArray], ArrayLike]


class Records(Sequence[Gather]):
    """Shots that are read when indexed: `records[shot][component]` is (receiver, time).

    Sample n lies at `t = n * dt`. Records hold no open file, so threads may share them and they
    pickle. `read_records` makes them without loading a sample; the methods return new ones.

    Attributes:
        dt: The sampling interval, in seconds.
        nt: The number of samples in a trace.
        names: A label for each shot.
        sources: The source positions in metres, indexed (shot, dimension).
        receivers: For each shot, each component's positions, indexed (receiver, dimension).
        notes: What was assumed, and what was done to the traces.

    Example:
        >>> records[0]["p"].shape
        (13, 200)
    """

    def __init__(
        self,
        loaders: Sequence[Callable[[], Gather]],
        *,
        dt: float,
        nt: int,
        names: Sequence[str],
        sources: NDArray,
        receivers: Sequence[dict[str, NDArray]],
        notes: Sequence[str] = (),
    ) -> None:
        self._loaders = list(loaders)
        self.dt = dt
        self.nt = nt
        self.names = list(names)
        self.sources = sources
        self.receivers = list(receivers)
        self.notes = tuple(notes)

    @property
    def components(self) -> list[str]:
        """The names of the recorded components."""
        return list(dict.fromkeys(itertools.chain.from_iterable(self.receivers)))

    def survey(self, source_field: Quantity, wavelet: ArrayLike) -> Survey:
        """The survey that models these records.

        Args:
            source_field: What each source drives, as for `Source`.
            wavelet: The values at `t = n * dt`: one row for all shots, or one for each.

        Returns:
            A `Survey` with one source in each shot.

        Example:
            >>> records.survey("p", fw.ricker(15, records.dt, records.nt)).components
            ['p']
        """
        wavelets = finite_array(wavelet, "The wavelet", SurveyError)
        if wavelets.shape not in ((self.nt,), (len(self), self.nt)):
            raise SurveyError(
                f"The wavelet has shape {wavelets.shape}, but the records need {(self.nt,)}, or "
                f"{(len(self), self.nt)} for one to each shot."
            )
        shots = []
        for index, spread in enumerate(self.receivers):
            together: dict[bytes, list[str]] = {}
            for name, positions in spread.items():
                together.setdefault(positions.tobytes(), []).append(name)
            shot_wavelet = wavelets if wavelets.ndim == 1 else wavelets[index]
            groups = [Receivers(names, spread[names[0]]) for names in together.values()]
            shots.append(Shot(Source(source_field, self.sources[index], shot_wavelet), groups))
        return Survey(shots, self.dt, self.nt)

    def moved(
        self,
        *,
        sources: ArrayLike | Move | None = None,
        receivers: Sequence[Mapping[str, ArrayLike]] | Move | None = None,
    ) -> Records:
        """The same traces at other positions.

        Give each as the attribute of its name, or as a function from positions (n, ndim) to new
        ones: `records.moved(receivers=lambda at: model.drape(at[:, 0]))`.

        Args:
            sources: The new positions in metres, or a function that gives them.
            receivers: Likewise.

        Returns:
            New records.

        Example:
            >>> records.moved(sources=lambda at: at + (0, 5)).sources[0].tolist()
            [20.0, 35.0]
        """
        other = copy.copy(self)
        if sources is not None:
            new = sources(self.sources.copy()) if callable(sources) else sources
            other.sources = _like(self.sources, new, "The sources")
        if callable(receivers):
            receivers = [_each_moved(shot, receivers) for shot in self.receivers]
        if receivers is not None:
            known = [set(shot) for shot in self.receivers]
            if [set(shot) if isinstance(shot, Mapping) else None for shot in receivers] != known:
                raise SurveyError(
                    f"The receivers must be a function, or a list of {len(self)} dicts with the "
                    f"positions of {', '.join(self.components)}."
                )
            other.receivers = []
            for name, old, given in zip(self.names, self.receivers, receivers):
                label = f"The receivers of shot {name}"
                other.receivers.append({key: _like(old[key], given[key], label) for key in old})
        return other

    def select(self, shots: Iterable[int | str]) -> Records:
        """Some of the shots, by index or by name.

        Args:
            shots: Their indices or names, in the order wanted.

        Returns:
            New records.

        Example:
            >>> len(records.select([0, 3]))
            2
        """
        if isinstance(shots, str):
            shots = [shots]
        indices = [self.find(shot) for shot in shots]
        other = copy.copy(self)
        other.sources = self.sources[indices]
        other._loaders = [self._loaders[index] for index in indices]
        other.names = [self.names[index] for index in indices]
        other.receivers = [self.receivers[index] for index in indices]
        return other

    def stacked(self, groups: Iterable[Sequence[int | str]]) -> Records:
        """Each group of repeated shots as their mean, under the name of its first shot.

        Their receivers must be the same. Traces of zeros do not count in the mean.

        Args:
            groups: Lists of the indices or names of shots that were fired at one place.

        Returns:
            New records, with fewer shots.

        Example:
            >>> len(records.select([0, 0, 1]).stacked([[0, 1]]))
            2
        """
        other = copy.copy(self)
        other._loaders = list(self._loaders)
        stacks = [self._repeats(group) for group in groups]
        members = list(itertools.chain.from_iterable(stacks))
        if len(set(members)) < len(members):
            twice = self.names[max(members, key=members.count)]
            raise SurveyError(f"Shot {twice} is listed twice among the shots to stack. Keep one.")
        for stack in stacks:
            other._loaders[stack[0]] = partial(_mean, [self._loaders[index] for index in stack])
        if stacks:
            other.notes += (f"{len(members)} repeated shots were stacked into {len(stacks)}.",)
        merged = set(members) - {stack[0] for stack in stacks}
        return other.select(index for index in range(len(self)) if index not in merged)

    def _repeats(self, group: Sequence[int | str]) -> list[int]:
        """The indices of some shots that were recorded at the same places."""
        if isinstance(group, str) or not np.iterable(group) or not len(group):
            raise SurveyError(f"A stack is a list of shots, as in [[0, 1], [2, 3]], not {group!r}.")
        first, *others = map(self.find, group)
        for index in others:
            if not self.repeats(first, index):
                raise SurveyError(
                    f"Shots {self.names[first]} and {self.names[index]} differ in their source or "
                    "their receivers, so they cannot be stacked. Check their names and positions."
                )
        return [first, *others]

    def repeats(self, one: int, other: int) -> bool:
        """Whether two shots have the same stations, within a tenth of a receiver interval.

        :meta private:
        """
        spreads = self.receivers[one], self.receivers[other]
        shapes = [{name: at.shape for name, at in spread.items()} for spread in spreads]
        if shapes[0] != shapes[1]:
            return False
        ours, theirs = (np.vstack([spread[name] for name in shapes[0]]) for spread in spreads)
        steps = np.linalg.norm(np.diff(ours, axis=0), axis=1)
        moves = np.vstack([theirs - ours, self.sources[other] - self.sources[one]])
        interval = np.median(steps) if len(steps) else 0.0
        return bool(np.linalg.norm(moves, axis=1).max() <= 0.1 * interval)

    def find(self, shot: int | str) -> int:
        """The index of a shot, from its name or from an index that may be negative.

        Args:
            shot: Its name or its index.

        Returns:
            The index, counted from 0.

        Example:
            >>> records.find(records.names[2])
            2
        """
        if isinstance(shot, str):
            if shot not in self.names:
                raise SurveyError(f"No shot is named {shot!r}. {choices(shot, self.names)}")
            return self.names.index(shot)
        if not isinstance(shot, int | np.integer) or not -len(self) <= shot < len(self):
            raise SurveyError(f"There is no shot {shot!r}: they count from 0 to {len(self) - 1}.")
        return int(shot) % len(self)

    def map(
        self,
        function: Callable[[int, Gather], Gather],
        *,
        dt: float | None = None,
        nt: int | None = None,
        notes: Sequence[str] = (),
    ) -> Records:
        """Records whose shots pass through `function(index, gather)` each time they are read.

        Args:
            function: Takes a shot's index and its dict of traces, and returns such a dict.
            dt: The new sampling interval in seconds, if the function changes it.
            nt: The new number of samples.
            notes: Sentences for `describe`, on what the function does.

        Returns:
            New records.

        Example:
            >>> records.map(lambda index, shot: {"p": shot["p"][:, :100]}, nt=100)[0]["p"].shape
            (13, 100)
        """
        other = copy.copy(self)
        other._loaders = [partial(_mapped, function, *item) for item in enumerate(self._loaders)]
        other.dt = dt or self.dt
        other.nt = nt or self.nt
        other.notes = (*self.notes, *notes)
        return other

    def remembered(self) -> Records:
        """Records that keep each shot in memory once it has been read.

        :meta private:
        """
        other = copy.copy(self)
        other._loaders = list(map(_Remembered, self._loaders))
        return other

    def describe(self) -> str:
        """What the records hold and how they were read. No samples are loaded.

        Returns:
            A few lines.

        Example:
            >>> print(records.describe())
            Records of 4 shots, 200 samples of 0.002 s
              52 traces of p...
        """
        points: list[NDArray] = []
        for shot in self.receivers:
            points += shot.values()
        facts = [f"{sum(map(len, points))} traces of {', '.join(self.components)}"]
        if points:
            facts.append(f"sources: {extent(self.sources)}")
            facts.append(f"receivers: {extent(np.concatenate(points))}")
        return report(repr(self)[1:-1], [*facts, *self.notes])

    def to_xarray(self) -> Any:
        """Load all shots for xarray, which the extra `xarray` installs.

        Returns:
            A Dataset with a variable for each component, indexed (shot, receiver, time), and with
            coordinates such as `source_x` and `receiver_z` in metres. Components at different
            places get dimensions of their own, such as `receiver_p`. Where a shot has fewer
            receivers than another, xarray's mark for a missing value, NaN, fills the rest.

        Example:
            >>> dict(records.to_xarray()["p"].sizes)
            {'shot': 4, 'receiver': 13, 'time': 200}
        """
        return as_dataset(self)

    @classmethod
    def from_xarray(cls, dataset: Any) -> Records:
        """The records that an xarray Dataset holds.

        Args:
            dataset: Laid out as `to_xarray` does it, with an evenly spaced time from 0. Times and
                positions are in seconds and metres, unless they have the attribute `units`.

        Returns:
            Records that keep a copy of the samples in memory.

        Example:
            >>> fw.io.Records.from_xarray(records.to_xarray().sel(time=slice(0, 0.2))).nt
            101
        """
        return cls(**held_in_dataset(dataset).arguments())

    def to_obspy(self) -> Any:
        """Load all shots for ObsPy, which the extra `obspy` installs.

        Returns:
            One Stream. A trace's `stats` have the component as `channel`, the receiver's index as
            `station`, the offset in metres as `distance`, and its shot and positions in `symfwi`.

        Example:
            >>> len(records[:1].to_obspy())
            13
        """
        return as_stream(self)

    @classmethod
    def from_obspy(
        cls,
        streams: Any,
        *,
        sources: ArrayLike | None = None,
        receivers: Mapping[str, ArrayLike] | ArrayLike | None = None,
        component: Mapping[str, str] | str | None = None,
        shot_times: Sequence[Any] | None = None,
    ) -> Records:
        """The records that ObsPy streams hold. Those of `to_obspy` need no other argument.

        Each trace is multiplied by its `calib`. No sign is changed, though symfwi's z points down.

        Args:
            streams: A Stream for each shot, or one that `to_obspy` gave.
            sources: The position of each shot in metres, indexed (shot, dimension).
            receivers: Positions in metres: by station code, or a row for each trace of a shot.
            component: The name of what was recorded, or a name for each channel code, as in
                `{"DPZ": "vz"}`. The default is the code itself.
            shot_times: When each shot was fired, as a `UTCDateTime`. The default is the start of
                its earliest trace.

        Returns:
            Records that keep a copy of the samples in memory.

        Example:
            >>> filtered = records.to_obspy().filter("lowpass", freq=20, zerophase=True)
            >>> fw.io.Records.from_obspy(filtered)
            <Records of 4 shots, 200 samples of 0.002 s>
        """
        held = held_in_streams(streams, sources, receivers, component, shot_times)
        return cls(**held.arguments())

    def _repr_html_(self) -> str:
        rows = []
        for name in self.components:
            points = np.concatenate([shot[name] for shot in self.receivers if name in shot])
            rows.append([name, len(points), extent(points)])
        notes = [f"sources: {extent(self.sources)}"] if len(self) else []
        header = ["component", "traces", "receivers"]
        return summary(repr(self)[1:-1], header, rows, [*notes, *self.notes])

    @overload
    def __getitem__(self, index: int) -> Gather: ...
    @overload
    def __getitem__(self, index: slice) -> Records: ...
    def __getitem__(self, index: int | slice) -> Gather | Records:
        if isinstance(index, slice):
            return self.select(range(len(self))[index])
        return self._loaders[operator.index(index)]()

    def __len__(self) -> int:
        return len(self._loaders)

    def __repr__(self) -> str:
        return f"<Records of {len(self)} shots, {self.nt} samples of {self.dt:g} s>"


class _Remembered:
    """Loads a shot once, and gives copies. It is pickled without the samples."""

    def __init__(self, load: Callable[[], Gather]) -> None:
        self._load = load
        self._gather: Gather | None = None

    def __call__(self) -> Gather:
        if self._gather is None:
            self._gather = self._load()
        return {name: traces.copy() for name, traces in self._gather.items()}

    def __reduce__(self) -> tuple[type, tuple[Callable[[], Gather]]]:
        return _Remembered, (self._load,)


def _mapped(
    function: Callable[[int, Gather], Gather], index: int, load: Callable[[], Gather]
) -> Gather:
    return function(index, load())


def _mean(loaders: Sequence[Callable[[], Gather]]) -> Gather:
    gathers = [load() for load in loaders]
    mean = {}
    for name in gathers[0]:
        repeats = np.array([gather[name] for gather in gathers])
        live = repeats.any(axis=2, keepdims=True).sum(axis=0, dtype=repeats.dtype)
        mean[name] = repeats.sum(axis=0) / np.maximum(live, 1)
    return mean


def _each_moved(receivers: Mapping[str, NDArray], move: Move) -> dict[str, ArrayLike]:
    return {name: move(positions.copy()) for name, positions in receivers.items()}


def _like(old: NDArray, new: ArrayLike, label: str) -> NDArray:
    array = finite_array(new, label, SurveyError)
    if array.shape != old.shape:
        raise SurveyError(f"{label} need positions of shape {old.shape}, not {array.shape}.")
    return array
