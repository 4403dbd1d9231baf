"""Records of wavelets at times with closed forms, and the public lines with their picks."""

import warnings
from functools import partial

import numpy as np
from support import data_file

import symfwi as fw
from symfwi import io


def damped(cycles):
    """A causal wavelet that sets in at zero. Time counts in periods."""
    after = np.maximum(cycles, 0)
    return 8 * after * np.exp(-2.5 * after) * np.sin(2 * np.pi * after)


def ricker(cycles):
    """Its peak comes 1.5 periods after zero, as in a modelled survey."""
    square = (np.pi * (cycles - 1.5)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def two_layers(source, receivers, top=400.0, bottom=1800.0, depth=5.0, dip=0.02):
    """The direct wave, the head wave of a dipping layer, and ground roll: (times, size, period)."""
    offsets = np.linalg.norm(receivers - source, axis=1)
    depths = 2 * depth + np.sin(dip) * (source[0] + receivers[:, 0])
    critical = np.arcsin(top / bottom)
    head = offsets * np.cos(dip) / bottom + depths * np.cos(critical) / top
    spreading = 1 / np.sqrt(offsets + 1)
    return [
        (offsets / top, spreading, 1),
        (head, 0.3 * spreading * (offsets > depths * np.tan(critical)), 1),
        (offsets / (0.4 * top), 3 * spreading, 1.6),
    ]


def uniform(source, receivers, speed):
    offsets = np.linalg.norm(receivers - source, axis=1)
    return [(offsets / speed, 1 / np.sqrt(offsets + offsets.max() / 50), 1)]


def on_line(x, z=0.0):
    return np.c_[x, np.full(len(x), z)]


def made(sources, spreads, waves, period, samples=40, wavelet=damped, noise=0.01, late=None):
    """Records and each shot's true first arrivals.

    `samples` is their number in a period, `noise` counts in the weakest first arrival, and `late`
    has the time at which some shots were fired.
    """
    random = np.random.default_rng(1)
    spreads = [spreads] * len(sources) if isinstance(spreads, np.ndarray) else spreads
    events = [waves(source, receivers) for source, receivers in zip(sources, spreads)]
    firsts = [np.min([np.where(a > 0, t, np.inf) for t, a, _ in shot], axis=0) for shot in events]
    weakest = min(size[size > 0].min(initial=np.inf) for shot in events for _, size, _ in shot)
    dt = period / samples
    times = np.arange(0, 1.5 * max(map(np.max, firsts)) + 10 * period, dt)
    gathers = []
    for index, shot in enumerate(events):
        clock = times - (late or {}).get(index, 0.0)
        traces = sum(a[:, None] * wavelet((clock - t[:, None]) / (n * period)) for t, a, n in shot)
        gathers.append(traces + noise * weakest * random.normal(size=traces.shape))
    return records_of(sources, spreads, gathers, dt), firsts


def records_of(sources, spreads, gathers, dt):
    return io.Records(
        [partial(dict, p=gather) for gather in gathers],
        dt=dt,
        nt=gathers[0].shape[1],
        names=[str(index) for index in range(len(sources))],
        sources=np.array(sources, float),
        receivers=[{"p": receivers} for receivers in spreads],
    )


def land(**options):
    """Nine shots among 48 geophones, and the period of their waves."""
    sources, receivers = on_line(np.arange(1, 98, 12.0)), on_line(np.arange(0, 96, 2.0))
    return *made(sources, receivers, two_layers, 0.02, **options), 0.02


def misses(picks, firsts):
    """Picked minus true times."""
    return picks.times - np.array([firsts[shot][row] for shot, row in picks.traces])


def between(sources, receivers, times, errors=None):
    """Picks for every pair of two sets of points. `times` is a function of the two ends."""
    starts = np.repeat(sources, len(receivers), axis=0)
    ends = np.tile(receivers, (len(sources), 1))
    points = np.unique(np.vstack([sources, receivers]), axis=0)
    stated = None if errors is None else np.full(len(starts), errors)
    return io.Picks(points, starts, ends, times(starts, ends), stated)


def in_gradient(starts, ends, speed, gradient):
    """The time in v = speed + gradient · x, where rays are circles (Slotnick, 1959)."""
    steepness = np.linalg.norm(gradient)
    product = (speed + starts @ gradient) * (speed + ends @ gradient)
    squares = np.sum((ends - starts) ** 2, axis=1)
    return np.arccosh(1 + steepness**2 * squares / (2 * product)) / steepness


def hammer_line():
    """Zeyen's records as they were written, with his picks."""
    folder = data_file("field_hammer_pyrefra")
    tables = {"sources": folder / "shots.geo", "receivers": folder / "receivers.geo"}
    with warnings.catch_warnings(action="ignore", category=fw.errors.FileWarning):
        records = fw.read_records(folder / "*.seg2", component="vz", **tables)
    shots, channels, times, low, high = np.loadtxt(folder / "picks.dat").T
    sources = records.sources[shots.astype(int) - 1]
    receivers = records.receivers[0]["vz"][channels.astype(int) - 1]
    points = np.unique(np.vstack([sources, receivers]), axis=0)
    return records, io.Picks(points, sources, receivers, times, (high - low) / 2)


def refraction_line():
    """The records of Guedes, Maciel and Rocha, with their picks."""
    folder = data_file("field_refraction_refrapy")
    records = fw.read_records(folder / "*.dat", component="vz")
    return records, io.read_picks(folder / "field_example_02.sgt")


def against(picks, published):
    """Our times minus the published ones of the same traces, matched by x."""

    def by_trace(each):
        places = np.c_[each.sources[:, 0], each.receivers[:, 0]].round(1)
        return dict(zip(map(tuple, places), each.times))

    ours, theirs = by_trace(picks), by_trace(published)
    return np.array([ours[trace] - time for trace, time in theirs.items() if trace in ours])
