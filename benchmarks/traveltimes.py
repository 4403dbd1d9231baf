"""First breaks against published picks, and tomography beside pyGIMLi."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import best_time
from scipy.spatial import KDTree

import symfwi as fw

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from arrival_lines import hammer_line, refraction_line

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


def radar_line():
    folder = Path(os.environ["SYMFWI_DATA"], "field_crosshole_radar")
    # The antennas' centres lie 0.665 m below the positions that were logged.
    holes = [(0.25, 2.96, 0.13 - 0.665), (0, 0, -0.665)]
    records = fw.read_records(folder / "t0102.rad", holes=holes, component="Ey")
    return records, fw.examples.radar.published_picks()


def first_breaks():
    """With no options. Traces are matched by their places along the line or the holes."""
    print("| Data | Published picks | Picked too | Median difference | Nine in ten | Time |")
    print("|---|---|---|---|---|---|")
    lines = [
        (hammer_line, 0, 1e-3, "ms"),
        (refraction_line, 0, 1e-3, "ms"),
        (radar_line, 1, 1e-9, "ns"),
    ]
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
    for line in (hammer_line, refraction_line):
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
