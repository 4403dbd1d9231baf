"""A job's wavelets, and the sources that fire together in one shot."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symfwi import io, processing
from symfwi.data.survey import Source
from symfwi.data.wavelets import ricker
from symfwi.errors import FileError, OptionError, SurveyError
from symfwi.io.shots.alignment import OTHERS, shifted
from symfwi.io.shots.evidence import Spread
from symfwi.jobs.keys import schema

# No format rounds a position by this much, in metres.
_ROUNDING = 0.01


@dataclass(frozen=True)
class Group:
    """Sources that fire together, with an entry for each.

    Attributes:
        positions: In metres, indexed (source, axis).
        delays: How much later than the job's wavelet each one fires, in seconds.
        amplitudes: The factor on its wavelet.
    """

    positions: NDArray
    delays: NDArray
    amplitudes: NDArray

    @property
    def centre(self) -> NDArray:
        """The shot's own position, from which offsets count."""
        return np.asarray(self.positions.mean(axis=0))

    def sources(self, field: str, wavelet: NDArray, dt: float) -> list[Source]:
        """Each with its own copy of the shot's wavelet."""
        length = dt * (len(wavelet) - 1)
        if self.delays.max() > length:
            raise SurveyError(
                f"A source's delay = {self.delays.max():g} lies beyond the record's {length:g} s. "
                "Give it in seconds."
            )
        sources = []
        for position, delay, amplitude in zip(self.positions, self.delays, self.amplitudes):
            samples, first = shifted(wavelet, delay / dt)
            late = np.pad(samples, (first, 0))[: len(wavelet)]
            sources.append(Source(field, position, amplitude * late))
        return sources


def build_group(
    entries: Sequence[list[float] | schema.Member],
    ndim: int,
    place: Callable[[NDArray], NDArray],
    shot: NDArray | None = None,
) -> Group:
    """The group of a job's list. `place` drapes positions, and an offset counts from the `shot`."""
    members = [schema.Member(position=at) if isinstance(at, list) else at for at in entries]
    positions = []
    for member in members:
        point = member.position or member.offset or []
        if (member.position is None) == (member.offset is None):
            raise OptionError("Each source of a shot needs either a position or an offset.")
        if len(point) != ndim:
            raise SurveyError(f"Each position needs {ndim} coordinates, like the model.")
        if member.offset is None:
            positions.append(place(np.array([point]))[0])
        elif shot is None:
            raise OptionError("An offset counts from a recorded shot. Here, give a position.")
        else:
            positions.append(shot + point)
    delays, amplitudes = np.array([(member.delay, member.amplitude) for member in members]).T
    return Group(np.array(positions), delays, amplitudes)


def matched_groups(
    planned: list[Group], spreads: list[Spread], records: io.Records
) -> dict[str, Group]:
    """Those of [survey], by shot name. A file holds the centre, or the first source."""
    groups = {spread.name: group for spread, group in zip(spreads, planned)}
    fits = not planned or len(planned) == len(spreads)
    for name, at in zip(records.names, records.sources):
        if name in groups:
            stored = np.array([groups[name].centre, groups[name].positions[0]])
            fits &= np.linalg.norm(stored - at, axis=1).min() < _ROUNDING
    if not fits:
        raise SurveyError(
            "[survey] has shots of several sources, but these files hold other shots. Run symfwi "
            "simulate again, or give their sources as together."
        )
    return groups


def stated_groups(
    table: schema.Data, records: io.Records, place: Callable[[NDArray], NDArray]
) -> dict[str, Group]:
    """Those of `together`, in which "*" stands for all other shots."""
    stated = table.together or {}
    for name in stated.keys() - {OTHERS} if table.shots is None else ():
        records.find(name)
    return {
        name: build_group(stated.get(name) or stated[OTHERS], len(at), place, at)
        for name, at in zip(records.names, records.sources)
        if name in stated or OTHERS in stated
    }


def build_wavelets(table: schema.Source, dt: float, nt: int, shots: int) -> NDArray:
    """A wavelet for each shot, indexed (shot, time)."""
    if (table.frequency is None) == (table.file is None) or (table.file and table.delay):
        raise OptionError(
            "[source] needs either a Ricker wavelet's frequency and delay, or a file."
        )
    if table.frequency is None:
        return table.amplitude * _tabled_wavelets(str(table.file), dt, nt, shots)
    # The record must hold half a period, and a period four samples.
    lowest = 0.5 / (nt * dt)
    highest = 0.25 / dt
    if not lowest <= table.frequency <= highest:
        raise OptionError(
            f"The source's frequency = {table.frequency:g} Hz does not suit {nt} samples of "
            f"{dt:g} s. Give it in Hz, from {lowest:.3g} to {highest:.3g}."
        )
    wavelet = table.amplitude * ricker(table.frequency, dt, nt, delay=table.delay)
    return np.tile(wavelet, (shots, 1))


def wavelet_onset(source: schema.Source) -> float:
    """How long after t = 0 the job's own wavelet sets in, in seconds."""
    if source.file is not None:
        times, *columns = io.read_table(source.file).array.T
        strength = np.abs(columns).max(axis=0, initial=0)
        return float(times[np.argmax(strength >= 0.01 * strength.max())])
    if source.frequency is None or source.delay is None:
        return 0.0
    # A Ricker wavelet begins one period before its peak.
    return max(source.delay - 1 / source.frequency, 0.0)


def _tabled_wavelets(path: str, dt: float, nt: int, shots: int) -> NDArray:
    """The columns of a table after that of time, on the samples of the traces."""
    times, *columns = io.read_table(path).array.T
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)
    uneven = step <= 0 or np.abs(times / step - np.arange(len(times))).max() > 0.01
    if len(columns) not in (1, shots) or uneven:
        raise FileError(
            f"{path} needs a column of evenly spaced times in seconds from 0, then one of "
            f"values, or one for each of the {shots} shots."
        )
    if not 1e-3 < step / dt < 1e3:
        raise FileError(f"{path} has steps of {step:g}, and the traces {dt:g} s. Give seconds.")
    samples = processing.resample(np.array(columns), step, dt)[:, :nt]
    samples = np.pad(samples, ((0, 0), (0, nt - samples.shape[1])))
    return np.broadcast_to(samples, (shots, nt))
