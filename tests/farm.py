"""What the tests of clusters share: records that log their reads, a job, and a stand-in Slurm."""

import os
import textwrap
from functools import partial

import numpy as np

import symfwi as fw


def logged(observed, survey, folder, action=None):
    """Records on demand, which note each process that reads a shot."""

    def load(index):
        with open(folder / "reads", "a") as file:
            file.write(f"{index} {os.getpid()}\n")
        if action:
            action(index)
        return observed[index]

    return fw.io.Records(
        [partial(load, index) for index in range(len(survey))],
        dt=survey.dt,
        nt=survey.nt,
        names=[f"line-{100 + index}" for index in range(len(survey))],
        sources=np.array([shot.sources[0].position for shot in survey]),
        receivers=[shot.positions for shot in survey],
    )


def reads(folder):
    return [tuple(map(int, line.split())) for line in (folder / "reads").read_text().splitlines()]


JOB = """
[system]
name = "acoustic"
ndim = 1
[model]
values = { vp = 2000.0 }
shape = [60]
spacing = 10.0
[source]
field = "p"
frequency = 12.0
[survey]
dt = 0.002
nt = 200
components = "p"
sources = [[100.0], [300.0], [450.0]]
receivers = [[50.0], [500.0]]
[simulation]
format = "hdf5"
"""


def job(folder, cluster=""):
    (folder / "job.toml").write_text(JOB + (cluster and f"[cluster]\n{textwrap.dedent(cluster)}"))
    return folder / "job.toml"


class Slurm:
    """Stand-ins for sbatch, squeue and scancel, in a folder that becomes the current one.

    A job is a process group on this machine, and its id is the group's. It runs the shell line
    `job`, by default its batch script. `before` comes first in sbatch; `state` is a live job's.
    """

    def __init__(self, folder, monkeypatch, job='bash "$0"', before="", state="RUNNING None"):
        self._folder = folder
        scripts = {
            "sbatch": f"""{before}
                cp "$1" script-$$
                setsid bash -c 'exec >slurm-$$.out 2>&1; {job}' script-$$ >/dev/null 2>&1 &
                echo $! >>submitted
                echo "Submitted batch job $!"
            """,
            "squeue": f"""
                for id in $(cat submitted); do
                    case $(ps -o stat= -p $id) in ""|Z*) ;; *) echo "$id {state}" ;; esac
                done
            """,
            "scancel": 'echo $1 >>cancelled; kill -KILL -- "-$1"',
        }
        for name, text in scripts.items():
            (folder / name).write_text(f"#!/bin/bash\n{text}\n")
            (folder / name).chmod(0o755)
        monkeypatch.chdir(folder)
        monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")

    @property
    def submitted(self):
        return self._ids("submitted")

    @property
    def cancelled(self):
        return self._ids("cancelled")

    def _ids(self, name):
        path = self._folder / name
        return list(map(int, path.read_text().split())) if path.exists() else []
