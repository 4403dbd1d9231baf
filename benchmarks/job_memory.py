"""The peak memory of each job command with few shots and with many: cheap shots, large records."""

import contextlib
import os
import sys
import tempfile
from pathlib import Path

from measure import in_new_process, table, watched

from symfwi.cli import main

COMMANDS = ("simulate", "gradient", "migrate", "invert")
JOB = """
[system]
name = "acoustic"
ndim = 1
[model]
values = {{ vp = 2000.0 }}
shape = [200]
spacing = 10.0
[true_model]
values = {{ vp = 2020.0 }}
[solver]
workers = 1
[source]
field = "p"
frequency = 12.0
[survey]
dt = 0.002
nt = 800
components = "p"
sources = {{ first = [100.0], last = [1900.0], count = {shots} }}
receivers = {{ first = [10.0], last = [1980.0], count = 125 }}
[simulation]
format = "hdf5"
[data]
files = "results/simulate/traces.h5"
[inversion]
bands = [6]
iterations = 2
"""


def peak(command, job):
    """The most resident bytes of this process while it runs a command."""

    def run():
        with contextlib.redirect_stdout(sys.stderr):
            if main([command, job]):
                raise RuntimeError(f"symfwi {command} failed.")

    return watched(run)["peak"]


def peaks(shots, checkout):
    """Each command's peak in a process of its own, which imports symfwi from a folder."""
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.toml")
        job.write_text(JOB.format(shots=shots))
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        return [
            in_new_process("job_memory", "peak", command, str(job), env=environment)
            for command in COMMANDS
        ]


def report(other=None, counts=(20, 200)):
    """`other` is another checkout of symfwi, to measure beside this one."""
    checkouts = {"this": Path(__file__).resolve().parents[1]}
    if other:
        checkouts["other"] = Path(other).resolve()
    columns = {}
    for label, checkout in checkouts.items():
        # Compiling takes more memory than any shot, so the kernels are made first.
        peaks(2, checkout)
        for shots in counts:
            columns[f"{shots} shots, {label}, MB"] = peaks(shots, checkout)
    rows = zip(COMMANDS, *columns.values())
    table(["Command", *columns], ([name, *(f"{b / 1e6:.0f}" for b in row)] for name, *row in rows))
