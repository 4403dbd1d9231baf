"""Shots on Dask beside the same shots in threads, on the same cores."""

from cases import CASES, Ours
from distributed import Client, LocalCluster
from measure import best_times, difference, table

from symfwi.modeling.workers import available_cores


def report(shots=32):
    cores = available_cores()
    local, remote = Ours(CASES["K1"], shots, cores), Ours(CASES["K1"], shots)
    local.observe()
    remote.observed = local.observed
    with (
        LocalCluster(n_workers=cores, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        remote.solver = remote.solver.replace(executor=client)
        gap = difference(remote.gradient(), local.gradient())
        times = best_times(
            {"local": local.gradient, "Dask": remote.gradient}, {"local": 3, "Dask": 3}
        )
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
