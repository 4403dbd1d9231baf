"""Shots on Dask beside the same shots in threads, on the same cores."""

import tempfile
import time
from pathlib import Path

import dask
from cases import CASES, Ours
from distributed import Client, LocalCluster
from measure import difference, table

import symfwi as fw
from symfwi.jobs.clusters import SETTINGS
from symfwi.modeling.workers import available_cores


def report(shots=32):
    cores = available_cores()
    case = Ours(CASES["K1"], shots)

    def timed(records, **options):
        solver = case.solver.replace(**options)
        # A shot on each core first, so that all have loaded their kernels.
        solver.gradient(case.model, case.survey[:cores], case.observed[:cores])
        start = time.perf_counter()
        gradient = solver.gradient(case.model, case.survey, records)[1]
        return time.perf_counter() - start, gradient

    def row(label, records, settings):
        # The threads run with no cluster up, since an idle one takes processor time too.
        local, expected = timed(records, workers=cores)
        with (
            dask.config.set(settings),
            LocalCluster(n_workers=cores, threads_per_worker=1, dashboard_address=None) as cluster,
            Client(cluster) as client,
        ):
            remote, found = timed(records, executor=client)
        gap = difference(found, expected)
        return *label, f"{local:.1f}", f"{remote:.1f}", f"{remote / local:.2f}", f"{gap:.0e}"

    with tempfile.TemporaryDirectory() as folder:
        fw.write_traces(Path(folder) / "shots.h5", case.survey, case.observed)
        stored = fw.read_records(Path(folder) / "shots.h5")
        runs = [
            (("a file", "Dask's"), stored, {}),
            (("a file", "symfwi's"), stored, SETTINGS),
            (("arrays", "symfwi's"), case.observed, SETTINGS),
        ]
        table(
            ["Records", "Settings", "Threads, s", "Dask, s", "Ratio", "Gradients differ by"],
            (row(*run) for run in runs),
        )
