"""Put known faults into copies of a line."""

from dataclasses import dataclass, field

import numpy as np

from symfwi.io import Records
from symfwi.processing import bandpass


def with_gathers(records, gathers, shots=None):
    """Records of these arrays, at the positions of some shots of others."""
    shots = range(len(records)) if shots is None else shots
    (name,) = records.components
    return Records(
        [{name: gather}.copy for gather in gathers],
        dt=records.dt,
        nt=records.nt,
        names=[str(k) for k in range(len(gathers))],
        sources=records.sources[list(shots)],
        receivers=[records.receivers[k] for k in shots],
    )


def gathers_of(records):
    (name,) = records.components
    return [np.array(gather[name], float) for gather in records]


def marked(marks):
    """The (shot, receiver) of each trace that is marked."""
    return {(shot, int(row)) for shot, rows in enumerate(marks) for row in np.flatnonzero(rows)}


@dataclass
class Spoilt:
    """A line, and the (shot, receiver) of the traces with each fault."""

    records: Records
    faults: dict = field(default_factory=dict)


def spoilt(records, seed, kinds, avoid=()):
    """Each kind of fault on a channel of its own: in all shots, or if it ends in 1, in one."""
    random = np.random.default_rng(seed)
    gathers = gathers_of(records)
    spectrum = sum(
        np.abs(np.fft.rfft(gather - gather.mean(1)[:, None])).sum(0) for gather in gathers
    )
    peak = np.fft.rfftfreq(records.nt, records.dt)[spectrum.argmax()]
    times = records.dt * np.arange(records.nt)
    free = [row for row in range(len(gathers[0])) if row not in avoid]
    faults = {}
    for kind, row in zip(kinds, random.permutation(free).tolist()):
        shots = [int(random.integers(len(gathers)))] if kind[-1] == "1" else range(len(gathers))
        faults[kind] = {(shot, row) for shot in shots}
        for shot in shots:
            trace = gathers[shot][row]
            noise = bandpass(random.normal(size=records.nt), records.dt, (peak / 4, 3 * peak))
            noise *= trace.std() / noise.std()
            late = np.maximum(times - times[np.abs(trace).argmax()], 0)
            ring = np.sin(2 * np.pi * 2.7 * peak * late) * np.exp(-late * peak / 8)
            top = 0.5 * np.abs(trace).max()
            gathers[shot][row] = {
                "dead": 0.02 * noise,
                "noisy": 2 * noise,
                "ringing": trace + 1.5 * trace.std() * ring / (ring.std() + 1e-30),
                "reversed": -trace,
                "clipped": np.clip(trace, -top, top),
            }[kind.rstrip("1")]
    return Spoilt(with_gathers(records, gathers), faults)
