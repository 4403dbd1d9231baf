"""Shots on Dask beside the same shots in threads, on the same cores."""

import time

from cases import CASES, Ours
from distributed import Client, LocalCluster
from measure import difference, table

from symfwi.modeling.workers import available_cores


def report(shots=32):
    cores = available_cores()
    local, remote = Ours(CASES["K1"], shots, cores), Ours(CASES["K1"], shots)
    with (
        LocalCluster(n_workers=cores, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        remote.solver = remote.solver.replace(executor=client)
        times, found = {}, {}
        for name, ours in {"local": local, "Dask": remote}.items():
            # A shot on each core first, so that all have loaded their kernels.
            ours.solver.gradient(ours.model, ours.survey[:cores], ours.observed[:cores])
            start = time.perf_counter()
            found[name] = ours.gradient()
            times[name] = time.perf_counter() - start
        gap = difference(found["Dask"], found["local"])
    table(
        ["K1 shots", "Cores", "Threads, s", "Dask, s", "Ratio", "Gradients differ by"],
        [
            (
                shots,
                cores,
                *(f"{t:.1f}" for t in times.values()),
                f"{times['Dask'] / times['local']:.2f}",
                f"{gap:.0e}",
            )
        ],
    )
