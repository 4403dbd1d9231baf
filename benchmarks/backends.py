"""Devito's own Operators beside the tuned kernels, on one core and in float32."""

import os
from functools import partial
from unittest import mock

from cases import CALLS, CASES, Ours
from measure import best_times, difference, table


def on(backend, job):
    with mock.patch.dict(os.environ, SYMFWI_BACKEND=backend):
        return job()


def row(name):
    ours = Ours(CASES[name])
    ours.observe()
    cells = [name]
    for call in CALLS:
        jobs = {backend: partial(on, backend, getattr(ours, call)) for backend in ("c", "devito")}
        gap = difference(jobs["devito"](), jobs["c"]())
        seconds = best_times(jobs, 3)
        cells += [f"{seconds['devito'] / seconds['c']:.1f}", f"{gap:.0e}"]
    return cells


def report():
    header = ["Case", "Time of a forward run", "Traces differ by", "Time of a gradient"]
    table([*header, "Gradients differ by"], map(row, ("K1", "K2", "K3")))


if __name__ == "__main__":
    report()
