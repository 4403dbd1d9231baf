"""A job's [cluster], as a Dask client for its solver.

`connection.py` starts or reaches the cluster, and `fleet.py` keeps its workers in a batch queue.
"""

from symfwi.jobs.clusters.connection import SETTINGS, cluster_starter, connected

__all__ = ["SETTINGS", "cluster_starter", "connected"]
