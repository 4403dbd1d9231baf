"""First breaks against published picks, and tomography beside pyGIMLi."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from measure import best_time
from scipy.spatial import KDTree

import symfwi as fw
from symfwi import io

# pyGIMLi with its defaults, which take 3 % for an error that is not stated.
PYGIMLI = """
import json, sys, time
import numpy as np
import pygimli
from pygimli.physics import traveltime
seconds = []
for _ in range(3):
    data = traveltime.load(sys.argv[1])
    start = time.perf_counter()
    manager = traveltime.TravelTimeManager(data)
    manager.invert(verbose=False)
    seconds.append(time.perf_counter() - start)
rms = np.sqrt(np.mean((np.array(manager.inv.response) - np.array(data["t"])) ** 2))
print(json.dumps([pygimli.__version__, rms, min(seconds)]))
"""


def _folder(name):
    return Path(os.environ["SYMFWI_DATA"], name)


def _picks(sources, receivers, times, errors):
    points = np.unique(np.vstack([sources, receivers]), axis=0)
    return io.Picks(points, sources, receivers, times, errors)


def hammer():
    folder = _folder("field_hammer_pyrefra")
    tables = {"sources": folder / "shots.geo", "receivers": folder / "receivers.geo"}
    with warnings.catch_warnings(action="ignore", category=fw.errors.FileWarning):
        records = fw.read_records(folder / "*.seg2", component="vz", **tables)
    shots, channels, times, low, high = np.loadtxt(folder / "picks.dat").T
    receivers = records.receivers[0]["vz"][channels.astype(int) - 1]
    return records, _picks(
        records.sources[shots.astype(int) - 1], receivers, times, (high - low) / 2
    )


def refraction():
    folder = _folder("field_refraction_refrapy")
    records = fw.read_records(folder / "*.dat", component="vz")
    return records, io.read_picks(folder / "field_example_02.sgt")


def radar():
    folder = _folder("field_crosshole_radar")
    # The antennas' centres lie 0.665 m below the positions that were logged.
    holes = [(0.25, 2.96, 0.13 - 0.665), (0, 0, -0.665)]
    records = fw.read_records(folder / "t0102.rad", holes=holes, component="Ey")
    table = np.loadtxt(folder / "t0102_tt.dat")
    sources, receivers = (np.c_[np.hypot(x, y), -z] for x, y, z in (table.T[:3], table.T[3:6]))
    return records, _picks(sources, receivers, 1e-9 * table[:, 6], 1e-9 * table[:, 7])


def first_breaks():
    """With no options. Traces are matched by their places along the line or the holes."""
    print("| Data | Published picks | Picked too | Median difference | Nine in ten | Time |")
    print("|---|---|---|---|---|---|")
    lines = [(hammer, 0, 1e-3, "ms"), (refraction, 0, 1e-3, "ms"), (radar, 1, 1e-9, "ns")]
    for line, axis, scale, unit in lines:
        records, published = line()
        picks = fw.first_breaks(records)
        seconds = best_time(lambda: fw.first_breaks(records), 1)  # noqa: B023
        ours, theirs = (np.c_[p.sources[:, axis], p.receivers[:, axis]] for p in (picks, published))
        gaps, nearest = KDTree(ours).query(theirs)
        differences = np.abs(picks.times[nearest] - published.times)[gaps < 0.1] / scale
        median, most = np.quantile(differences, [0.5, 0.9])
        print(
            f"| {line.__name__} | {len(theirs)} | {len(differences) / len(theirs):.0%} | "
            f"{median:.2f} {unit} | {most:.1f} {unit} | {seconds:.1f} s |"
        )


def against_pygimli():
    """Both get the same file, and the best of three runs. PYGIMLI_PYTHON may name its Python."""
    python = os.environ.get("PYGIMLI_PYTHON", sys.executable)
    if python == sys.executable and importlib.util.find_spec("pygimli") is None:
        print("Install pygimli, or name a Python that has it in PYGIMLI_PYTHON.")
        return
    print("| Picks | symfwi's RMS | pyGIMLi's | symfwi's time | pyGIMLi's | Ratio |")
    print("|---|---|---|---|---|---|")
    for line in (hammer, refraction):
        _, published = line()
        # pyGIMLi refuses picks at the source.
        picks = published.select((published.offsets > 0) & (published.times > 0))
        with tempfile.TemporaryDirectory() as folder:
            picks.write(path := Path(folder, "picks.sgt"))
            run = subprocess.run([python, "-c", PYGIMLI, path], capture_output=True, check=True)
        version, rms, peer = json.loads(run.stdout.splitlines()[-1])
        result = fw.tomography(picks)
        seconds = best_time(lambda: fw.tomography(picks), 3)  # noqa: B023
        print(
            f"| {line.__name__} | {1e3 * result.rms:.2f} ms | {1e3 * rms:.2f} ms | {seconds:.1f} s "
            f"| {peer:.1f} s | {seconds / peer:.2f} |"
        )
    print(f"pyGIMLi {version}")
