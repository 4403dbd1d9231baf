"""Shots on Dask beside the same shots in threads, on the same cores."""

import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest import mock

import dask
import numpy as np
from cases import CASES, Ours
from distributed import Client, LocalCluster
from measure import difference, table

import symfwi as fw
from symfwi.jobs.clusters import SETTINGS
from symfwi.modeling.parallel.workers import available_cores


def report(shots=32, rounds=4):
    case = Ours(CASES["K1"], shots)
    cores = available_cores()

    def timed(records, **options):
        solver = case.solver.replace(**options)
        # A shot on each core first, so that all have loaded their kernels.
        solver.gradient(case.model, case.survey[:cores], case.observed[:cores])
        start = time.perf_counter()
        gradient = solver.gradient(case.model, case.survey, records)[1]
        return time.perf_counter() - start, gradient

    def on_dask(records, settings):
        with (
            # Dask leaves its variables in our environment, where the next cluster would find them.
            mock.patch.dict(os.environ),
            dask.config.set(settings),
            LocalCluster(n_workers=cores, threads_per_worker=1, dashboard_address=None) as cluster,
            Client(cluster) as client,
        ):
            return timed(records, executor=client)

    # The threads run with no cluster up, since an idle one takes processor time too.
    sides = {
        "Threads": partial(timed, workers=cores),
        "Dask, with symfwi's settings": partial(on_dask, settings=SETTINGS),
        "Dask, with its own": partial(on_dask, settings={}),
    }
    times = {name: [] for name in sides}
    gradients = {}
    with tempfile.TemporaryDirectory() as folder:
        fw.write_traces(Path(folder) / "shots.h5", case.survey, case.observed)
        records = fw.read_records(Path(folder) / "shots.h5")
        for _ in range(rounds):
            for name, side in sides.items():
                seconds, gradients[name] = side(records)
                times[name].append(seconds)
                print(f"{name}: {seconds:.1f} s", file=sys.stderr, flush=True)
    table(
        ["Shots run on", "Mean, s", "Range, s", "Ratio", "Gradient differs by"],
        (
            (
                name,
                f"{np.mean(seconds):.1f}",
                f"{min(seconds):.1f} to {max(seconds):.1f}",
                f"{np.mean(seconds) / np.mean(times['Threads']):.2f}",
                f"{difference(gradients[name], gradients['Threads']):.0e}",
            )
            for name, seconds in times.items()
        ),
    )
